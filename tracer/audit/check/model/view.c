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
