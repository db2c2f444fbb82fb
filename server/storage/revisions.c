/* The history as the cores see it. A point is turned into the number of the first change after it.
 * A key with no change from there on is as it is now, and any other is as that change found it. */
#include "server/storage/state_internal.h"

#include "proto/support/table_memory.h"
#include "server/core/settings.h"

/* Of passing a change in a count, and of comparing its key with the range. */
#define CHANGE_WORK (KEY_WORK / 32)
#define COMPARISON_WORK (KEY_WORK / 4)

/* A long scan fetches the record of the key that is so far ahead. */
#define SCAN_LOOKAHEAD 6

static struct state *state_of(struct revisions *revisions)
{
    return CONTAINER_OF(revisions, struct state, revisions);
}

static struct table_history *history_of(struct revisions *revisions)
{
    return &state_of(revisions)->tables[TABLE_RAFT]->history;
}

void state_publish_revisions(struct state *state)
{
    const struct revision_marks *marks = &state->tables[TABLE_RAFT]->history.marks;
    state->revisions.current = marks->current;
    state->revisions.compacted = marks->compacted;
    state->revisions.was_compacted = marks->was_compacted;
    state->revisions.imported = marks->imported;
    state->revisions.is_importing = marks->is_importing;
}

static void begin(struct revisions *revisions)
{
    REQUIRE(revisions->current == 0);
    revisions->current = history_of(revisions)->marks.current = 1;
}

static void commit(struct revisions *revisions)
{
    if (revisions->open_count == 0) return;
    history_of(revisions)->marks.current = ++revisions->current;
    revisions->open_count = 0;
}

static void compact(struct revisions *revisions, uint64_t revision)
{
    REQUIRE(revisions->current != 0);
    REQUIRE(revision >= revisions->compacted && revision <= revisions->current);
    history_of(revisions)->marks.compacted = revision;
    history_of(revisions)->marks.was_compacted = true;
    state_publish_revisions(state_of(revisions));
}

static void import(struct revisions *revisions, uint64_t revision, bool is_finished)
{
    struct table_history *history = history_of(revisions);
    REQUIRE(revisions->current != 0 && revision >= revisions->current);
    REQUIRE(history->changes.first == history->changes.end);
    history->marks = (struct revision_marks){revision, revision, true, revision, !is_finished};
    state_publish_revisions(state_of(revisions));
}

static uint64_t oldest_within(struct revisions *revisions, uint64_t size)
{
    return history_oldest_within(history_of(revisions), size);
}

static uint64_t number_after(struct revisions *revisions, struct point point)
{
    const struct change_list *changes = &history_of(revisions)->changes;
    if (point.revision >= revisions->current)
        return changes->end - revisions->open_count + min_u64(point.changes, revisions->open_count);
    uint64_t start = change_list_after(changes, point.revision);
    bool is_within =
        point.changes == 0 ||
        (point.changes <= changes->end - start &&
         change_at(changes, start + point.changes - 1)->revision == point.revision + 1);
    return is_within ? start + point.changes : change_list_after(changes, point.revision + 1);
}

static uint64_t cut_at(struct revisions *revisions, struct point point)
{
    REQUIRE(point.revision >= revisions->compacted && point.revision <= revisions->current);
    return number_after(revisions, point);
}

/* False if the key was missing before change number `cut`, and after damage. */
static bool read_before(struct revisions *revisions, const struct index_entry *entry, uint64_t cut,
                        bool with_value, struct cell *cell)
{
    struct state *state = state_of(revisions);
    const struct table_history *history = history_of(revisions);
    uint64_t number = history_first_change(history, entry, cut);
    struct place place =
        number != 0 ? change_at(&history->changes, number)->replaced : entry_place(entry);
    if (place.block == NULL) return false;
    if (history_read(place, index_key(entry), with_value, state->database, cell, &state->failure))
        return true;
    state->failed = true;
    return false;
}

static bool get(struct revisions *revisions, struct point at, struct bytes key, bool with_value,
                struct cell *cell)
{
    const struct state_table *table = state_of(revisions)->tables[TABLE_RAFT];
    const struct index_entry *entry = history_find(table, key, index_hash(&table->index, key));
    if (entry != NULL && read_before(revisions, entry, cut_at(revisions, at), with_value, cell))
        return true;
    *cell = (struct cell){0};
    return false;
}

/* One index, as a scan goes through it. */
struct lane {
    struct index_cursor cursor;
    const struct index_entry *entry;
};

static void start_lane(struct lane *lane, const struct index *index, struct key_range range,
                       bool is_descending, struct bytes beyond)
{
    if (!is_descending) {
        lane->entry = beyond.size > 0 && bytes_compare(beyond, range.first) >= 0
                          ? index_first_after(index, beyond, &lane->cursor)
                          : index_first_from(index, range.first, &lane->cursor);
    } else if (beyond.size > 0 && !key_range_ends_before(range, beyond)) {
        lane->entry = index_last_before(index, beyond, &lane->cursor);
    } else if (range.is_one_key) {
        lane->entry = index_first_from(index, range.first, &lane->cursor);
    } else {
        lane->entry = index_last_before(index, range.end, &lane->cursor);
    }
}

static void advance_lane(struct lane *lane, bool is_descending)
{
    lane->entry = is_descending ? index_previous(&lane->cursor) : index_next(&lane->cursor);
}

static void fetch_ahead(struct lane *ahead, bool is_descending, bool with_value)
{
    if (ahead->entry != NULL) advance_lane(ahead, is_descending);
    if (ahead->entry == NULL) return;
    const struct index_entry *entry = ahead->entry;
    prefetch_bytes(bytes_of(entry->block->data + entry->offset,
                            with_value ? entry->size : STATE_RECORD_HEADER_SIZE));
}

static void scan(struct revisions *revisions, struct point at, struct key_range range,
                 bool is_descending, struct bytes beyond, bool with_value, cell_visitor *visit,
                 void *context)
{
    const struct state_table *table = state_of(revisions)->tables[TABLE_RAFT];
    uint64_t cut = cut_at(revisions, at);
    struct lane live, deleted;
    start_lane(&live, &table->index, range, is_descending, beyond);
    deleted.entry = NULL;
    if (cut < table->history.changes.end)
        start_lane(&deleted, &table->history.deleted, range, is_descending, beyond);
    struct lane ahead = live;
    for (size_t i = 1; i < SCAN_LOOKAHEAD; i++) fetch_ahead(&ahead, is_descending, with_value);
    while (live.entry != NULL || deleted.entry != NULL) {
        bool is_live =
            deleted.entry == NULL ||
            (live.entry != NULL &&
             (bytes_compare(index_key(live.entry), index_key(deleted.entry)) > 0) == is_descending);
        struct lane *lane = is_live ? &live : &deleted;
        struct bytes key = index_key(lane->entry);
        if (!key_range_has(range, key)) {
            lane->entry = NULL;
            continue;
        }
        if (is_live) fetch_ahead(&ahead, is_descending, with_value);
        struct cell cell;
        bool is_there = read_before(revisions, lane->entry, cut, with_value, &cell);
        if (!visit(context, key, is_there ? &cell : NULL)) return;
        advance_lane(lane, is_descending);
    }
}

static uint64_t count_now(const struct index *index, struct key_range range)
{
    if (key_range_is_empty(range)) return 0;
    if (range.is_one_key)
        return index_find(index, range.first, index_hash(index, range.first)) != NULL;
    uint64_t end = range.end.size > 0 ? index_count_before(index, range.end) : index->count;
    return end - index_count_before(index, range.first);
}

static bool count(struct revisions *revisions, struct point at, struct key_range range,
                  size_t *work, uint64_t *result)
{
    const struct state_table *table = state_of(revisions)->tables[TABLE_RAFT];
    const struct change_list *changes = &table->history.changes;
    uint64_t number = cut_at(revisions, at);
    if (changes->end - number > *work / CHANGE_WORK) return false;
    *work -= (changes->end - number) * CHANGE_WORK;
    uint64_t total = count_now(&table->index, range);
    for (; number < changes->end; number++) {
        const struct change *change = change_at(changes, number);
        if (change->kind == CHANGE_UPDATE) continue;
        if (*work < COMPARISON_WORK) return false;
        *work -= COMPARISON_WORK;
        if (key_range_has(range, change_key(change)))
            total = change->kind == CHANGE_DELETE ? total + 1 : total - 1;
    }
    *work -= min_u64(*work, KEY_WORK);
    *result = total;
    return true;
}

/* A key from a file is checked, since a damaged one could hide its change from a watch. */
static bool read_change_at(struct revisions *revisions, const struct change *change,
                           bool with_value, struct cell *cell)
{
    struct state *state = state_of(revisions);
    if (history_read_change(change, with_value, state->database, cell, &state->failure))
        return true;
    state->failed = true;
    *cell = (struct cell){.deleted = true, .mod_revision = change->revision};
    return false;
}

static void scan_changes(struct revisions *revisions, struct point from, change_visitor *visit,
                         void *context)
{
    REQUIRE(from.revision + 1 >= revisions->compacted);
    const struct change_list *changes = &history_of(revisions)->changes;
    uint64_t end = changes->end - revisions->open_count;
    struct point after = from;
    for (uint64_t number = number_after(revisions, from); number < end; number++) {
        const struct change *change = change_at(changes, number);
        if (change->revision != after.revision + 1) after = (struct point){change->revision - 1, 0};
        after.changes++;
        struct cell cell;
        if (change->block->file != NULL) read_change_at(revisions, change, false, &cell);
        if (!visit(context, change_key(change), after)) return;
    }
}

static void read_change(struct revisions *revisions, struct point after, bool with_value,
                        struct cell *cell)
{
    REQUIRE(after.changes > 0 && after.revision + 1 >= revisions->compacted);
    const struct change *change =
        change_at(&history_of(revisions)->changes, number_after(revisions, after) - 1);
    REQUIRE(change->revision == after.revision + 1);
    read_change_at(revisions, change, with_value, cell);
}

void state_init_revisions(struct state *state)
{
    state->revisions = (struct revisions){
        .begin = begin,
        .commit = commit,
        .compact = compact,
        .import = import,
        .oldest_within = oldest_within,
        .get = get,
        .scan = scan,
        .count = count,
        .scan_changes = scan_changes,
        .read_change = read_change,
    };
    state->keyspace.revisions = &state->revisions;
}
