/* Giving the space of dead records back. Reclaim takes the file with the largest share of them, and
 * appends what is still needed of it again. The next checkpoint then drops the file.
 *
 * A live record is needed. So is an erasure, while its key is absent and an older file might still
 * have a record of that key. Erasures therefore end only in the oldest file, and when they pile up,
 * that file is taken whatever it holds.
 *
 * A file with a change that the history keeps is not taken. An older record that such a change
 * replaced is needed too, and its copy is marked, so that a load does not take it for the newest.
 */
#include "server/storage/state_internal.h"

/* A file is taken when one part in so many is dead. With 2, a byte that is written costs at most
 * one more that is copied, and the files come to about twice the live data at most. */
#define DEAD_SHARE 2
#define ERASURE_SHARE 4
#define SHARE_WHEN_SHORT 32

/* Under load more of a file is about to die, and waiting for that saves most of the copying. So
 * until its table is twice the live data, a file then waits until only one part in so many lives.
 * The load is the bytes changed in about the last LOAD_TICKS. */
#define LIVE_SHARE_UNDER_LOAD 8
#define LOAD_TICKS 128
#define LOAD_MIN (2 * MIB)

#define QUIET_SIZE_PER_TICK (16 * KIB)

/* Work is counted in bytes copied, and looking a record up counts as so many. Each byte of changes
 * earns more work than it causes, so reclaim keeps up with any load, in step with it. */
#define WORK_PER_RECORD 32
#define WORK_PER_CHANGED_BYTE 4
#define WORK_PER_TICK (512 * KIB)
#define STEP_WORK_MIN (32 * KIB)
#define STEP_WORK_USUAL MIB
#define STEP_WORK_MAX (4 * MIB)
#define CREDIT_MAX (256 * MIB)

/* In changes: see `history_trim`. Each byte of changes earns more than it will cost. */
#define TRIM_STEP 16384
#define TRIM_PER_TICK 131072
#define CHANGED_BYTES_PER_TRIM 2

#define CHANGES_PER_SWEEP 512
#define WORK_PER_CHANGE 2

static const struct state_file *oldest_file(const struct state_table *table)
{
    for (size_t i = 0; i < table->files.count; i++) {
        if (table->files.items[i]->stage != FILE_EMPTIED) return table->files.items[i];
    }
    return NULL;
}

static uint64_t needed_size(const struct state_file *file, bool is_oldest)
{
    return file->live_size + (is_oldest ? 0 : file->erasure_size);
}

static uint64_t room_to_copy(const struct state *state, const struct state_file *file,
                             uint64_t size)
{
    if (size == 0) return 0;
    uint64_t pages = file->blocks.count + 2 * (uint64_t)DATABASE_FILE_PAGES;
    return size + size / 32 + pages * state->database->page_size;
}

uint64_t state_reclaim_need(const struct state *state)
{
    uint64_t need = 0;
    for (size_t table = 0; table < TABLE_COUNT; table++) {
        const struct file_list *files = &state->tables[table]->files;
        for (size_t i = 0; i < files->count; i++) {
            const struct state_file *file = files->items[i];
            need = max_u64(need, room_to_copy(state, file, needed_size(file, false)));
        }
    }
    return need;
}

struct census {
    uint64_t size, live_size, erasure_size;
};

static struct census take_census(const struct state_table *table)
{
    struct census census = {0};
    for (size_t i = 0; i < table->files.count; i++) {
        const struct state_file *file = table->files.items[i];
        if (file->stage == FILE_EMPTIED) continue;
        census.size += file->size;
        census.live_size += file->live_size;
        if (!history_pins(table, file)) census.erasure_size += file->erasure_size;
    }
    return census;
}

static bool is_due(const struct state *state, const struct census *census,
                   const struct state_file *file, bool is_oldest)
{
    uint64_t needed = needed_size(file, is_oldest);
    uint64_t dead = file->size - needed;
    bool is_short = state->is_short_of_room;
    if (is_oldest &&
        census->erasure_size * (is_short ? SHARE_WHEN_SHORT : ERASURE_SHARE) > census->size)
        return true;
    if (is_short) return dead * SHARE_WHEN_SHORT >= file->size;
    bool can_wait =
        state->reclaim.load >= LOAD_MIN && census->size < DEAD_SHARE * census->live_size;
    return can_wait ? needed * LIVE_SHARE_UNDER_LOAD <= file->size
                    : dead * DEAD_SHARE >= file->size;
}

struct choice {
    struct state_table *table;
    struct state_file *file;
    uint64_t dead_permille;
};

static void consider_table(const struct state *state, struct state_table *table, uint64_t room,
                           struct choice *best)
{
    const struct state_file *oldest = oldest_file(table);
    struct census census = take_census(table);
    for (size_t i = 0; i < table->files.count; i++) {
        struct state_file *file = table->files.items[i];
        uint64_t needed = needed_size(file, file == oldest);
        if (file->stage != FILE_IN_USE || history_pins(table, file) ||
            !is_due(state, &census, file, file == oldest) ||
            room_to_copy(state, file, needed) > room)
            continue;
        uint64_t dead_permille = (file->size - needed) * 1000 / file->size;
        if (best->file == NULL || dead_permille > best->dead_permille)
            *best = (struct choice){table, file, dead_permille};
    }
}

static bool choose_file(struct state *state)
{
    uint64_t room = state->room - min_u64(state->room, state_checkpoint_need(state));
    struct choice best = {0};
    for (size_t i = 0; i < TABLE_COUNT; i++) consider_table(state, state->tables[i], room, &best);
    if (best.file == NULL) return false;
    struct reclaim *reclaim = &state->reclaim;
    best.file->stage = FILE_RECLAIMING;
    reclaim->table = best.table;
    reclaim->file = best.file;
    reclaim->block = reclaim->offset = reclaim->change = 0;
    return true;
}

static void report_damage(struct state *state)
{
    state_file_report_damage(state->reclaim.file, state->database, "a record's checksum is wrong",
                             &state->failure);
    state->failed = true;
}

/* Returns the work that it took. */
static uint64_t carry_group_over(struct state *state, const struct state_block *block,
                                 bool is_oldest)
{
    struct state_table *table = state->reclaim.table;
    struct record_group group;
    if (table_read_group(table, block, &state->reclaim.offset, &group) != RECORD_READ)
        report_damage(state);
    uint64_t work = group.count * WORK_PER_RECORD;
    for (size_t i = 0; i < group.count && !state->failed; i++) {
        const struct state_record *record = &group.records[i];
        struct index_entry *entry = index_find(&table->index, record->key, group.hashes[i]);
        bool is_live = entry != NULL && entry->block == block &&
                       block->data + entry->offset == record->whole.data;
        /* Damage could hide an erasure, so a block that has some is checked throughout. */
        if ((is_live || block->erasure_size > 0) && !state_record_is_sound(record)) {
            report_damage(state);
        } else if (record->is_erasure ? entry == NULL && !is_oldest : is_live) {
            table_carry_over(table, entry, record);
            work += record->whole.size;
        }
    }
    return work;
}

static void carry_replaced_over(struct state *state, uint64_t number, const struct change *change)
{
    struct state_table *table = state->reclaim.table;
    struct place old = change->replaced;
    struct state_record record;
    if (state_record_read(bytes_of(old.block->data + old.offset, old.size), &record) !=
            RECORD_READ ||
        !state_record_is_sound(&record)) {
        report_damage(state);
        return;
    }
    struct place place = table_append(table, state_record_past_size(&record));
    state_record_write_past(place_writable(place), &record, change->revision);
    history_move_replaced(table, number, place);
}

/* What is left in the file after its live records are those that changes have replaced. Asking for
 * each dead record whether it is one would walk a busy key's changes again and again. */
static uint64_t sweep_history(struct state *state)
{
    struct reclaim *reclaim = &state->reclaim;
    const struct table_history *history = &reclaim->table->history;
    reclaim->change = max_u64(reclaim->change, history->released);
    if (reclaim->change == history->changes.end)
        report_damage(state); /* A record's key has changed under its entry. */
    uint64_t end = min_u64(reclaim->change + CHANGES_PER_SWEEP, history->changes.end);
    uint64_t work = 0;
    for (; reclaim->change < end && work < STEP_WORK_MIN && !state->failed; reclaim->change++) {
        const struct change *change = change_at(&history->changes, reclaim->change);
        work += WORK_PER_CHANGE;
        if (change->replaced.block == NULL || change->replaced.block->file != reclaim->file)
            continue;
        work += WORK_PER_RECORD + change->replaced.size;
        carry_replaced_over(state, reclaim->change, change);
    }
    return work;
}

static uint64_t advance(struct state *state)
{
    struct reclaim *reclaim = &state->reclaim;
    struct state_file *file = reclaim->file;
    if (reclaim->block == file->blocks.count) {
        if (file->live_size > 0) return sweep_history(state);
        file->stage = FILE_EMPTIED;
        state->emptied_count++;
        reclaim->file = NULL;
        return STEP_WORK_MIN; /* For choosing the next. */
    }
    const struct state_block *block = file->blocks.items[reclaim->block];
    bool is_oldest = file == oldest_file(reclaim->table);
    if (reclaim->offset < block->size &&
        (block->live_size > 0 || (block->erasure_size > 0 && !is_oldest)))
        return carry_group_over(state, block, is_oldest);
    reclaim->block++;
    reclaim->offset = 0;
    return WORK_PER_RECORD;
}

static uint64_t appended_size(const struct state *state)
{
    uint64_t size = 0;
    for (size_t i = 0; i < TABLE_COUNT; i++) size += state->tables[i]->appended_size;
    return size;
}

static void earn(struct reclaim *reclaim, uint64_t work)
{
    reclaim->credit = min_u64(reclaim->credit + work, CREDIT_MAX);
}

static void trim_history(struct state *state, size_t count)
{
    struct state_table *table = state->tables[TABLE_RAFT];
    struct index *deleted = &table->history.deleted;
    if (!history_trim(table, count, dumps_hold_history(state)) || deleted->count > 0 ||
        deleted->arena.allocated < MIB)
        return;
    leftovers_add_index(&state->retired, deleted);
}

bool state_reclaim(struct state *state)
{
    struct reclaim *reclaim = &state->reclaim;
    uint64_t appended = appended_size(state);
    uint64_t changed = appended - min_u64(appended, reclaim->appended_size);
    reclaim->appended_size = appended;
    reclaim->load += changed;
    trim_history(state, TRIM_STEP + changed / CHANGED_BYTES_PER_TRIM);
    earn(reclaim, changed * WORK_PER_CHANGED_BYTE);
    if (reclaim->credit < STEP_WORK_MIN || state->installed != NULL) return false;

    /* A turn that changed much has taken long anyway, and a short step would fall behind. */
    uint64_t step = min_u64(max_u64(STEP_WORK_USUAL, changed), STEP_WORK_MAX);
    uint64_t allowed = min_u64(reclaim->credit, step);
    uint64_t work = 0;
    while (work < allowed && !state->failed) {
        if (reclaim->file == NULL && !choose_file(state)) {
            reclaim->credit = 0;
            break;
        }
        work += advance(state);
    }
    reclaim->credit -= min_u64(reclaim->credit, work);
    reclaim->appended_size = appended_size(state);
    return work > 0;
}

/* Spare pages are for a table that is being written quickly. */
static void drop_spare_if_quiet(struct state_table *table)
{
    if (table->appended_size - table->appended_at_tick < QUIET_SIZE_PER_TICK)
        arena_drop_spare(&table->recent.arena);
    table->appended_at_tick = table->appended_size;
}

void state_tick(struct state *state)
{
    for (size_t i = 0; i < TABLE_COUNT; i++) drop_spare_if_quiet(state->tables[i]);
    earn(&state->reclaim, WORK_PER_TICK);
    state->reclaim.load -= state->reclaim.load / LOAD_TICKS;
    for (size_t i = 0; i < TABLE_COUNT; i++) index_tidy(&state->tables[i]->index);
    index_tidy(&state->tables[TABLE_RAFT]->history.deleted);
    trim_history(state, TRIM_PER_TICK);
}
