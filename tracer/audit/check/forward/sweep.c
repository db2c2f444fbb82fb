/* A sweep sorts the window by object and rank, and applies the rule to the operations that are
 * ready to leave it. Working in batches lets the keys' memory be fetched ahead. */
#include "tracer/audit/check/forward/internal.h"

#define GROUP_BITS 24 /* Of a key's hash, for the first sort. */

static void begin_object(struct forward *forward, Store store, enum sweep_kind kind)
{
    struct object *object = &forward->object;
    object->store = store;
    object->is_regular = store == STORE__QUORUM && forward->options.is_as_promised;
    object->is_trial = kind == SWEEP_TRIAL;
    object->ranked.count = object->waiting.count = 0;
    object->awaits_write = object->has_read_cycle = false;
    object->has_raised_reads = object->has_late_write = false;
}

static void sweep_object(struct forward *forward, struct object *object, enum sweep_kind kind)
{
    if (!object->is_regular) order_reads(forward, object);
    size_t cut = choose_cut(forward, object, kind);
    if (object->keeps_images && !object->is_trial) note_overtaken(forward, object, cut);
    note_points(forward, object, cut);
    apply_rule(forward, object, cut);
}

/* Lists the window by store, and the operations on raft that have no rank yet. */
static void gather(struct forward *forward)
{
    const struct sequence *active = &forward->attempts.active;
    forward->raft_order.count = forward->register_order.count = forward->keyed.count = 0;
    for (size_t i = 0; i < active->count; i++) {
        if (i + PREFETCH_DISTANCE < active->count)
            prefetch_attempt(attempt_at(forward, active->items[i + PREFETCH_DISTANCE]));
        uint32_t number = active->items[i];
        struct attempt *attempt = attempt_at(forward, number);
        if (forward->serial - attempt->entered_at > AWAITED_AGE_MAX) attempt->is_awaited = false;
        if (!attempt->is_in_window && !attempt->is_awaited) continue;
        if (!(forward->stores_seen >> attempt->store & 1)) continue;
        attempt->rank = attempt->position;
        attempt->counts = true;
        if (attempt->store != STORE__RAFT) {
            keyed_list_add(&forward->register_order, attempt->key.high >> (64 - GROUP_BITS),
                           number);
        } else if (!attempt->is_in_window) {
            attempt_list_add(&forward->object.waiting, attempt);
        } else {
            /* The sort is stable, so log entries stay before the reads at their position. */
            bool is_entry = attempt->is_logged && !attempt->is_echo;
            keyed_list_add(is_entry ? &forward->raft_order : &forward->keyed, attempt->position,
                           number);
        }
    }
    for (int is_echo = 1; is_echo >= 0; is_echo--) {
        for (size_t i = 0; i < forward->keyed.count; i++) {
            struct keyed keyed = forward->keyed.items[i];
            if (attempt_at(forward, keyed.item)->is_echo == is_echo)
                keyed_list_add(&forward->raft_order, keyed.key, keyed.item);
        }
    }
    sort_keyed(forward->raft_order.items, forward->raft_order.count);
    sort_keyed(forward->register_order.items, forward->register_order.count);
}

static void sweep_raft(struct forward *forward, enum sweep_kind kind)
{
    struct object *object = &forward->object;
    struct attempt_list *ranked = &object->ranked;
    for (size_t i = 0; i < forward->raft_order.count; i++)
        attempt_list_add(ranked, attempt_at(forward, forward->raft_order.items[i].item));
    raft_replay(forward, ranked);
    watches_check(forward, false);
    size_t kept = 0;
    for (size_t i = 0; i < ranked->count; i++) {
        if (ranked->items[i]->is_in_window) ranked->items[kept++] = ranked->items[i];
    }
    ranked->count = kept;

    object->frontier = forward->raft.at.frontier;
    for (size_t slot = 0; slot < forward->width; slot++) {
        object->below[slot] = forward->lanes[slot].at.below;
        object->top[slot] = forward->lanes[slot].at.top;
        object->late[slot] = forward->lanes[slot].at.late;
    }
    sweep_object(forward, object, kind);
    if (object->is_trial) return;
    forward->raft.at.frontier = object->frontier;
    for (size_t slot = 0; slot < forward->width; slot++) {
        forward->lanes[slot].at.below = object->below[slot];
        forward->lanes[slot].at.top = object->top[slot];
        forward->lanes[slot].at.late = object->late[slot];
    }
}

static void sweep_register(struct forward *forward, struct attempt *const *attempts, size_t count,
                           enum sweep_kind kind)
{
    struct object *object = &forward->object;
    begin_object(forward, (Store)attempts[0]->store, kind);
    bool has_work = kind != SWEEP_DUE;
    for (size_t i = 0; i < count; i++) {
        struct attempt *attempt = attempts[i];
        attempt_list_add(attempt->is_in_window ? &object->ranked : &object->waiting, attempt);
        object->awaits_write |= !attempt->has_position && !attempt->is_read;
        has_work |= attempt->is_overtaken ||
                    (attempt->is_answered &&
                     forward->serial - attempt->ranked_at >= limit(forward, WINDOW_AGE_MIN));
    }
    if (!has_work) return;
    register_load(forward, object, attempts[0]->key);
    register_rank(forward, object);
    sweep_object(forward, object, kind);
    if (!object->is_trial) register_store(forward, object);
}

static void prefetch_register(const struct forward *forward, size_t at)
{
    const struct keyed_list *order = &forward->register_order;
    const struct key_table *keys = &forward->registers.keys;
    if (at + 3 * PREFETCH_DISTANCE < order->count)
        prefetch_bytes(bytes_of(attempt_at(forward, order->items[at + 3 * PREFETCH_DISTANCE].item),
                                sizeof(struct attempt)));
    if (at + 2 * PREFETCH_DISTANCE < order->count)
        key_table_prefetch_index(
            keys, attempt_at(forward, order->items[at + 2 * PREFETCH_DISTANCE].item)->key);
    if (at + PREFETCH_DISTANCE < order->count)
        key_table_prefetch_entry(
            keys, attempt_at(forward, order->items[at + PREFETCH_DISTANCE].item)->key);
    if (at + PREFETCH_DISTANCE / 2 >= order->count) return;
    const struct register_key *key = key_table_find(
        keys, attempt_at(forward, order->items[at + PREFETCH_DISTANCE / 2].item)->key);
    if (key != NULL) __builtin_prefetch(ring_at(&forward->registers.stamps, key->stamps - 1));
}

static void sweep_registers(struct forward *forward, enum sweep_kind kind)
{
    const struct keyed_list *order = &forward->register_order;
    struct attempt_list *run = &forward->run;
    for (size_t at = 0; at < order->count;) {
        run->count = 0;
        for (uint64_t bits = order->items[at].key;
             at < order->count && order->items[at].key == bits; at++) {
            prefetch_register(forward, at);
            attempt_list_add(run, attempt_at(forward, order->items[at].item));
        }
        sort_attempts(run->items, run->count);
        for (size_t first = 0, end = 0; first < run->count; first = end) {
            while (end < run->count && value_equal(run->items[end]->key, run->items[first]->key))
                end++;
            sweep_register(forward, run->items + first, end - first, kind);
        }
    }
}

static bool is_parked(const struct attempt *attempt)
{
    return attempt->is_in_window && !attempt->is_answered && !attempt->is_awaited &&
           attempt->store != STORE__RAFT;
}

/* A write that is dropped here may yet be read. Its key is marked, so that this is no alarm. */
static void limit_parked(struct forward *forward, size_t count)
{
    const struct sequence *active = &forward->attempts.active;
    size_t count_max = forward->drops_parked ? 0 : limit(forward, PARKED_MAX);
    for (size_t i = 0; count > count_max && i < active->count; i++) {
        struct attempt *attempt = attempt_at(forward, active->items[i]);
        if (!is_parked(attempt)) continue;
        attempt->is_in_window = false;
        bloom_add(&forward->forgotten_keys, attempt->key.high ^ attempt->position);
        if (attempt->action == ACTION__DEL) {
            /* A read that finds nothing need not name it, so this mark has no position. */
            bloom_add(&forward->forgotten_keys, ~attempt->key.high);
            uint64_t *highest = &forward->registers.dropped_delete[attempt->store];
            *highest = max_u64(*highest, attempt->position);
        }
        count--;
    }
}

/* Copies a clock once, and leaves its new place in the old. */
static uint32_t move_clock(struct forward *forward, uint64_t *old, uint32_t at)
{
    const uint64_t moved = (uint64_t)1 << 32;
    if (old[at] < moved)
        old[at] = moved | clocks_add(forward, (struct order_clock){old + at + 1, old[at]});
    return (uint32_t)old[at];
}

/* Lets go of the attempts that are no longer active, and of their clocks. */
static void compact(struct forward *forward)
{
    struct sequence *active = &forward->attempts.active;
    uint64_t *old = forward->clocks;
    size_t old_capacity = forward->clocks_capacity, kept = 0;
    forward->clocks = forward->spare_clocks;
    forward->clocks_capacity = forward->spare_clocks_capacity;
    forward->clocks_size = 0;
    forward->spare_clocks = old;
    forward->spare_clocks_capacity = old_capacity;
    for (size_t slot = 0; slot < forward->width; slot++) forward->lanes[slot].clock = NONE;
    for (size_t i = 0; i < active->count; i++) {
        if (i + PREFETCH_DISTANCE < active->count)
            prefetch_attempt(attempt_at(forward, active->items[i + PREFETCH_DISTANCE]));
        struct attempt *attempt = attempt_at(forward, active->items[i]);
        attempt->clock = attempt->is_in_window && attempt->is_answered
                             ? move_clock(forward, old, attempt->clock)
                             : NONE;
        if (attempt->is_in_window || attempt->is_awaited) {
            active->items[kept++] = active->items[i];
        } else {
            attempt->is_active = false;
            operation_release(forward, first_of(forward, attempt));
        }
    }
    active->count = kept;
    while (forward->attempts.idle_count > limit(forward, IDLE_MAX)) attempts_drop_idle(forward);
}

void sweep(struct forward *forward, enum sweep_kind kind)
{
    claims_match(forward, false);
    forward->repeats = 0;
    forward->points.count = 0;
    begin_object(forward, STORE__RAFT, kind);
    gather(forward);
    single_order_begin(forward);
    sweep_raft(forward, kind);
    sweep_registers(forward, kind);
    check_single_order(forward, kind == SWEEP_TRIAL);
    if (kind == SWEEP_TRIAL) return;

    size_t parked_count = 0;
    for (size_t i = 0; i < forward->register_order.count; i++)
        parked_count += is_parked(attempt_at(forward, forward->register_order.items[i].item));
    limit_parked(forward, parked_count);
    compact(forward);
    /* What stays is sorted again, so a large window is swept less often. */
    forward->sweep_at = forward->serial +
                        max_u64(limit(forward, SWEEP_INTERVAL), forward->attempts.active.count / 2);
}
