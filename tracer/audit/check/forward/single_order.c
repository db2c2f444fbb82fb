/* r3_whole needs one order for all objects. This tries the order of the answers, with each
 * operation moved up as far as its object's order demands, and applies the forward rule to that. It
 * serves for one replica, or for clients that take turns. Two operations that have not heard of
 * each other refute every order. Once either is known of a store, it costs nothing more. */
#include "tracer/audit/check/forward/internal.h"

static bool has_several_stores(const struct forward *forward)
{
    return (forward->stores_seen & (forward->stores_seen - 1)) != 0;
}

static bool is_undecided(const struct forward *forward, unsigned scope)
{
    if (scope == ALL_STORES ? !has_several_stores(forward) : scope == STORE__RAFT) return false;
    for (unsigned store = 0; scope == ALL_STORES && store < STORE_COUNT; store++) {
        if (is_violated(forward, store, LEVEL_R3_WHOLE)) return false;
    }
    return !is_violated(forward, scope, LEVEL_R3_WHOLE);
}

static bool is_ordered(const struct forward *forward, unsigned scope)
{
    return is_undecided(forward, scope) && !forward->span.tallies[scope].lacks_single_order;
}

/* While a store was alone, its own `needed` was that of all. */
void single_order_begin(struct forward *forward)
{
    for (size_t slot = 0; slot < forward->width; slot++) {
        struct lane_progress *lane = &forward->lanes[slot].at;
        lane->single[STORE__RAFT] = max_u64(lane->below, lane->top);
        for (unsigned store = 0; store < STORE_COUNT; store++)
            lane->single[ALL_STORES] = max_u64(lane->single[ALL_STORES], lane->single[store]);
    }
}

void note_points(struct forward *forward, const struct object *object, size_t count)
{
    if (object->is_regular ||
        !(is_undecided(forward, object->store) || is_undecided(forward, ALL_STORES)))
        return;
    size_t first = forward->points.count;
    uint64_t point = UINT64_MAX;
    for (size_t i = count; i-- > 0;) {
        struct attempt *attempt = object->ranked.items[i];
        if (!attempt->counts || operation_is_given(forward, attempt)) continue;
        if (is_late(object, attempt)) {
            forward->span.tallies[ALL_STORES].lacks_single_order = true;
            forward->span.tallies[object->store].lacks_single_order = true;
        }
        if (attempt->is_answered) point = min_u64(point, attempt->ranked_at);
        keyed_list_add(&forward->points, point, attempt_number(forward, attempt));
    }
    if (forward->points.count > first)
        keyed_reverse(forward->points.items + first, forward->points.count - first);
}

static bool is_in_scope(const struct attempt *attempt, unsigned scope)
{
    return scope == ALL_STORES || attempt->store == scope;
}

static void try_order(struct forward *forward, unsigned scope, bool is_trial)
{
    uint64_t needed[SLOTS_MAX];
    for (size_t slot = 0; slot < forward->width; slot++)
        needed[slot] = forward->lanes[slot].at.single[scope];
    for (size_t i = 0; i < forward->points.count; i++) {
        const struct attempt *attempt = attempt_at(forward, forward->points.items[i].item);
        if (!is_in_scope(attempt, scope)) continue;
        if (attempt->is_answered &&
            first_unheard(forward, answer_clock(forward, attempt), needed) != NONE) {
            forward->span.tallies[scope].lacks_single_order = true;
            return;
        }
        if (!attempt->is_echo)
            needed[attempt->entry_slot] = max_u64(needed[attempt->entry_slot], attempt->entry);
    }
    for (size_t slot = 0; !is_trial && slot < forward->width; slot++)
        forward->lanes[slot].at.single[scope] = needed[slot];
}

static bool is_surely_unaware(const struct forward *forward, const struct attempt *listener,
                              const struct attempt *other)
{
    if (has_heard_of(forward, listener, other)) return false;
    struct witness witness = witness_of(forward, listener);
    return is_surely_unheard(forward, other, &witness);
}

/* Compares each answer with the latest from each other replica. */
static void seek_strangers(struct forward *forward, unsigned scope)
{
    const struct attempt *latest[SLOTS_MAX];
    memset(latest, 0, forward->width * sizeof(struct attempt *));
    for (size_t i = 0; i < forward->points.count; i++) {
        struct attempt *attempt = attempt_at(forward, forward->points.items[i].item);
        if (!is_in_scope(attempt, scope) || !attempt->is_answered) continue;
        for (size_t slot = 0; slot < forward->width; slot++) {
            if (latest[slot] == NULL || !is_surely_unaware(forward, attempt, latest[slot]) ||
                !is_surely_unaware(forward, latest[slot], attempt))
                continue;
            suspect(forward,
                    &(struct charge){LEVEL_R3_WHOLE, true, EVIDENCE_CYCLE,
                                     "Two operations have not heard of each other.",
                                     .culprit = attempt, .other = latest[slot],
                                     .is_across_stores = attempt->store != latest[slot]->store});
            return;
        }
        latest[attempt->answer_slot] = attempt;
    }
}

void check_single_order(struct forward *forward, bool is_trial)
{
    sort_keyed(forward->points.items, forward->points.count);
    for (unsigned scope = 0; forward->points.count > 0 && scope <= ALL_STORES; scope++) {
        if (scope != ALL_STORES && !(forward->stores_seen >> scope & 1)) continue;
        if (is_ordered(forward, scope)) try_order(forward, scope, is_trial);
        if (is_undecided(forward, scope) && !is_ordered(forward, scope))
            seek_strangers(forward, scope);
    }
}
