#include "tracer/audit/check/model/changes.h"

#include "proto/support/cursor.h"

#include <stdlib.h>

#define STATE_SIZE_MAX (1 + 16 + 5 * VARINT_SIZE_MAX)
#define CHANGE_OVERHEAD_MAX (5 * VARINT_SIZE_MAX + 2 * STATE_SIZE_MAX)
#define STATE_IS_PRESENT 128
_Static_assert(KNOWS_ALL < STATE_IS_PRESENT, "a state's flags are one byte");

static void put_state(struct buffer *out, const struct key_state *state,
                      const struct key_change *change)
{
    buffer_put_u8(out, (uint8_t)(state->knows | (state->is_present ? STATE_IS_PRESENT : 0)));
    if (!state->is_present) return;
    buffer_put_u64(out, state->value.high);
    buffer_put_u64(out, state->value.low);
    buffer_put_varint(out, change->position - state->version);
    buffer_put_varint(out, change->revision - state->mod_revision);
    buffer_put_varint(out, state->create_revision);
    buffer_put_varint(out, state->change_count);
    buffer_put_delta(out, (uint64_t)state->lease, 0);
}

static struct key_state read_state(struct cursor *in, const struct key_change *change)
{
    uint8_t flags = cursor_u8(in);
    struct key_state state = {.knows = flags & KNOWS_ALL, .is_present = flags >= STATE_IS_PRESENT};
    if (!state.is_present) return state;
    state.value.high = cursor_u64(in);
    state.value.low = cursor_u64(in);
    state.version = change->position - cursor_varint(in);
    state.mod_revision = (change->revision - cursor_varint(in)) & REVISION_MASK;
    state.create_revision = cursor_varint(in) & REVISION_MASK;
    state.change_count = cursor_varint(in);
    state.lease = (int64_t)cursor_delta(in, 0);
    return state;
}

/* A restored page may hold anything, so no offset is trusted. */
static struct cursor cursor_at(const struct change_page *page, size_t offset)
{
    offset = min_u64(offset, sizeof page->data);
    return cursor_over(bytes_of(page->data + offset, sizeof page->data - offset));
}

static struct bytes read_key(struct cursor *in)
{
    return cursor_take(in, cursor_bounded(in, KEY_SIZE_MAX));
}

static struct bytes key_at(const struct change_page *page, size_t offset)
{
    struct cursor in = cursor_at(page, offset);
    return read_key(&in);
}

/* All but the states, which follow at the cursor. */
static struct cursor read_heading(const struct page_summary *summary,
                                  const struct change_page *page, size_t offset,
                                  struct key_change *change)
{
    struct cursor in = cursor_at(page, offset);
    change->key = read_key(&in);
    change->revision = summary->first_revision + cursor_varint(&in);
    change->position = summary->first_position + cursor_varint(&in);
    change->step = cursor_bounded(&in, STEPS_MAX);
    return in;
}

struct held_page *changes_add_page(struct changes *changes)
{
    if (changes->end - changes->first == changes->capacity) {
        struct changes old = *changes;
        changes->capacity = max_u64(2 * old.capacity, 16);
        changes->pages = allocate_zeroed(changes->capacity, sizeof *changes->pages);
        for (uint64_t i = old.first; i < old.end; i++)
            *changes_page(changes, i) = *changes_page(&old, i);
        free(old.pages);
    }
    struct held_page *held = changes_page(changes, changes->end++);
    *held = (struct held_page){.page = allocate_zeroed(1, sizeof *held->page)};
    return held;
}

static uint16_t mark_of(struct bytes key)
{
    return key.size == 0 ? 0 : (uint16_t)(bytes_hash(key, 0) | 1);
}

static struct held_page *page_with_room(struct changes *changes, const struct key_change *change)
{
    if (changes->first_in_memory < changes->end) {
        struct held_page *last = changes_page(changes, changes->end - 1);
        if (last->summary.count < PAGE_CHANGES_MAX &&
            last->summary.size + change->key.size + CHANGE_OVERHEAD_MAX <= sizeof last->page->data)
            return last;
    }
    struct held_page *held = changes_add_page(changes);
    held->summary.first_revision = change->revision;
    held->summary.first_position = change->position;
    return held;
}

void changes_add(struct changes *changes, const struct key_change *change)
{
    REQUIRE(change->key.size <= KEY_SIZE_MAX);
    struct held_page *held = page_with_room(changes, change);
    struct page_summary *summary = &held->summary;
    /* It has room, so the buffer never grows. */
    struct buffer out = {held->page->data, summary->size, sizeof held->page->data};
    buffer_put_sized(&out, change->key);
    buffer_put_varint(&out, change->revision - summary->first_revision);
    buffer_put_varint(&out, change->position - summary->first_position);
    buffer_put_varint(&out, change->step);
    put_state(&out, &change->before, change);
    put_state(&out, &change->after, change);
    held->page->marks[summary->count] = mark_of(change->key);
    held->page->in_order[summary->count++] = (uint16_t)summary->size;
    summary->size = (uint32_t)out.size;
    summary->last_revision = change->revision;
    summary->is_sorted = false;
}

struct placed_key {
    struct bytes key;
    uint16_t offset;
};

static int compare_placed_keys(const void *a, const void *b)
{
    return bytes_compare(((const struct placed_key *)a)->key, ((const struct placed_key *)b)->key);
}

static void sort_page(struct held_page *held)
{
    if (held->summary.is_sorted) return;
    struct change_page *page = held->page;
    struct placed_key keys[PAGE_CHANGES_MAX];
    for (size_t i = 0; i < held->summary.count; i++)
        keys[i] = (struct placed_key){key_at(page, page->in_order[i]), page->in_order[i]};
    qsort(keys, held->summary.count, sizeof *keys, compare_placed_keys);
    for (size_t i = 0; i < held->summary.count; i++) page->by_key[i] = keys[i].offset;
    held->summary.is_sorted = true;
}

static uint64_t spill_offset(const struct changes *changes, uint64_t number)
{
    return number % changes->spill.page_count * sizeof(struct change_page);
}

const struct change_page *changes_load(struct changes *changes, uint64_t number)
{
    REQUIRE(changes->first <= number && number < changes->end);
    if (number >= changes->first_in_memory) return changes_page(changes, number)->page;
    if (changes->loaded_number == number + 1) return changes->loaded;
    if (changes->loaded == NULL) changes->loaded = allocate(sizeof *changes->loaded);
    bool is_read = changes->spill.read(changes->spill.context, spill_offset(changes, number),
                                       (uint8_t *)changes->loaded, sizeof *changes->loaded);
    changes->loaded_number = is_read ? number + 1 : 0;
    return is_read ? changes->loaded : NULL;
}

static void drop_spilled(struct changes *changes)
{
    REQUIRE(changes->first < changes->first_in_memory);
    changes->kept_after = changes_page(changes, changes->first++)->summary.last_revision;
}

void changes_evict(struct changes *changes, uint64_t compacted)
{
    REQUIRE(changes->first_in_memory < changes->end);
    uint64_t number = changes->first_in_memory++;
    struct held_page *held = changes_page(changes, number);
    while (changes->first <= number &&
           (number - changes->first >= changes->spill.page_count ||
            changes_page(changes, changes->first)->summary.last_revision < compacted))
        drop_spilled(changes);
    if (changes->first <= number) {
        if (changes->was_searched) sort_page(held);
        if (!changes->spill.write(changes->spill.context, spill_offset(changes, number),
                                  bytes_of(held->page, sizeof *held->page))) {
            while (changes->first <= number) drop_spilled(changes);
        }
    }
    free(held->page);
    held->page = NULL;
}

struct search {
    struct key_bounds bounds;
    uint16_t mark; /* 0 unless the bounds are one key. */
    uint64_t after, through;
    change_visitor *visit;
    void *context;
};

/* How many of the page's changes are of revisions up to `revision`, and at positions likewise. */
static size_t count_through(const struct page_summary *summary, const struct change_page *page,
                            uint64_t revision, uint64_t position)
{
    size_t low = 0;
    for (size_t high = summary->count; low < high;) {
        size_t middle = (low + high) / 2;
        struct key_change change;
        read_heading(summary, page, page->in_order[middle], &change);
        if (change.revision <= revision && change.position <= position) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

static int compare_offsets(const void *a, const void *b)
{
    return *(const uint16_t *)a - *(const uint16_t *)b;
}

/* Gives the offsets, in order, of the changes with no key or with one within the bounds. */
static size_t select_by_key(const struct page_summary *summary, const struct change_page *page,
                            struct key_bounds bounds, uint16_t *offsets)
{
    size_t low = 0, count = 0;
    while (low < summary->count && key_at(page, page->by_key[low]).size == 0)
        offsets[count++] = page->by_key[low++];
    for (size_t high = summary->count; low < high;) {
        size_t middle = (low + high) / 2;
        if (bytes_compare(key_at(page, page->by_key[middle]), bounds.first) < 0) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    while (low < summary->count && !key_is_beyond(key_at(page, page->by_key[low]), bounds))
        offsets[count++] = page->by_key[low++];
    qsort(offsets, count, sizeof *offsets, compare_offsets);
    return count;
}

/* The same for one key, among the changes from `first` up to `end`. It may give others too. */
static size_t select_by_mark(const struct change_page *page, size_t first, size_t end,
                             uint16_t mark, uint16_t *offsets)
{
    enum { GROUP = 32 }; /* The compiler compares a whole one at once. */
    _Static_assert(PAGE_CHANGES_MAX % GROUP == 0, "a group lies within the page");
    size_t count = 0;
    for (size_t group = first / GROUP * GROUP; group < end; group += GROUP) {
        const uint16_t *marks = page->marks + group;
        uint16_t matches = 0;
        for (size_t i = 0; i < GROUP; i++) matches |= (marks[i] == mark) | (marks[i] == 0);
        for (size_t at = max_u64(group, first); matches && at < min_u64(group + GROUP, end); at++) {
            if (page->marks[at] == mark || page->marks[at] == 0)
                offsets[count++] = page->in_order[at];
        }
    }
    return count;
}

static bool visit_page(const struct page_summary *summary, const struct change_page *page,
                       const struct search *search)
{
    uint16_t selected[PAGE_CHANGES_MAX];
    const uint16_t *offsets = page->in_order;
    size_t at = 0, end = summary->count;
    if (search->after >= summary->first_revision)
        at = count_through(summary, page, search->after, UINT64_MAX);
    if (search->through < summary->last_revision)
        end = count_through(summary, page, search->through, UINT64_MAX);
    const size_t scan_max = 16; /* About what a search by key costs. */
    if (search->mark != 0) {
        offsets = selected;
        end = select_by_mark(page, at, end, search->mark, selected);
        at = 0;
    } else if (summary->is_sorted && end > at + scan_max) {
        offsets = selected;
        at = 0;
        end = select_by_key(summary, page, search->bounds, selected);
    }
    for (; at < end; at++) {
        struct bytes key = key_at(page, offsets[at]);
        if (key.size > 0 && !key_is_within(key, search->bounds)) continue;
        struct key_change change;
        struct cursor in = read_heading(summary, page, offsets[at], &change);
        if (change.revision <= search->after || change.revision > search->through) continue;
        change.before = read_state(&in, &change);
        change.after = read_state(&in, &change);
        if (!search->visit(search->context, &change)) return false;
    }
    return true;
}

/* The number after the last page that begins at or before both the revision and the position. */
static uint64_t pages_through(const struct changes *changes, uint64_t revision, uint64_t position)
{
    uint64_t low = changes->first;
    for (uint64_t high = changes->end; low < high;) {
        uint64_t middle = low + (high - low) / 2;
        const struct page_summary *summary = &changes_page(changes, middle)->summary;
        if (summary->first_revision <= revision && summary->first_position <= position) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

bool changes_visit(struct changes *changes, struct key_bounds bounds, uint64_t after,
                   uint64_t through, change_visitor *visit, void *context)
{
    if (after >= through) return true;
    if (after < changes->kept_after) return false;
    const struct search search = {
        bounds, bounds.end.size == 0 ? mark_of(bounds.first) : 0, after, through, visit, context};
    uint64_t number = max_u64(pages_through(changes, after, UINT64_MAX), changes->first + 1) - 1;
    for (; number < changes->end; number++) {
        struct held_page *held = changes_page(changes, number);
        if (held->summary.first_revision > through) break;
        if (held->summary.last_revision <= after) continue;
        if (search.mark == 0 && held->page != NULL && number + 1 < changes->end) {
            changes->was_searched = true;
            sort_page(held);
        }
        const struct change_page *page = changes_load(changes, number);
        if (page == NULL) return false;
        if (!visit_page(&held->summary, page, &search)) break;
    }
    return true;
}

/* All zeroes if there is none. */
static struct key_change last_through(struct changes *changes, uint64_t revision, uint64_t position)
{
    struct key_change change = {0};
    uint64_t end = pages_through(changes, revision, position);
    const struct change_page *page = end > changes->first ? changes_load(changes, end - 1) : NULL;
    if (page == NULL) return change;
    const struct page_summary *summary = &changes_page(changes, end - 1)->summary;
    size_t count = count_through(summary, page, revision, position);
    if (count > 0) read_heading(summary, page, page->in_order[count - 1], &change);
    return change;
}

uint64_t changes_revision_at(struct changes *changes, uint64_t position)
{
    return last_through(changes, UINT64_MAX, position).revision;
}

uint64_t changes_position_of(struct changes *changes, uint64_t revision)
{
    return last_through(changes, revision, UINT64_MAX).position;
}

void changes_clear(struct changes *changes, uint64_t kept_after)
{
    while (changes->first_in_memory < changes->end)
        free(changes_page(changes, changes->first_in_memory++)->page);
    changes->first = changes->end;
    changes->kept_after = kept_after;
}

void changes_free(struct changes *changes)
{
    changes_clear(changes, 0);
    free(changes->pages);
    free(changes->loaded);
    *changes = (struct changes){0};
}
