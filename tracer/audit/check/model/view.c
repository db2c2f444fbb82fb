/* The keys as they were at an instant: the latest state, with the changes since then undone. */
#include "tracer/audit/check/model/replay_internal.h"

#include <stdlib.h>

static void add_row(struct rows *rows, struct bytes key, const struct key_state *state)
{
    rows->items = array_reserve(rows->items, &rows->capacity, rows->count + 1, sizeof *rows->items);
    rows->items[rows->count++] = (struct row){key, *state};
}

void rows_add(struct step *step, struct rows *rows, struct bytes key, const struct key_state *state)
{
    add_row(rows, arena_copy(&step->timeline->arena, key), state);
}

static int compare_rows(const void *a, const void *b)
{
    return bytes_compare(((const struct row *)a)->key, ((const struct row *)b)->key);
}

void rows_sort(struct rows *rows)
{
    if (rows->count > 1) qsort(rows->items, rows->count, sizeof *rows->items, compare_rows);
}

struct undoing {
    struct instant instant;
    struct undone *undone;
};

static bool undo_change(void *context, const struct key_change *change)
{
    struct undoing *undoing = context;
    struct undone *undone = undoing->undone;
    if (change->key.size == 0 ||
        (change->revision == undoing->instant.revision && change->step < undoing->instant.step))
        return true;
    uint32_t number = names_add(&undone->names, change->key);
    if (number == undone->rows.count)
        add_row(&undone->rows, undone->names.texts[number], &change->before);
    return true;
}

bool view_undo(struct step *step, struct key_bounds bounds, struct instant instant,
               struct undone *undone)
{
    struct timeline *timeline = step->timeline;
    *undone = (struct undone){0};
    if (instant.revision <= timeline->at.base_revision) return !take_as_given(step);
    uint64_t latest = step->has_changed ? step->revision : timeline->at.revision;
    if (changes_visit(&timeline->changes, bounds, instant.revision - 1, latest, undo_change,
                      &(struct undoing){instant, undone}))
        return true;
    undone_free(undone);
    step->keys->lacks_past = true;
    return false;
}

void undone_free(struct undone *undone)
{
    names_free(&undone->names);
    free(undone->rows.items);
    *undone = (struct undone){0};
}

struct key_state *view_key(struct step *step, struct bytes key, struct instant instant,
                           struct key_state *spare)
{
    struct undone undone;
    *spare = (struct key_state){0};
    if (!view_undo(step, (struct key_bounds){.first = key}, instant, &undone)) return spare;
    struct key_state *state = look_up_key(step, key);
    if (undone.rows.count > 0) {
        *spare = undone.rows.items[0].state;
        state = spare;
    }
    undone_free(&undone);
    if (state->is_present || instant.revision > step->timeline->at.blind_revision) return state;
    *spare = (struct key_state){0};
    return spare;
}

/* What every key within the bounds starts with. */
static struct bytes shared_prefix(struct key_bounds bounds)
{
    size_t size = 0,
           size_max = bounds_are_open(bounds) ? 0 : min_u64(bounds.first.size, bounds.end.size);
    while (size < size_max && bounds.first.data[size] == bounds.end.data[size]) size++;
    if (size < size_max && size + 1 == bounds.end.size &&
        bounds.first.data[size] + 1 == bounds.end.data[size])
        size++;
    return bytes_of(bounds.first.data, size);
}

/* Moves `key` to the next that may be present now, or from none to the first. */
static bool next_key(struct step *step, struct key_bounds bounds, struct bytes *key)
{
    struct key_store *keys = step->keys;
    bool is_first = key->size == 0;
    if (bounds.end.size == 0) {
        *key = bounds.first;
        return is_first && key->size > 0;
    }
    struct bytes next;
    bool is_found = is_first && keys->next_present(keys, bounds.first, *key, &next);
    if (!is_found &&
        !keys->next_present(keys, shared_prefix(bounds), is_first ? bounds.first : *key, &next))
        return false;
    struct buffer *cursor = &step->timeline->cursor;
    cursor->size = 0;
    buffer_put(cursor, next);
    *key = buffer_bytes(cursor);
    return key->size > 0 && !key_is_beyond(*key, bounds);
}

bool view_scan(struct step *step, struct key_bounds bounds, struct instant instant,
               row_visitor *visit, void *context)
{
    struct undone undone;
    if (!view_undo(step, bounds, instant, &undone)) return false;
    rows_sort(&undone.rows);
    struct bytes key = {0};
    bool has_key = next_key(step, bounds, &key);
    for (size_t at = 0; has_key || at < undone.rows.count;) {
        int order = !has_key ? 1 : -1;
        if (has_key && at < undone.rows.count)
            order = bytes_compare(key, undone.rows.items[at].key);
        if (order < 0) {
            const struct key_state *state = look_up_key(step, key);
            if (state->is_present) visit(context, key, state);
        } else {
            const struct row *row = &undone.rows.items[at++];
            if (row->state.is_present) visit(context, row->key, &row->state);
        }
        if (order <= 0) has_key = next_key(step, bounds, &key);
    }
    undone_free(&undone);
    return true;
}

static void count_afresh(struct step *step)
{
    struct key_counts *counts = &step->timeline->counts;
    key_counts_free(counts);
    for (struct bytes key = {0}; next_key(step, ALL_KEYS, &key);) key_counts_list_key(counts, key);
    key_counts_finish(counts);
}

/* Of the stretches from `first` up to `end`, as they were at the instant. */
static bool count_stretches(struct step *step, size_t first, size_t end, struct instant instant,
                            uint64_t *count)
{
    const struct key_counts *counts = &step->timeline->counts;
    struct undone undone;
    if (!view_undo(step, (struct key_bounds){counts->starts[first], counts->starts[end]}, instant,
                   &undone))
        return false;
    *count = key_counts_count_before(counts, end) - key_counts_count_before(counts, first);
    for (size_t i = 0; i < undone.rows.count; i++) {
        *count += undone.rows.items[i].state.is_present;
        *count -= look_up_key(step, undone.rows.items[i].key)->is_present;
    }
    undone_free(&undone);
    return true;
}

struct counted_visit {
    row_visitor *visit;
    void *context;
    uint64_t count;
};

static void count_and_visit(void *context, struct bytes key, const struct key_state *state)
{
    struct counted_visit *counted = context;
    counted->count++;
    counted->visit(counted->context, key, state);
}

/* Walks the two ends of the range, and leaves the stretches between them to their counts. */
static bool scan_ends(struct step *step, struct key_bounds bounds, struct instant instant,
                      uint64_t wanted, struct counted_visit *counted, uint64_t *unvisited_count)
{
    const struct key_counts *counts = &step->timeline->counts;
    size_t last =
        bounds_are_open(bounds) ? counts->count - 1 : key_counts_stretch_of(counts, bounds.end);
    for (size_t next = key_counts_stretch_of(counts, bounds.first) + 1; next < last; next++) {
        uint64_t before = key_counts_count_before(counts, next - 1);
        while (next + 1 < last &&
               counted->count + key_counts_count_before(counts, next) - before < wanted)
            next++;
        struct key_bounds head = {bounds.first, counts->starts[next]};
        if (!view_scan(step, head, instant, count_and_visit, counted)) return false;
        bounds.first = head.end;
        if (counted->count < wanted) continue;
        if (!count_stretches(step, next, last, instant, unvisited_count)) return false;
        bounds.first = counts->starts[last];
        break;
    }
    return view_scan(step, bounds, instant, count_and_visit, counted);
}

/* The counts are made afresh once the walks that they did not save have cost as much as that does.
 */
bool view_scan_start(struct step *step, struct key_bounds bounds, struct instant instant,
                     uint64_t wanted, row_visitor *visit, void *context, uint64_t *unvisited_count)
{
    struct key_counts *counts = &step->timeline->counts;
    if (bounds.end.size == 0 || may_lack_keys(step))
        return view_scan(step, bounds, instant, visit, context);
    if (counts->walked_count > counts->key_count && !step->keys->is_past) count_afresh(step);
    struct counted_visit counted = {visit, context, 0};
    bool ok = counts->count > 0
                  ? scan_ends(step, bounds, instant, wanted, &counted, unvisited_count)
                  : view_scan(step, bounds, instant, count_and_visit, &counted);
    uint64_t usual = wanted + (counts->count > 0 ? COUNT_WALK_USUAL : 0);
    counts->walked_count += counted.count - min_u64(counted.count, usual);
    return ok;
}
