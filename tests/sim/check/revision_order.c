#include "tests/sim/check/revision_order.h"

#include <inttypes.h>

static bool has_changed_keys(const struct call *call)
{
    if (action_is_read(call->action) || call->outcome != OUTCOME__OK) return false;
    return call->number > 0
               ? call->action != ACTION__LEASE_GRANT && call->action != ACTION__LEASE_RENEW
               : call->action == ACTION__DEL || action_has_values(call->action);
}

static bool is_in_time(const struct world *world, const struct call *call)
{
    uint64_t before = call->revision - (call->revision > 0 && has_changed_keys(call));
    for (size_t i = 0; world->calls[i] != call; i++) {
        const struct call *earlier = world->calls[i];
        if (earlier->returned < call->invoked && call_has_result(earlier) &&
            earlier->revision > before)
            return false;
    }
    return true;
}

static bool is_within(uint64_t revision, uint64_t least, uint64_t most)
{
    return revision >= least && (most == 0 || revision <= most);
}

static bool is_listed(const StepResult *result, const struct key_change *change, bool with_value)
{
    for (size_t i = 0; i < result->n_keys; i++) {
        if (change_is_shown_by(change, result->keys[i], with_value)) return true;
    }
    return false;
}

/* What a range holds at one point. */
struct census {
    uint64_t count, wanted_count, listed_count;
};

/* False if some of the changes are not known. */
static bool take_census(const struct changes *changes, const Step *step, const StepResult *result,
                        struct point at, struct census *census)
{
    static const RangeOptions everything = RANGE_OPTIONS__INIT;
    const RangeOptions *options = step->options != NULL ? step->options : &everything;
    struct key_range range = key_range_of(step->key, step->range_end);
    for (uint64_t number = at.revision + (at.changes > 0);
         number >= changes_first_revision(changes); number--) {
        const struct revision *revision = changes_of(changes, number);
        if (revision == NULL) return false;
        for (size_t i = 0; i < revision->count; i++) {
            const struct key_change *change = &revision->changes[i], *last;
            const struct cell *cell = &change->cell;
            if (cell->deleted || !key_range_has(range, change->key) ||
                !changes_find(changes, change->key, at, &last) || last != change)
                continue;
            census->count++;
            if (!is_within(cell->mod_revision, options->min_mod_revision,
                           options->max_mod_revision) ||
                !is_within(cell->create_revision, options->min_create_revision,
                           options->max_create_revision))
                continue;
            census->wanted_count++;
            census->listed_count += is_listed(result, change, !options->keys_only);
        }
    }
    return true;
}

static bool has_right_keys(const struct changes *changes, const Step *step,
                           const StepResult *result, struct point at)
{
    /* The plain keys may be older than the first revision. */
    if (step->kind == STEP_KIND__IF_STEP || step->key.data[0] <= KEY_PREFIX[0]) return true;
    const RangeOptions *options = step->options;
    if (options != NULL && options->revision != 0) at = (struct point){options->revision, 0};
    struct census census = {0};
    if (!take_census(changes, step, result, at, &census)) return true;
    bool lists = step->kind == STEP_KIND__RANGE_STEP ? options == NULL || !options->count_only
                                                     : step->return_previous;
    uint64_t due = lists ? census.wanted_count : 0;
    uint64_t limit = options != NULL && options->limit != 0 ? options->limit : due;
    return (step->kind == STEP_KIND__PUT_STEP || result->count == census.count) &&
           result->n_keys == min_u64(due, limit) && census.listed_count == result->n_keys &&
           result->more == (limit < due);
}

static bool is_put_by(const struct key_change *change, const Step *step)
{
    return !change->cell.deleted && bytes_equal(change->key, bytes_of_field(step->key)) &&
           (step->keeps_value || bytes_equal(change->cell.value, bytes_of_field(step->value)));
}

static bool has_right_steps(const struct changes *changes, const struct call *call)
{
    const Reply *reply = call->reply;
    const struct revision *made = reply->number > 0 ? changes_of(changes, reply->revision) : NULL;
    struct point at = {reply->revision - (reply->number > 0), 0};
    for (size_t i = 0; i < reply->n_results; i++) {
        const StepResult *result = reply->results[i];
        const Step *step = call->request->steps[result->step];
        bool puts = step->kind == STEP_KIND__PUT_STEP;
        if (!has_right_keys(changes, step, result, at) ||
            (puts && made != NULL &&
             (at.changes >= made->count || !is_put_by(&made->changes[at.changes], step))))
            return false;
        at.changes += step->kind == STEP_KIND__DELETE_STEP ? result->count : puts;
    }
    return at.changes == (uint64_t)reply->number && (made == NULL || at.changes == made->count);
}

bool follows_revisions(const struct world *world, consistency_set reads, struct error *why)
{
    for (size_t i = 0; i < world->call_count; i++) {
        const struct call *call = world->calls[i];
        if (call->store != STORE__RAFT || !call_has_result(call)) continue;
        bool is_ordered =
            !action_is_read(call->action) || (reads & CONSISTENCY_BIT(call->consistency));
        if (is_ordered && !is_in_time(world, call))
            return error_set(why, "operation %" PRIu64 " has too early a revision", call->invoked);
        if (call->reply != NULL && call->reply->n_results > 0 &&
            !request_is_for_import(call->request) && !has_right_steps(&world->changes, call))
            return error_set(why, "operation %" PRIu64 " differs from the changes of its revision",
                             call->invoked);
    }
    return true;
}
