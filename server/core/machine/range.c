/* Reading a range at one point in the history, a slice at a time.
 *
 * In key order the scan stops once the result is whole, and storage counts the rest. In any other
 * order every key must be seen. */
#include "server/core/machine/execution_internal.h"

struct visit {
    struct scan *scan;
    struct execution *run;
    cell_visitor *visit;
    void *context;
};

static bool visit_key(void *context, struct bytes key, const struct cell *cell)
{
    const struct visit *visit = context;
    visit->run->work += KEY_WORK + (cell != NULL ? cell->value.size : 0);
    bool goes_on = cell == NULL || visit->visit(visit->context, key, cell);
    if (goes_on && !execution_is_spent(visit->run)) return true;
    visit->scan->beyond = arena_copy(visit->run->arena, key);
    visit->scan->has_ended = false;
    return false;
}

void scan_continue(struct scan *scan, struct execution *run, cell_visitor *visit, void *context)
{
    REQUIRE(!scan->has_ended);
    struct revisions *revisions = revisions_of(run);
    scan->has_ended = true;
    run->work += KEY_WORK;
    if (scan->range.is_one_key) {
        struct cell cell;
        if (!revisions->get(revisions, scan->at, scan->range.first, scan->with_value, &cell))
            return;
        run->work += cell.value.size;
        visit(context, scan->range.first, &cell);
    } else if (!key_range_is_empty(scan->range)) {
        revisions->scan(revisions, scan->at, scan->range, scan->is_descending, scan->beyond,
                        scan->with_value, visit_key, &(struct visit){scan, run, visit, context});
    }
}

static bool is_within(uint64_t revision, uint64_t least, uint64_t most)
{
    return revision >= least && (most == 0 || revision <= most);
}

static bool passes_filters(const RangeOptions *options, const struct cell *cell)
{
    return is_within(cell->mod_revision, options->min_mod_revision, options->max_mod_revision) &&
           is_within(cell->create_revision, options->min_create_revision,
                     options->max_create_revision);
}

static KeyValue *describe(const struct range_read *read, struct bytes key, const struct cell *cell)
{
    struct arena *arena = read->run->arena;
    KeyValue *described = arena_allocate(arena, sizeof *described);
    *described = (KeyValue)KEY_VALUE__INIT;
    described->key = field_of_bytes(arena_copy(arena, key));
    if (!read->options->keys_only)
        described->value = field_of_bytes(arena_copy(arena, cell->value));
    described->version = cell->version;
    described->create_revision = cell->create_revision;
    described->mod_revision = cell->mod_revision;
    described->change_count = cell->change_count;
    described->lease = cell->lease;
    const struct leases *leases = &read->run->machine->leases;
    const struct lease *lease =
        read->options->with_remaining ? leases_find(leases, cell->lease) : NULL;
    if (lease != NULL) described->remaining_ms = leases_remaining_ms(leases, lease);
    return described;
}

/* Returns false if the key is the first that the limit or the reply's size leaves out. */
static bool add_key(void *context, struct bytes key, const struct cell *cell)
{
    struct range_read *read = context;
    StepResult *result = read->result;
    size_t size = STEP_OVERHEAD + key.size + (read->options->keys_only ? 0 : cell->value.size);
    if (size > *read->room ||
        (read->options->limit != 0 && result->n_keys == read->options->limit)) {
        result->more = true;
        return false;
    }
    *read->room -= size;
    if (result->n_keys == read->capacity) {
        read->capacity = 4 * read->capacity + 1;
        KeyValue **keys = arena_allocate(read->run->arena, read->capacity * sizeof(KeyValue *));
        for (size_t i = 0; i < result->n_keys; i++) keys[i] = result->keys[i];
        result->keys = keys;
    }
    result->keys[result->n_keys++] = describe(read, key, cell);
    return true;
}

static bool take_key(void *context, struct bytes key, const struct cell *cell)
{
    struct range_read *read = context;
    read->seen_count++;
    if (read->stage != RANGE_GATHERING || !passes_filters(read->options, cell)) return true;
    if (PLANTED(RANGE_MISSES_KEY) && read->seen_count == 3) return true;
    if (read->ranking != NULL) {
        ranking_offer(read->ranking, key, cell);
    } else if (!add_key(read, key, cell)) {
        read->stage = RANGE_GATHERED;
    }
    return read->stage == RANGE_GATHERING;
}

void range_read_begin(struct range_read *read)
{
    const RangeOptions *options = read->options;
    if (options->count_only) {
        read->stage = RANGE_GATHERED;
    } else if (options->sort_by == ATTRIBUTE__BY_KEY) {
        read->scan.is_descending = options->descending;
        read->scan.with_value = !options->keys_only;
    } else {
        read->ranking = ranking_create(options, *read->room);
        read->scan.with_value = !options->keys_only || options->sort_by == ATTRIBUTE__BY_VALUE;
    }
}

/* Returns whether storage could tell. A point far in the past may be cheaper to scan. */
static bool count_without_scan(struct range_read *read)
{
    struct execution *run = read->run;
    struct revisions *revisions = revisions_of(run);
    struct key_range range = read->scan.range;
    if (range.is_one_key || key_range_is_empty(range)) return false;
    size_t work_left = run->work_max;
    bool is_counted =
        revisions->count(revisions, read->scan.at, range, &work_left, &read->result->count);
    run->work += run->work_max - work_left;
    return is_counted;
}

bool range_read_continue(struct range_read *read)
{
    do {
        if (read->stage == RANGE_GATHERED) {
            if (!read->wants_count || count_without_scan(read)) return true;
            read->stage = RANGE_COUNTING;
            read->scan.with_value = false;
        }
        scan_continue(&read->scan, read->run, take_key, read);
    } while (!read->scan.has_ended && !execution_is_spent(read->run));
    if (!read->scan.has_ended) return false;
    if (read->wants_count) read->result->count = read->seen_count;
    if (read->ranking != NULL && ranking_visit(read->ranking, add_key, read))
        read->result->more = true;
    range_read_abandon(read);
    return true;
}

void range_read_abandon(struct range_read *read)
{
    if (read->ranking != NULL) ranking_destroy(read->ranking);
    read->ranking = NULL;
}
