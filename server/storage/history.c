#include "server/storage/history.h"

/* Among a million changes, a read then takes at most 64 leaps, and some steps within one epoch. */
#define CHANGES_PER_EPOCH 16384

/* Taking a key out of an index costs about as much as letting go of so many changes. */
#define TRIM_COST_OF_DELETE 16

static uint64_t change_weight(const struct change *change)
{
    return CHANGE_OVERHEAD + (uint64_t)change->replaced.size;
}

static void add_weight(struct table_history *history, uint64_t number, const struct change *change)
{
    (*change_list_slot(&history->changes, number))->weight += change_weight(change);
    history->past_size += change->replaced.size;
}

static void remove_weight(struct table_history *history, uint64_t number,
                          const struct change *change)
{
    (*change_list_slot(&history->changes, number))->weight -= change_weight(change);
    history->past_size -= change->replaced.size;
}

struct index_entry *history_find(const struct state_table *table, struct bytes key, uint64_t hash)
{
    struct index_entry *entry = index_find(&table->index, key, hash);
    return entry != NULL ? entry : index_find(&table->history.deleted, key, hash);
}

/* Returns the key's entry, in the index where the change leaves it. */
static struct index_entry *file_entry(struct state_table *table, struct index_entry *entry,
                                      struct bytes key, uint64_t hash, bool is_delete)
{
    struct index *deleted = &table->history.deleted;
    if (entry != NULL) {
        if (!is_delete) return entry;
        index_unlink(&table->index, entry, hash);
    } else if (deleted->count > 0 && (entry = index_find(deleted, key, hash)) != NULL) {
        index_unlink(deleted, entry, hash);
    } else {
        entry = index_new_entry(&table->index, key);
    }
    index_link(is_delete ? deleted : &table->index, entry, hash);
    return entry;
}

static void link_back(const struct change_list *changes, struct change *change, uint64_t number,
                      uint64_t previous)
{
    if (previous < changes->first) return;
    change->previous = change->leap = (uint32_t)(number - previous);
    if (previous / CHANGES_PER_EPOCH != number / CHANGES_PER_EPOCH) return;
    uint32_t leap = change_at(changes, previous)->leap;
    change->leap = leap != 0 && previous - leap >= changes->first ? change->previous + leap : 0;
}

void history_enter(struct state_table *table, struct index_entry *entry, struct bytes key,
                   uint64_t hash, const struct cell *cell, struct place place)
{
    struct table_history *history = &table->history;
    entry = file_entry(table, entry, key, hash, cell->deleted);
    uint64_t number = history->changes.end;
    struct change *change = change_list_add(&history->changes);
    *change = (struct change){
        .revision = cell->mod_revision,
        .replaced = entry_place(entry),
        .block = place.block,
        .offset = place.offset,
        .key_size = (uint16_t)key.size,
        .kind = cell->deleted             ? CHANGE_DELETE
                : cell->change_count == 1 ? CHANGE_CREATE
                                          : CHANGE_UPDATE,
    };
    link_back(&history->changes, change, number, entry->last_change);
    table->live_size -= change->replaced.size;
    /* A load can meet a dead record whose erasure reclaim has dropped, since the key was back. */
    if (change->kind == CHANGE_CREATE) {
        place_release(change->replaced);
        change->replaced = (struct place){0};
    }
    add_weight(history, number, change);

    place.block->last_change = entry->last_change = number;
    entry->version = cell->version;
    if (cell->deleted) {
        place_note_erasure(place);
        place = (struct place){0};
    }
    table_point_at(table, entry, place);
}

void history_put(struct state_table *table, struct index_entry *entry, struct bytes key,
                 uint64_t hash, const struct cell *cell)
{
    struct place place = table_append(table, state_record_size(key, cell));
    state_record_write(place_writable(place), key, cell);
    history_enter(table, entry, key, hash, cell, place);
}

void history_move_replaced(struct state_table *table, uint64_t number, struct place place)
{
    struct table_history *history = &table->history;
    struct change *change = change_at(&history->changes, number);
    REQUIRE(number >= history->released && change->kind != CHANGE_CREATE);
    remove_weight(history, number, change);
    place_release(change->replaced);
    change->replaced = place;
    place_retain(place);
    add_weight(history, number, change);
}

uint64_t history_first_change(const struct table_history *history, const struct index_entry *entry,
                              uint64_t from)
{
    uint64_t number = entry->last_change;
    if (number < from) return 0;
    for (;;) {
        const struct change *change = change_at(&history->changes, number);
        if (change->leap != 0 && number - change->leap >= from) {
            number -= change->leap;
        } else if (change->previous != 0 && number - change->previous >= from) {
            number -= change->previous;
        } else {
            return number;
        }
    }
}

uint64_t history_oldest_within(const struct table_history *history, uint64_t size)
{
    const struct change_list *changes = &history->changes;
    uint64_t number = history->released;
    uint64_t rest = history->past_size + (changes->end - number) * CHANGE_OVERHEAD;
    if (rest <= size) return history->marks.compacted;
    for (uint64_t weight; rest - (weight = (*change_list_slot(changes, number))->weight) > size;) {
        rest -= weight;
        number += CHANGES_PER_CHUNK - number % CHANGES_PER_CHUNK;
    }
    while ((rest -= change_weight(change_at(changes, number))) > size) number++;
    return min_u64(max_u64(change_at(changes, number)->revision, history->marks.compacted),
                   history->marks.current);
}

static void hold_block(struct state_block *block, uint64_t number, struct history_hold hold)
{
    if (block != NULL && number < hold.end) block->held_by = max_u64(block->held_by, hold.serial);
}

/* No read goes back to before this change any more. Returns the cost. */
static size_t release_next(struct state_table *table, struct history_hold hold)
{
    struct table_history *history = &table->history;
    uint64_t number = history->released++;
    const struct change *change = change_at(&history->changes, number);
    remove_weight(history, number, change);
    place_release(change->replaced);
    hold_block(change->replaced.block, number, hold);
    if (change->kind != CHANGE_DELETE) return 1;
    uint64_t hash = index_hash(&table->index, change_key(change));
    struct index_entry *entry = index_find(&history->deleted, change_key(change), hash);
    if (entry != NULL && entry->last_change == number) {
        index_unlink(&history->deleted, entry, hash);
        index_free_entry(&table->index, entry);
    }
    return TRIM_COST_OF_DELETE;
}

bool history_trim(struct state_table *table, size_t count, struct history_hold hold)
{
    struct table_history *history = &table->history;
    struct change_list *changes = &history->changes;
    uint64_t compacted = history->marks.compacted;
    size_t cost = 0;
    while (cost < count) {
        if (changes->first < history->released &&
            change_at(changes, changes->first)->revision < compacted) {
            hold_block(change_at(changes, changes->first)->block, changes->first, hold);
            change_list_drop_first(changes);
            cost++;
        } else if (history->released < changes->end &&
                   change_at(changes, history->released)->revision <= compacted) {
            cost += release_next(table, hold);
        } else {
            break;
        }
    }
    return cost > 0;
}

bool history_read(struct place place, struct bytes key, bool with_value,
                  const struct database *database, struct cell *cell, struct error *error)
{
    if (!place_read(place, key, with_value, database, cell, error)) return false;
    if (cell->mod_revision == 0)
        cell->create_revision = cell->mod_revision = cell->change_count = 1;
    return true;
}

bool history_read_change(const struct change *change, bool with_value,
                         const struct database *database, struct cell *cell, struct error *error)
{
    struct place rest = {change->block, change->offset, change->block->size - change->offset};
    return place_read(rest, change_key(change), with_value, database, cell, error) &&
           (cell->mod_revision == change->revision || place_report_damage(rest, database, error));
}

bool revision_marks_admit(const struct revision_marks *marks, uint64_t last, uint64_t revision)
{
    if (revision > marks->current) return false;
    return last == 0 ? revision == first_kept_revision(marks)
                     : revision == last || revision == last + 1;
}

bool revision_marks_end_at(const struct revision_marks *marks, uint64_t last)
{
    return last == marks->current || (last == 0 && marks->current == base_revision(marks));
}
