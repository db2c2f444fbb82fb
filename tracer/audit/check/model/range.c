/* The keys that a step returns: those of a range, or the previous ones of a write.
 *
 * The count covers the whole range. The filters come first, then the order, then the limit. A trace
 * has no sizes of values, so a result may end early wherever it says `more`. */
#include "tracer/audit/check/model/replay_internal.h"

#include <stdlib.h>

struct selection {
    struct step *step;
    const struct trace_range_options *options;
    uint64_t count, selected_count;
    uint64_t rows_max;
    struct rows rows;
    unsigned lacks; /* What is not known of some key in the range. */
};

static bool is_between(uint64_t number, uint64_t least, uint64_t most)
{
    return number >= least && (most == 0 || number <= most);
}

static void select_row(void *context, struct bytes key, const struct key_state *state)
{
    struct selection *selection = context;
    const struct trace_range_options *options = selection->options;
    selection->count++;
    selection->lacks |= KNOWS_ALL & ~(unsigned)state->knows;
    if (!is_between(state->mod_revision, options->min_mod_revision, options->max_mod_revision) ||
        !is_between(state->create_revision, options->min_create_revision,
                    options->max_create_revision))
        return;
    if (selection->selected_count++ < selection->rows_max)
        rows_add(selection->step, &selection->rows, key, state);
}

/* What must be known of every key to tell which are returned. */
static unsigned needed_to_select(const struct trace_range_options *options)
{
    bool needs_mod = (options->min_mod_revision | options->max_mod_revision) != 0 ||
                     options->sort_by == ATTRIBUTE__BY_MOD_REVISION;
    bool needs_creation = (options->min_create_revision | options->max_create_revision) != 0 ||
                          options->sort_by == ATTRIBUTE__BY_CREATE_REVISION ||
                          options->sort_by == ATTRIBUTE__BY_CHANGE_COUNT;
    return (needs_mod ? KNOWS_MOD_REVISION : 0U) | (needs_creation ? KNOWS_CREATION : 0U);
}

/* Returns false if the model does not reach back to the instant. */
static bool select_rows(struct selection *selection, struct key_bounds bounds,
                        struct instant instant)
{
    struct step *step = selection->step;
    if (selection->rows_max == UINT64_MAX || needed_to_select(selection->options) != 0)
        return view_scan(step, bounds, instant, select_row, selection);
    uint64_t rest = 0;
    bool ok =
        view_scan_start(step, bounds, instant, selection->rows_max, select_row, selection, &rest);
    selection->count += rest;
    selection->selected_count += rest;
    return ok;
}

struct ranked_row {
    uint64_t rank;
    size_t index; /* In the order of keys, which breaks ties. */
};

static int compare_ranked(const void *left, const void *right)
{
    const struct ranked_row *a = left, *b = right;
    if (a->rank != b->rank) return a->rank < b->rank ? -1 : 1;
    return (a->index > b->index) - (a->index < b->index);
}

static uint64_t rank_of(const struct key_state *state, size_t index, Attribute sort_by)
{
    switch (sort_by) {
    case ATTRIBUTE__BY_KEY: return index;
    case ATTRIBUTE__BY_CHANGE_COUNT: return state->change_count;
    case ATTRIBUTE__BY_CREATE_REVISION: return state->create_revision;
    case ATTRIBUTE__BY_MOD_REVISION: return state->mod_revision;
    case ATTRIBUTE__BY_VALUE:
    case ATTRIBUTE__BY_LEASE:
    case ANY_UNKNOWN(ATTRIBUTE): break;
    }
    return 0;
}

/* Digests cannot order values, unless all are equal. */
static bool can_order(const struct selection *selection)
{
    const struct rows *rows = &selection->rows;
    for (size_t i = 1; selection->options->sort_by == ATTRIBUTE__BY_VALUE && i < rows->count; i++) {
        if (selection->lacks & KNOWS_VALUE ||
            !value_equal(rows->items[i].state.value, rows->items[0].state.value))
            return false;
    }
    return true;
}

static bool check_rows(struct selection *selection, const struct listing *found)
{
    struct step *step = selection->step;
    const struct trace_range_options *options = selection->options;
    const struct rows *rows = &selection->rows;
    bool knows_order = can_order(selection);
    if (!knows_order && found->count < rows->count) return take_as_given(step);
    struct ranked_row *ranked = reallocate(NULL, rows->count, sizeof *ranked);
    for (size_t i = 0; i < rows->count; i++) {
        uint64_t rank = rank_of(&rows->items[i].state, i, options->sort_by);
        ranked[i] = (struct ranked_row){options->descending ? ~rank : rank, i};
    }
    qsort(ranked, rows->count, sizeof *ranked, compare_ranked);
    struct expected expected = {0};
    for (size_t i = 0; i < found->count; i++) {
        const struct row *row = &rows->items[ranked[i].index];
        expected_add(&expected, row->key, &row->state, options->keys_only);
    }
    free(ranked);
    const char *aspect = expected_compare(&expected, found, knows_order, &step->keys->is_partial);
    return require(step, aspect == NULL, aspect);
}

static bool check_selection(struct selection *selection, const struct trace_step_result *result)
{
    struct step *step = selection->step;
    const struct trace_range_options *options = selection->options;
    if (selection->count < result->count && may_lack_keys(step)) return take_as_given(step);
    if (!expect_number(step, result->count, selection->count, "count")) return false;
    if (options->count_only) return require(step, !result->more, "end of the page");
    if (selection->lacks & needed_to_select(options)) return take_as_given(step);
    uint64_t selected = selection->selected_count;
    if (!result->more) {
        if (!expect_number(step, result->keys.count, selected, "number of keys")) return false;
    } else if (!require(step, result->keys.count < selected, "end of the page")) {
        return false;
    }
    return result->keys.count == 0 || check_rows(selection, &result->keys);
}

/* Compares the part that is known, and learns the rest. */
static bool check_only_key(struct step *step, const struct trace_key_value *found, bool keys_only,
                           struct instant instant)
{
    struct key_state spare, *state = view_key(step, found->key, instant, &spare);
    learn_presence(step, state, true);
    unsigned knows = state->knows;
    if (!require(step, state->is_present, "keys")) return false;
    if (!(knows & KNOWS_VERSION)) state->version = found->version;
    if (!(knows & KNOWS_VALUE) && !keys_only) state->value = value_of_digest(found->value);
    if (!(knows & KNOWS_MOD_REVISION)) state->mod_revision = found->mod_revision & REVISION_MASK;
    if (!(knows & KNOWS_CREATION)) {
        state->create_revision = found->create_revision & REVISION_MASK;
        state->change_count = found->change_count;
    }
    if (!(knows & KNOWS_LEASE)) state->lease = found->lease;
    if (!(knows & KNOWS_LEASE) && found->lease != 0 && state != &spare)
        lease_attach(step, found->lease, found->key);
    unsigned shown = KNOWS_ALL & ~(KNOWS_TYPE | (keys_only ? KNOWS_VALUE : 0U));
    state->knows = (knows | shown) & KNOWS_ALL;
    if (shown & ~knows) take_as_given(step);
    return require(step, keys_only || value_equal(state->value, value_of_digest(found->value)),
                   "value") &&
           expect_number(step, found->version, state->version, "version") &&
           expect_number(step, found->mod_revision, state->mod_revision, "mod revision") &&
           expect_number(step, found->create_revision, state->create_revision, "create revision") &&
           expect_number(step, found->change_count, state->change_count, "change count") &&
           require(step, found->lease == state->lease, "lease");
}

static bool check_presence(struct step *step, struct bytes key, uint64_t count,
                           struct instant instant)
{
    struct key_state spare, *state = view_key(step, key, instant, &spare);
    if (!(state->knows & KNOWS_PRESENCE)) take_as_given(step);
    learn_presence(step, state, count > 0);
    return expect_number(step, count, state->is_present, "count");
}

bool check_range_read(struct step *step, struct key_bounds bounds,
                      const struct trace_range_options *options, struct instant instant,
                      const struct trace_step_result *result)
{
    uint64_t found_count = result->keys.count;
    uint64_t count_max = options->count_only ? 0 : result->count;
    if (options->limit != 0) count_max = min_u64(count_max, options->limit);
    if (!require(step, found_count <= count_max, "number of keys")) return false;
    if (found_count == 1 && !(require(step, key_is_within(result->only.key, bounds), "keys") &&
                              check_only_key(step, &result->only, options->keys_only, instant)))
        return false;
    if (bounds.end.size == 0 && may_lack_keys(step) &&
        !check_presence(step, bounds.first, result->count, instant))
        return false;

    bool is_in_key_order = options->sort_by == ATTRIBUTE__BY_KEY && !options->descending;
    struct selection selection = {
        step, options, .rows_max = is_in_key_order || found_count == 0 ? found_count : UINT64_MAX};
    bool is_right =
        !select_rows(&selection, bounds, instant) || check_selection(&selection, result);
    free(selection.rows.items);
    return is_right;
}
