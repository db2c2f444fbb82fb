#include "tests/sim/check/global_time.h"

#include "proto/support/text.h"

#include <inttypes.h>
#include <stdlib.h>

#define SEARCH_STATES_MAX 2000000

/* Wing and Gong's search, with Lowe's memory of the states that it has tried. */
struct search {
    unsigned key;
    const struct deed **deeds; /* By invocation. */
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

static bool condition_holds(const struct deed *deed, const struct text *value)
{
    switch (deed->condition) {
    case CONDITION__ALWAYS: return true;
    case CONDITION__IF_ABSENT: return !is_present(value);
    case CONDITION__IF_PRESENT: return is_present(value);
    default: return text_equal(value, &deed->expected);
    }
}

static bool apply_incr(const struct deed *deed, struct text *value)
{
    int64_t number = 0;
    if (is_present(value) && !text_parse_i64(bytes_of_string(value->chars), &number))
        return deed->outcome == OUTCOME__NOT_INTEGER;
    snprintf(value->chars, sizeof value->chars, "%" PRId64, number + deed->delta);
    return deed->outcome == OUTCOME__OK && deed->number == number + deed->delta;
}

/* Changes `value` as the deed would. Returns whether it would have had the result that it had. */
static bool apply(const struct deed *deed, unsigned key, struct text *value)
{
    struct text before = *value;
    switch (deed->action) {
    case ACTION__GET:
    case ACTION__GET_MANY: return text_equal(value, &deed->found[key]);
    case ACTION__LIST: return is_present(value) == is_present(&deed->found[key]);
    case ACTION__INCR: return apply_incr(deed, value);
    case ACTION__DEL:
    case ACTION__DEL_MANY:
        *value = (struct text){""};
        return deed->action == ACTION__DEL_MANY || deed->store != STORE__RAFT ||
               is_present(&before) == (deed->outcome == OUTCOME__OK);
    default:
        if (condition_holds(deed, &before)) *value = deed->value;
        return condition_holds(deed, &before) == (deed->outcome == OUTCOME__OK) &&
               (!deed->return_previous || text_equal(&before, &deed->found[key]));
    }
}

static bool changes_nothing(const struct deed *deed)
{
    return action_is_read(deed->action) || deed->outcome != OUTCOME__OK;
}

static bool ignores_value(const struct deed *deed)
{
    return (deed->action == ACTION__PUT && deed->condition == CONDITION__ALWAYS &&
            !(deed->return_previous && deed_has_result(deed))) ||
           (deed->action == ACTION__DEL &&
            (deed->store != STORE__RAFT || !deed_has_result(deed))) ||
           deed->action == ACTION__PUT_MANY || deed->action == ACTION__DEL_MANY;
}

static bool extend(struct search *search, const struct text *value, bool after_pending);

static bool place(struct search *search, size_t which, const struct text *value)
{
    search->is_placed[which] = true;
    search->placed_hash ^= mix_u64(which + 1);
    bool found = extend(search, value, !deed_has_result(search->deeds[which]));
    search->placed_hash ^= mix_u64(which + 1);
    search->is_placed[which] = false;
    return found;
}

/* No deed invoked after this can come next. NEVER if all with a result are placed. */
static uint64_t first_response(const struct search *search)
{
    uint64_t first = NEVER;
    for (size_t i = 0; i < search->count && search->deeds[i]->invoked < first; i++) {
        if (!search->is_placed[i] && deed_has_result(search->deeds[i]))
            first = min_u64(first, search->deeds[i]->returned);
    }
    return first;
}

enum pass { PASS_OBSERVERS, PASS_COMPLETED, PASS_PENDING, PASS_COUNT };

static enum pass pass_of(const struct deed *deed)
{
    if (!deed_has_result(deed)) return PASS_PENDING;
    return changes_nothing(deed) ? PASS_OBSERVERS : PASS_COMPLETED;
}

/* An observer that fits is placed at once, which loses nothing. A write of unknown fate is worth
 * placing only if it changes the value and the next deed looks at that. */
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
        for (size_t i = 0; i < search->count && search->deeds[i]->invoked < horizon; i++) {
            const struct deed *deed = search->deeds[i];
            if (search->is_placed[i] || pass_of(deed) != pass ||
                (after_pending && ignores_value(deed)))
                continue;
            struct text next = *value;
            bool fits = apply(deed, search->key, &next);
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
    while (search->deeds[stuck]->returned != search->furthest) stuck++;
    return error_set(why, "%s key k%u is not linearizable at operation %" PRIu64, store_name(store),
                     search->key, search->deeds[stuck]->invoked);
}

static bool may_have_written(const struct deed *deed)
{
    return !action_is_read(deed->action) &&
           (deed->returned == NEVER || !outcome_is_refusal(deed->outcome));
}

bool is_linearizable(const struct world *world, Store store, consistency_set reads,
                     struct error *why)
{
    struct search search = {
        .deeds = allocate_zeroed(world->deed_count, sizeof(struct deed *)),
        .is_placed = allocate_zeroed(world->deed_count, sizeof(bool)),
    };
    bool ok = true;
    for (; ok && search.key < KEYS_MAX; search.key++) {
        search.count = search.furthest = 0;
        for (size_t i = 0; i < world->deed_count; i++) {
            const struct deed *deed = world->deeds[i];
            bool counts = may_have_written(deed) ||
                          (deed_has_result(deed) && (reads & CONSISTENCY_BIT(deed->consistency)));
            if (counts && deed->store == store && (deed->keys & 1U << search.key))
                search.deeds[search.count++] = deed;
        }
        ok = extend(&search, &(struct text){""}, false) || explain(&search, store, why);
        id_map_free(&search.tried);
    }
    free(search.deeds);
    free(search.is_placed);
    return ok;
}

static const struct text *value_of(const struct deed *deed)
{
    return deed->action == ACTION__GET ? &deed->found[deed_key(deed)] : &deed->value;
}

static bool is_about_same_key(const struct deed *a, const struct deed *b)
{
    return a->store == b->store && a->keys == b->keys;
}

/* After a purge a deleted key reads as never written. */
static bool has_source(const struct world *world, const struct deed *read, uint64_t least_position)
{
    for (size_t i = 0; i < world->deed_count && world->deeds[i]->invoked < read->returned; i++) {
        const struct deed *write = world->deeds[i];
        if (is_about_same_key(write, read) && may_have_written(write) &&
            text_equal(value_of(write), value_of(read)) &&
            (!deed_has_result(write) || write->position >= least_position))
            return true;
    }
    return false;
}

static bool check_deed(const struct world *world, const struct deed *deed, struct error *why)
{
    uint64_t acknowledged = 0;
    for (size_t i = 0; i < world->deed_count; i++) {
        const struct deed *other = world->deeds[i];
        if (other == deed || !is_about_same_key(other, deed) || !deed_has_result(other)) continue;
        if (other->position == deed->position && !text_equal(value_of(other), value_of(deed)))
            return error_set(why, "%s tag %" PRIu64 " has two values", store_name(deed->store),
                             deed->position);
        if (other->action != ACTION__GET && other->quorum == 0 && other->returned < deed->invoked)
            acknowledged = max_u64(acknowledged, other->position);
    }
    if (deed->action != ACTION__GET) return true;
    if (deed->quorum != 0) acknowledged = 0;
    bool is_fresh = deed->position >= acknowledged || deed->position == 0;
    if (is_fresh && ((deed->position == 0 && acknowledged == 0) ||
                     has_source(world, deed, max_u64(acknowledged, deed->position))))
        return true;
    return error_set(why, "%s operation %" PRIu64 " read a stale or unwritten value",
                     store_name(deed->store), deed->invoked);
}

bool is_regular(const struct world *world, Store store, struct error *why)
{
    for (size_t i = 0; i < world->deed_count; i++) {
        const struct deed *deed = world->deeds[i];
        if (deed->store == store && deed_has_result(deed) && !check_deed(world, deed, why))
            return false;
    }
    return true;
}
