/* A transaction is checked in three passes.
 *
 * 1. The path: every compare sees the state before the transaction, and so do the conditions that
 *    can fail it. Where the model cannot decide a compare, it follows the result.
 * 2. The writes on the path are applied. An effect says enough for these two passes.
 * 3. Each step's keys are compared with the state at its instant, which the changes give. So a
 * reply can be checked however long after its effect it comes. */
#include "tracer/audit/check/model/replay_internal.h"

#include <inttypes.h>
#include <stdlib.h>

enum truth { TRUTH_NO, TRUTH_MAYBE, TRUTH_YES }; /* A conjunction is the least of its parts. */

static enum truth truth_of(bool holds)
{
    return holds ? TRUTH_YES : TRUTH_NO;
}

/* If the transaction changed nothing, the next revision is another's, and none of it counts. */
static struct instant instant_of(const struct step *step, uint32_t index)
{
    bool is_foreign = step->keys->is_past && step->reply->revision == step->base;
    return (struct instant){step->base + 1, is_foreign ? 0 : index};
}

static enum truth compare_value(const struct trace_compare *compare, const struct key_state *state)
{
    if (!(state->knows & KNOWS_VALUE)) return TRUTH_MAYBE;
    if (!state->is_present) return TRUTH_NO;
    if (value_equal(state->value, value_of_digest(compare->value)))
        return truth_of(compare->relation == RELATION__EQUAL);
    if (compare->relation == RELATION__LESS || compare->relation == RELATION__GREATER)
        return TRUTH_MAYBE;
    return truth_of(compare->relation == RELATION__NOT_EQUAL);
}

static enum truth compare_number(const struct trace_compare *compare, bool is_known, int64_t number)
{
    if (!is_known) return TRUTH_MAYBE;
    switch (compare->relation) {
    case RELATION__EQUAL: return truth_of(number == compare->number);
    case RELATION__NOT_EQUAL: return truth_of(number != compare->number);
    case RELATION__LESS: return truth_of(number < compare->number);
    case RELATION__GREATER: return truth_of(number > compare->number);
    case ANY_UNKNOWN(RELATION): break;
    }
    REQUIRE(false);
}

static enum truth compare_key(const struct trace_compare *compare, const struct key_state *state)
{
    switch (compare->attribute) {
    case ATTRIBUTE__BY_VALUE: return compare_value(compare, state);
    case ATTRIBUTE__BY_CHANGE_COUNT:
        return compare_number(compare, state->knows & KNOWS_CREATION, (int64_t)state->change_count);
    case ATTRIBUTE__BY_CREATE_REVISION:
        return compare_number(compare, state->knows & KNOWS_CREATION, state->create_revision);
    case ATTRIBUTE__BY_MOD_REVISION:
        return compare_number(compare, state->knows & KNOWS_MOD_REVISION, state->mod_revision);
    case ATTRIBUTE__BY_LEASE:
        return compare_number(compare, state->knows & KNOWS_LEASE, state->lease);
    case ATTRIBUTE__BY_KEY:
    case ANY_UNKNOWN(ATTRIBUTE): break;
    }
    REQUIRE(false);
}

struct comparison {
    const struct trace_compare *compare;
    enum truth truth;
    bool has_keys;
};

static void compare_row(void *context, struct bytes key, const struct key_state *state)
{
    (void)key;
    struct comparison *comparison = context;
    comparison->has_keys = true;
    comparison->truth = min_u64(comparison->truth, compare_key(comparison->compare, state));
}

static enum truth evaluate(struct step *step, const struct trace_compare *compare)
{
    struct key_state spare = {.knows = KNOWS_ALL};
    if (compare->range_end.size == 0)
        return compare_key(compare, view_key(step, compare->key, instant_of(step, 0), &spare));
    struct comparison comparison = {compare, TRUTH_YES, false};
    if (!view_scan(step, (struct key_bounds){compare->key, compare->range_end}, instant_of(step, 0),
                   compare_row, &comparison))
        return TRUTH_MAYBE;
    if (may_lack_keys(step)) return min_u64(comparison.truth, TRUTH_MAYBE);
    return comparison.has_keys ? comparison.truth : compare_key(compare, &spare);
}

struct path {
    struct step *step;
    size_t length; /* Steps so far. */
    /* Of a transaction that failed. */
    bool is_explained;     /* A step on the path fails it with that outcome. */
    bool may_be_explained; /* One may, or the path itself is not known. */
};

/* Whether the step fails the transaction with this outcome. */
static enum truth fails_with(struct step *step, const struct trace_step *taken, Outcome outcome)
{
    uint64_t revision = taken->options.revision, compacted;
    struct key_state spare;
    struct lease_state lease;
    if (outcome == OUTCOME__FUTURE_REVISION) return truth_of(revision > step->base);
    if (outcome == OUTCOME__COMPACTED && revision != 0)
        return timeline_compacted_at(step->timeline, position_before(step), &compacted)
                   ? truth_of(revision < compacted)
                   : TRUTH_MAYBE;
    if (taken->kind != STEP_KIND__PUT_STEP) return TRUTH_NO;
    if (outcome == OUTCOME__LEASE_NOT_FOUND && taken->lease < 0) return TRUTH_YES;
    if (outcome == OUTCOME__LEASE_NOT_FOUND && taken->lease > 0)
        return lease_look_up(step, taken->lease, &lease) ? truth_of(!lease.is_present)
                                                         : TRUTH_MAYBE;
    if (outcome != OUTCOME__NOT_FOUND || !(taken->keeps_value || taken->keeps_lease))
        return TRUTH_NO;
    const struct key_state *state = view_key(step, taken->key, instant_of(step, 0), &spare);
    return state->knows & KNOWS_PRESENCE ? truth_of(!state->is_present) : TRUTH_MAYBE;
}

static bool check_conditions(struct path *path, const struct trace_step *taken)
{
    static const Outcome failures[] = {OUTCOME__FUTURE_REVISION, OUTCOME__COMPACTED,
                                       OUTCOME__LEASE_NOT_FOUND, OUTCOME__NOT_FOUND};
    struct step *step = path->step;
    if (step->reply->outcome != OUTCOME__OK) {
        enum truth fails = fails_with(step, taken, step->reply->outcome);
        path->is_explained |= fails == TRUTH_YES;
        path->may_be_explained |= fails == TRUTH_MAYBE;
        return true;
    }
    for (size_t i = 0; i < COUNT_OF(failures); i++) {
        enum truth fails = fails_with(step, taken, failures[i]);
        if (fails == TRUTH_MAYBE) take_as_given(step);
        if (fails != TRUTH_YES) continue;
        error_set(&step->keys->explanation, "Step %td must have failed it as %s.",
                  taken - step->operands.steps, outcome_name(failures[i]));
        return require(step, false, "outcome");
    }
    return true;
}

static enum truth evaluate_all(struct step *step, const struct trace_step *taken)
{
    enum truth truth = TRUTH_YES;
    for (size_t i = 0; i < taken->compare_count && truth != TRUTH_NO; i++)
        truth = min_u64(truth, evaluate(step, &taken->compares[i]));
    return truth;
}

static bool check_branch(struct step *step, const struct trace_step_result *result,
                         enum truth truth)
{
    if (truth == TRUTH_MAYBE) return take_as_given(step);
    if (truth == truth_of(result->succeeded)) return true;
    error_set(&step->keys->explanation, "The compares of step %" PRIu32 " must have %s.",
              result->step, result->succeeded ? "failed" : "held");
    return require(step, false, "branch");
}

// NOLINTNEXTLINE(misc-no-recursion): STEP_DEPTH_MAX bounds it.
static bool walk(struct path *path, size_t first, size_t end)
{
    struct step *step = path->step;
    bool has_run = step->reply->outcome == OUTCOME__OK;
    for (size_t at = first; at < end; at++) {
        const struct trace_step *taken = &step->operands.steps[at];
        const struct trace_step_result *result =
            path->length < step->results.step_count ? &step->results.steps[path->length] : NULL;
        path->length++;
        if (has_run && (result == NULL || result->step != at)) return require(step, false, "steps");
        if (!check_conditions(path, taken)) return false;
        if (taken->kind != STEP_KIND__IF_STEP) continue;

        enum truth truth = evaluate_all(step, taken);
        if (has_run && !check_branch(step, result, truth)) return false;
        size_t middle = at + 1 + taken->then_count, last = middle + taken->else_count;
        if (has_run) truth = truth_of(result->succeeded);
        /* A failed transaction names no branch, so one that may have run may explain it. */
        bool was_explained = path->is_explained;
        if ((truth != TRUTH_NO && !walk(path, at + 1, middle)) ||
            (truth != TRUTH_YES && !walk(path, middle, last)))
            return false;
        if (truth == TRUTH_MAYBE) {
            path->may_be_explained |= path->is_explained;
            path->is_explained = was_explained;
        }
        at = last - 1;
    }
    return true;
}

static bool check_failure(const struct path *path)
{
    struct step *step = path->step;
    if (!require(step, path->is_explained || path->may_be_explained, "outcome")) return false;
    if (!path->is_explained) take_as_given(step);
    return step->reply->outcome != OUTCOME__COMPACTED || expect_compacted(step, 0);
}

static void apply_put(struct step *step, const struct trace_step *put)
{
    struct key_state *before = look_up_key(step, put->key);
    if (put->keeps_value || put->keeps_lease) learn_presence(step, before, true);
    struct key_state written = *before;
    if (!put->keeps_value) {
        written.value = value_of_digest(put->value);
        written.is_integer = put->value.is_integer;
        written.knows |= KNOWS_VALUE | KNOWS_TYPE;
    }
    if (!put->keeps_lease) {
        written.lease = put->lease;
        written.knows |= KNOWS_LEASE;
    }
    if (put->ttl_ms != 0) {
        uint64_t position = step->reply->position;
        written.lease = (int64_t)(0 - (position * STEPS_MAX + step->index));
        lease_set(step, (struct trace_lease){written.lease, put->ttl_ms, position});
    }
    write_key(step, put->key, written);
}

struct collection {
    struct step *step;
    struct rows rows;
};

static void collect_row(void *context, struct bytes key, const struct key_state *state)
{
    struct collection *collection = context;
    rows_add(collection->step, &collection->rows, key, state);
}

static bool apply_delete(struct step *step, const struct trace_step *delete, uint64_t count)
{
    bool is_range = delete->range_end.size > 0;
    if (!is_range && may_lack_keys(step))
        learn_presence(step, look_up_key(step, delete->key), count > 0);
    struct collection found = {.step = step};
    view_scan(step, (struct key_bounds){delete->key, delete->range_end},
              instant_of(step, step->index), collect_row, &found);
    bool is_blind = is_range && found.rows.count < count && may_lack_keys(step);
    bool is_right = is_blind || expect_number(step, count, found.rows.count, "count");
    if (is_blind) erase_unknown_keys(step);
    for (size_t i = 0; is_right && i < found.rows.count; i++) {
        look_up_key(step, found.rows.items[i].key);
        erase_key(step, found.rows.items[i].key);
    }
    free(found.rows.items);
    return is_right && (!is_blind || take_as_given(step));
}

static bool apply_writes(struct step *step)
{
    for (size_t i = 0; i < step->results.step_count; i++) {
        const struct trace_step_result *result = &step->results.steps[i];
        const struct trace_step *taken = &step->operands.steps[result->step];
        step->index = result->step;
        if (taken->kind == STEP_KIND__PUT_STEP) apply_put(step, taken);
        if (taken->kind == STEP_KIND__DELETE_STEP && !apply_delete(step, taken, result->count))
            return false;
    }
    return true;
}

static bool check_keys(struct step *step, const struct trace_step_result *result)
{
    const struct trace_step *taken = &step->operands.steps[result->step];
    struct key_bounds bounds = {taken->key, taken->range_end};
    struct trace_range_options options = taken->options;
    struct instant instant = instant_of(step, result->step);
    struct trace_step_result previous = *result;
    switch (taken->kind) {
    case STEP_KIND__RANGE_STEP:
        if (options.revision != 0) instant = (struct instant){options.revision + 1, 0};
        /* The first step has the whole reply to fill. */
        return require(step,
                       step->results.step_count > 1 || !result->more || result->keys.count > 0,
                       "end of the page") &&
               check_range_read(step, bounds, &options, instant, result);
    case STEP_KIND__PUT_STEP:
        if (!taken->return_previous) break;
        previous.count = result->keys.count + result->more;
        return check_range_read(step, bounds, &options, instant, &previous);
    case STEP_KIND__DELETE_STEP:
        if (!taken->return_previous && !step->keys->is_past) break;
        options.count_only = !taken->return_previous;
        return check_range_read(step, bounds, &options, instant, result);
    case STEP_KIND__IF_STEP:
    case ANY_UNKNOWN(STEP_KIND): break;
    }
    return require(step, result->keys.count == 0 && !result->more, "keys");
}

static bool check_results(struct step *step)
{
    uint64_t change_count = 0;
    for (size_t i = 0; i < step->results.step_count; i++) {
        const struct trace_step_result *result = &step->results.steps[i];
        StepKind kind = step->operands.steps[result->step].kind;
        change_count +=
            kind == STEP_KIND__DELETE_STEP ? result->count : kind == STEP_KIND__PUT_STEP;
        if (step->has_reply &&
            (!expect_number(step, result->revision, step->base + (change_count > 0),
                            "step's revision") ||
             !check_keys(step, result)))
            return false;
    }
    return expect_number(step, (uint64_t)step->reply->number, change_count, "number of changes");
}

bool step_transaction(struct step *step)
{
    struct path path = {.step = step};
    if (!walk(&path, 0, step->operands.step_count)) return false;
    if (step->reply->outcome != OUTCOME__OK) return check_failure(&path);
    bool writes = !step->keys->is_past && step->request->action == ACTION__TXN;
    return require(step, path.length == step->results.step_count, "steps") &&
           (!writes || apply_writes(step)) && check_results(step);
}
