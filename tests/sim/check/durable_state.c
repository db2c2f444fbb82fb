#include "tests/sim/check/durable_state.h"

#include "tests/sim/world/replica.h"

#include <stdlib.h>

struct durable_segment {
    uint64_t first_batch;
    struct bytes platter;
};

static void note_timestamp(struct durable_state *state, unsigned store, unsigned key,
                           uint64_t timestamp)
{
    state->timestamps[store][key] = max_u64(state->timestamps[store][key], timestamp);
}

/* No file of the state ever changes, so they are read again only under a new manifest. */
static void read_database(struct stored_state *stored, struct replica *replica)
{
    const struct memory_file *file = memory_disk_find(&replica->disk, DATABASE_FILE);
    uint64_t manifest_hash = file != NULL ? bytes_hash(buffer_bytes(&file->platter), 0) : 0;
    if (manifest_hash == stored->manifest_hash) return;
    *stored = (struct stored_state){.manifest_hash = manifest_hash};
    struct state state;
    struct error error;
    REQUIRE(state_open(&state, &replica->database, 0, STATE_READ_ONLY, &error));
    stored->applied = state.checkpoint.applied;
    for (unsigned store = STORE__ABD; store < STORE_COUNT; store++) {
        for (unsigned key = 0; key < KEYS_MAX; key++) {
            struct cell cell;
            if (state.keyspace.get(&state.keyspace, store, key_name(key), &cell))
                stored->timestamps[store][key] = cell.version;
        }
    }
    state_close(&state);
}

static void end_log_at(struct durable_state *state, uint64_t index, uint64_t term)
{
    state->terms =
        array_reserve(state->terms, &state->term_capacity, index + 1, sizeof *state->terms);
    while (state->last_index < index) state->terms[++state->last_index] = 0;
    state->last_index = index;
    state->terms[index] = term;
}

static void read_record(struct durable_state *state, const struct log_record *record)
{
    switch (record->kind) {
    case LOG_ENTRY: end_log_at(state, record->index, record->entry.term); break;
    case LOG_RESET:
        state->last_index = 0;
        end_log_at(state, record->index, 0);
        break;
    case LOG_TRAILER: state->hard_state = record->trailer.hard_state; break;
    case LOG_REGISTER:
        for (unsigned key = 0; key < KEYS_MAX; key++) {
            if (bytes_equal(record->key, key_name(key)))
                note_timestamp(state, record->store, key, record->cell.version);
        }
        break;
    }
}

/* A reused file has older batches behind the new ones, so the numbers must run on. */
static void read_segment(struct durable_state *state, const struct durable_segment *segment)
{
    struct log_segment header;
    if (!log_segment_read_header(segment->platter, &header) || header.store_id != state->store_id)
        return;
    struct cursor in = cursor_over(segment->platter);
    cursor_take(&in, log_segment_start(&header));
    uint64_t number;
    struct bytes records;
    for (uint64_t wanted = segment->first_batch;
         batch_take(&in, &header, &number, &records) && number == wanted; wanted++) {
        state->last_batch = number;
        struct log_record record;
        for (struct cursor batch = cursor_over(records); batch_next_record(&batch, &record);)
            read_record(state, &record);
    }
}

static int compare_segments(const void *a, const void *b)
{
    uint64_t first = ((const struct durable_segment *)a)->first_batch;
    uint64_t second = ((const struct durable_segment *)b)->first_batch;
    return (first > second) - (first < second);
}

static void read_log(struct durable_state *state, const struct memory_disk *disk)
{
    struct durable_segment *segments = reallocate(NULL, disk->entry_count, sizeof *segments);
    size_t count = 0;
    for (size_t i = 0; i < disk->entry_count; i++) {
        /* A name whose last change is unsynced may go either way, so it counts as lost. */
        const struct directory_entry *entry = &disk->entries[i];
        if (entry->durable != NULL && entry->durable == entry->cached &&
            log_segment_parse_name(entry->name, &segments[count].first_batch))
            segments[count++].platter = buffer_bytes(&entry->durable->platter);
    }
    qsort(segments, count, sizeof *segments, compare_segments);
    for (size_t i = 0; i < count; i++) read_segment(state, &segments[i]);
    free(segments);
}

void durable_state_refresh(struct durable_state *state, struct replica *replica)
{
    if (replica->node != NULL) state->store_id = replica->wal->store_id;
    if (state->store_id == 0 || state->read_at_version == replica->disk.durable_version) return;
    *state = (struct durable_state){
        .store_id = state->store_id,
        .read_at_version = replica->disk.durable_version,
        .stored = state->stored,
        .terms = state->terms,
        .term_capacity = state->term_capacity,
    };
    read_database(&state->stored, replica);
    state->checkpoint_index = state->stored.applied;
    memcpy(state->timestamps, state->stored.timestamps, sizeof state->timestamps);
    read_log(state, &replica->disk);
}

void durable_state_free(struct durable_state *state)
{
    free(state->terms);
}
