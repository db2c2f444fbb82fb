#include "tests/sim/check/global_time.h"

#include "proto/support/text.h"

#include <inttypes.h>
#include <stdlib.h>

#define SEARCH_STATES_MAX 2000000

/* Wing and Gong's search, with Lowe's memory of the states that it has tried. */
struct search {
    unsigned key;
    const struct call **calls; /* By invocation. */
    bool *is_placed;
    size_t count;
    uint64_t placed_hash;
    uint64_t furthest; /* The latest response that any order has come up to. */
    struct id_map tried;
};

static bool is_present(const struct text *value)
{
    return value->chars[0] != '\0';
}

static bool condition_holds(const struct call *call, const struct text *value)
{
    switch (call->condition) {
    case CONDITION__ALWAYS: return true;
    case CONDITION__IF_ABSENT: return !is_present(value);
    case CONDITION__IF_PRESENT: return is_present(value);
    case CONDITION__IF_VALUE:
    case CONDITION__IF_VERSION: return text_equal(value, &call->expected);
    case ANY_UNKNOWN(CONDITION): return false;
    }
}

static bool apply_incr(const struct call *call, struct text *value)
{
    int64_t number = 0;
    if (is_present(value) && !text_parse_i64(bytes_of_string(value->chars), &number))
        return call->outcome == OUTCOME__NOT_INTEGER;
    snprintf(value->chars, sizeof value->chars, "%" PRId64, number + call->delta);
    return call->outcome == OUTCOME__OK && call->number == number + call->delta;
}

/* Changes `value` as the call would. Returns whether it would have had the result that it had. */
static bool apply(const struct call *call, unsigned key, struct text *value)
{
    struct text before = *value;
    switch (call->action) {
    case ACTION__GET:
    case ACTION__GET_MANY: return text_equal(value, &call->found[key]);
    case ACTION__LIST: return is_present(value) == is_present(&call->found[key]);
    case ACTION__INCR: return apply_incr(call, value);
    case ACTION__DEL:
    case ACTION__DEL_MANY:
        *value = (struct text){""};
        return call->action == ACTION__DEL_MANY || call->store != STORE__RAFT ||
               is_present(&before) == (call->outcome == OUTCOME__OK);
    case ACTION__PUT:
    case ACTION__PUT_MANY:
        if (condition_holds(call, &before)) *value = call->value;
        return condition_holds(call, &before) == (call->outcome == OUTCOME__OK) &&
               (!call->return_previous || text_equal(&before, &call->found[key]));
    case ACTION__TXN: /* These have keys of their own. */
    case ACTION__READ_TXN:
    case ACTION__COMPACT:
    case ACTION__IMPORT:
    case ACTION__LEASE_GRANT:
    case ACTION__LEASE_RENEW:
    case ACTION__LEASE_REVOKE:
    case ACTION__LEASE_EXPIRE:
    case ACTION__LEASE_GET:
    case ACTION__LEASE_LIST:
    case ACTION__WATCH:
    case ACTION__WATCH_CANCEL:
    case ACTION__WATCH_PROGRESS:
    case ANY_UNKNOWN(ACTION): return false;
    }
}

static bool changes_nothing(const struct call *call)
{
    return action_is_read(call->action) || call->outcome != OUTCOME__OK;
}

static bool ignores_value(const struct call *call)
{
    return (call->action == ACTION__PUT && call->condition == CONDITION__ALWAYS &&
            !(call->return_previous && call_has_result(call))) ||
           (call->action == ACTION__DEL &&
            (call->store != STORE__RAFT || !call_has_result(call))) ||
           call->action == ACTION__PUT_MANY || call->action == ACTION__DEL_MANY;
}

static bool extend(struct search *search, const struct text *value, bool after_pending);

static bool place(struct search *search, size_t which, const struct text *value)
{
    search->is_placed[which] = true;
    search->placed_hash ^= mix_u64(which + 1);
    bool found = extend(search, value, !call_has_result(search->calls[which]));
    search->placed_hash ^= mix_u64(which + 1);
    search->is_placed[which] = false;
    return found;
}

/* No call invoked after this can come next. NEVER if all with a result are placed. */
static uint64_t first_response(const struct search *search)
{
    uint64_t first = NEVER;
    for (size_t i = 0; i < search->count && search->calls[i]->invoked < first; i++) {
        if (!search->is_placed[i] && call_has_result(search->calls[i]))
            first = min_u64(first, search->calls[i]->returned);
    }
    return first;
}

enum pass { PASS_OBSERVERS, PASS_COMPLETED, PASS_PENDING, PASS_COUNT };

static enum pass pass_of(const struct call *call)
{
    if (!call_has_result(call)) return PASS_PENDING;
    return changes_nothing(call) ? PASS_OBSERVERS : PASS_COMPLETED;
}

/* An observer that fits is placed at once, which loses nothing. A write of unknown fate is worth
 * placing only if it changes the value and the next call looks at that. */
static bool extend(struct search *search, const struct text *value, bool after_pending)
{
    uint64_t horizon = first_response(search);
    if (horizon == NEVER) return true;
    search->furthest = max_u64(search->furthest, horizon);
    uint64_t value_hash = 2 * bytes_hash(bytes_of_string(value->chars), 0) + after_pending;
    if (search->tried.count >= SEARCH_STATES_MAX ||
        id_map_get(&search->tried, search->placed_hash, value_hash) != NULL)
        return false;
    id_map_put(&search->tried, search->placed_hash, value_hash, search);

    for (enum pass pass = 0; pass < PASS_COUNT; pass++) {
        for (size_t i = 0; i < search->count && search->calls[i]->invoked < horizon; i++) {
            const struct call *call = search->calls[i];
            if (search->is_placed[i] || pass_of(call) != pass ||
                (after_pending && ignores_value(call)))
                continue;
            struct text next = *value;
            bool fits = apply(call, search->key, &next);
            if (pass == PASS_PENDING ? text_equal(&next, value) : !fits) continue;
            if (place(search, i, &next)) return true;
            if (pass == PASS_OBSERVERS) return false;
        }
    }
    return false;
}

static bool explain(const struct search *search, Store store, struct error *why)
{
    if (search->tried.count >= SEARCH_STATES_MAX)
        return error_set(why, "%s key k%u is too hard to check", store_name(store), search->key);
    size_t stuck = 0;
    while (search->calls[stuck]->returned != search->furthest) stuck++;
    return error_set(why, "%s key k%u is not linearizable at operation %" PRIu64, store_name(store),
                     search->key, search->calls[stuck]->invoked);
}

static bool may_have_written(const struct call *call)
{
    return !action_is_read(call->action) &&
           (call->returned == NEVER || !outcome_is_refusal(call->outcome));
}

bool is_linearizable(const struct world *world, Store store, consistency_set reads,
                     struct error *why)
{
    struct search search = {
        .calls = allocate_zeroed(world->call_count, sizeof(struct call *)),
        .is_placed = allocate_zeroed(world->call_count, sizeof(bool)),
    };
    bool ok = true;
    for (; ok && search.key < KEYS_MAX; search.key++) {
        search.count = search.furthest = 0;
        for (size_t i = 0; i < world->call_count; i++) {
            const struct call *call = world->calls[i];
            bool counts = may_have_written(call) ||
                          (call_has_result(call) && (reads & CONSISTENCY_BIT(call->consistency)));
            if (counts && call->store == store && (call->keys & 1U << search.key))
                search.calls[search.count++] = call;
        }
        ok = extend(&search, &(struct text){""}, false) || explain(&search, store, why);
        id_map_free(&search.tried);
    }
    free(search.calls);
    free(search.is_placed);
    return ok;
}

static const struct text *value_of(const struct call *call)
{
    return call->action == ACTION__GET ? &call->found[call_key(call)] : &call->value;
}

static bool is_about_same_key(const struct call *a, const struct call *b)
{
    return a->store == b->store && a->keys == b->keys;
}

/* After a purge a deleted key reads as never written. */
static bool has_source(const struct world *world, const struct call *read, uint64_t least_position)
{
    for (size_t i = 0; i < world->call_count && world->calls[i]->invoked < read->returned; i++) {
        const struct call *write = world->calls[i];
        if (is_about_same_key(write, read) && may_have_written(write) &&
            text_equal(value_of(write), value_of(read)) &&
            (!call_has_result(write) || write->position >= least_position))
            return true;
    }
    return false;
}

static bool check_call(const struct world *world, const struct call *call, struct error *why)
{
    uint64_t acknowledged = 0;
    for (size_t i = 0; i < world->call_count; i++) {
        const struct call *other = world->calls[i];
        if (other == call || !is_about_same_key(other, call) || !call_has_result(other)) continue;
        if (other->position == call->position && !text_equal(value_of(other), value_of(call)))
            return error_set(why, "%s timestamp %" PRIu64 " has two values",
                             store_name(call->store), call->position);
        if (other->action != ACTION__GET && other->quorum == 0 && other->returned < call->invoked)
            acknowledged = max_u64(acknowledged, other->position);
    }
    if (call->action != ACTION__GET) return true;
    if (call->quorum != 0) acknowledged = 0;
    bool is_fresh = call->position >= acknowledged || call->position == 0;
    if (is_fresh && ((call->position == 0 && acknowledged == 0) ||
                     has_source(world, call, max_u64(acknowledged, call->position))))
        return true;
    return error_set(why, "%s operation %" PRIu64 " read a stale or unwritten value",
                     store_name(call->store), call->invoked);
}

bool is_regular(const struct world *world, Store store, struct error *why)
{
    for (size_t i = 0; i < world->call_count; i++) {
        const struct call *call = world->calls[i];
        if (call->store == store && call_has_result(call) && !check_call(world, call, why))
            return false;
    }
    return true;
}
