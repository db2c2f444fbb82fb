#include "server/storage/backup.h"

#include "server/storage/state_internal.h"

#include <inttypes.h>

#define MAGIC "LCBACKUP"
#define HEADER_SIZE 36
#define CHUNK_HEADER_SIZE 12
#define CHUNK_SIZE_FULL MIB
#define CHUNK_SIZE_MAX (8 * MIB)

/* Of the changes in memory, while a backup is restored. */
#define RESTORED_SIZE_FULL (64 * MIB)

/* Returns the first checksum. */
static uint64_t put_header(struct buffer *out, const struct backup_summary *summary)
{
    buffer_put_string(out, MAGIC);
    buffer_put_u32(out, summary->feature_level + 1);
    buffer_put_u64(out, summary->cluster_id);
    buffer_put_u64(out, summary->wall_us);
    buffer_put_u64(out, summary->applied);
    return bytes_hash(bytes_of(out->data + out->size - HEADER_SIZE, HEADER_SIZE), 0);
}

/* Fills in the header before the cells, which run from `start` to the end of `out`. */
static void seal_chunk(struct buffer *out, size_t start, uint64_t *checksum)
{
    struct bytes cells = bytes_of(out->data + start, out->size - start);
    REQUIRE(cells.size <= CHUNK_SIZE_MAX); /* Or no restore would take it. */
    *checksum = bytes_hash(cells, *checksum);
    store_u32(out->data + start - CHUNK_HEADER_SIZE, (uint32_t)cells.size);
    store_u64(out->data + start - 8, *checksum);
}

void backup_begin(struct backup_writer *writer, uint64_t cluster_id, uint64_t wall_us,
                  struct buffer *out)
{
    writer->is_done = false;
    const struct checkpoint *moment = &writer->dump.checkpoint;
    struct backup_summary summary = {.cluster_id = cluster_id,
                                     .wall_us = wall_us,
                                     .applied = moment->applied,
                                     .feature_level = moment->members.feature_level};
    writer->checksum = put_header(out, &summary);
}

bool backup_continue(struct backup_writer *writer, size_t size, struct buffer *out,
                     struct error *error)
{
    REQUIRE(!writer->is_done);
    buffer_extend(out, CHUNK_HEADER_SIZE);
    size_t start = out->size;
    if (!dump_read(&writer->dump, out, size, error)) return false;
    if (out->size == start && !dump_is_done(&writer->dump)) { /* An empty chunk is the end. */
        out->size -= CHUNK_HEADER_SIZE;
        return true;
    }
    seal_chunk(out, start, &writer->checksum);
    writer->is_done = out->size == start;
    return true;
}

static bool count_key(void *context, struct bytes key, const struct cell *cell)
{
    (void)key;
    *(uint64_t *)context += !cell->deleted;
    return true;
}

static void count_keys(struct keyspace *keyspace, struct backup_summary *summary)
{
    for (unsigned store = 0; store < STORE_COUNT; store++) {
        summary->key_counts[store] = 0;
        keyspace->scan_keys(keyspace, store, (struct bytes){0}, count_key,
                            &summary->key_counts[store]);
    }
}

bool backup_write_whole(struct backup_writer *writer, struct backup_summary *summary,
                        backup_sink *sink, void *context, struct error *error)
{
    struct buffer out = {0};
    count_keys(&writer->dump.state->keyspace, summary);
    backup_begin(writer, summary->cluster_id, summary->wall_us, &out);
    bool ok = true;
    while (ok && !writer->is_done) {
        ok = backup_continue(writer, CHUNK_SIZE_FULL, &out, error) &&
             sink(context, buffer_bytes(&out), error);
        out.size = 0;
    }
    summary->backup_id = writer->checksum;
    buffer_free(&out);
    return ok;
}

struct restoration {
    struct disk_file *file;
    struct state *state; /* NULL to check only. */
    struct backup_summary *summary;
    uint64_t offset;
    struct buffer bytes;
    struct checkpoint checkpoint;
    struct intake intake;
};

/* Fills `bytes` with the next `size`, or with fewer at the end of the file. */
static bool take_up_to(struct restoration *restoration, size_t size, struct error *error)
{
    restoration->bytes.size = 0;
    bool ok = disk_read(restoration->file, restoration->offset, size, &restoration->bytes, error);
    restoration->offset += restoration->bytes.size;
    return ok;
}

static bool check_taken(const struct restoration *restoration, size_t size, struct error *error)
{
    return restoration->bytes.size == size ||
           error_set(error, "it is cut short at byte %" PRIu64, restoration->offset);
}

static bool take(struct restoration *restoration, size_t size, struct error *error)
{
    return take_up_to(restoration, size, error) && check_taken(restoration, size, error);
}

static bool read_header(struct restoration *restoration, struct error *error)
{
    if (!take_up_to(restoration, HEADER_SIZE, error)) return false;
    struct cursor in = cursor_over(buffer_bytes(&restoration->bytes));
    if (!bytes_equal(cursor_take(&in, strlen(MAGIC)), bytes_of_string(MAGIC)))
        return error_set(error, "it is not a Lightcone backup");
    uint32_t version = cursor_u32(&in);
    if (version > BACKUP_FORMAT_VERSION)
        return error_set(error,
                         "backup format %u is newer than Lightcone %s reads (%d): upgrade it",
                         version, LIGHTCONE_VERSION, BACKUP_FORMAT_VERSION);
    struct backup_summary *summary = restoration->summary;
    summary->feature_level = version > 0 ? version - 1 : 0;
    summary->cluster_id = cursor_u64(&in);
    summary->wall_us = cursor_u64(&in);
    summary->applied = cursor_u64(&in);
    summary->backup_id = bytes_hash(buffer_bytes(&restoration->bytes), 0);
    return check_taken(restoration, HEADER_SIZE, error);
}

/* A register's new timestamps must start above all old ones, those of tombstones included. */
static void seal_timestamp(struct membership *members, enum table_id table, uint64_t version)
{
    switch (table) {
    case TABLE_ABD:
    case TABLE_ABD_SINGLE:
    case TABLE_QUORUM:
        members->sealed[table] = members->purged[table] =
            max_u64(members->sealed[table], version_counter(version));
        break;
    case TABLE_RAFT: /* Its versions are log indexes, and the log goes on from `applied`. */
    case TABLE_SESSIONS:
    case TABLE_LEASES:
    case TABLE_COUNT: break;
    }
}

static bool commit(struct restoration *restoration, struct error *error)
{
    struct state *state = restoration->state;
    if (state == NULL) return true;
    state_freeze(state, &restoration->checkpoint);
    if (!state_commit(state, error)) return false;
    state_thaw(state);
    return !state_collect(state) || state_dispose(state, error);
}

static bool report_misfit(const struct restoration *restoration, struct error *error)
{
    return error_set(error,
                     "it is damaged before byte %" PRIu64
                     ": its keys, history and leases do not fit together",
                     restoration->offset);
}

/* Every replica of the new cluster starts from the same cells, so tombstones can go. */
static bool restore_cells(struct restoration *restoration, struct error *error)
{
    struct state *state = restoration->state;
    struct cursor in = cursor_over(buffer_bytes(&restoration->bytes));
    for (struct dumped_cell next; dump_next_cell(&in, DUMP_STORES, &next);) {
        bool is_marks = dumped_cell_is_marks(&next);
        if ((is_marks && restoration->summary->feature_level == FEATURE_LEVEL_FIRST) ||
            !intake_admits(&restoration->intake, &next, restoration->summary->applied))
            return report_misfit(restoration, error);
        seal_timestamp(&restoration->checkpoint.members, next.table, next.cell.version);
        bool is_tombstone = next.cell.deleted && next.cell.mod_revision == 0;
        if (state != NULL && !is_marks && !is_tombstone)
            table_fill(state->tables[next.table], next.key, &next.cell);
    }
    if (in.failed)
        return error_set(error, "it is damaged before byte %" PRIu64, restoration->offset);
    return state == NULL || state_recent_size(state) < RESTORED_SIZE_FULL ||
           commit(restoration, error);
}

static bool read_chunks(struct restoration *restoration, struct error *error)
{
    uint64_t *checksum = &restoration->summary->backup_id;
    for (size_t size = 1; size > 0;) {
        if (!take(restoration, CHUNK_HEADER_SIZE, error)) return false;
        size = load_u32(restoration->bytes.data);
        uint64_t expected = load_u64(restoration->bytes.data + 4);
        if (size <= CHUNK_SIZE_MAX && !take(restoration, size, error)) return false;
        *checksum = bytes_hash(buffer_bytes(&restoration->bytes), *checksum);
        if (size > CHUNK_SIZE_MAX || *checksum != expected)
            return error_set(error, "it is damaged before byte %" PRIu64 ": a checksum is wrong",
                             restoration->offset);
        if (!restore_cells(restoration, error)) return false;
    }
    if (!intake_is_whole(&restoration->intake)) return report_misfit(restoration, error);
    return take_up_to(restoration, 1, error) &&
           (restoration->bytes.size == 0 || error_set(error, "it has bytes after its end"));
}

static bool restore(struct restoration *restoration, struct error *error)
{
    struct checkpoint *checkpoint = &restoration->checkpoint;
    checkpoint->batch = 1;
    /* A manifest from the start, so that a restore that was cut short is no new directory. */
    if (!read_header(restoration, error) || !commit(restoration, error) ||
        !read_chunks(restoration, error))
        return false;
    checkpoint->applied = restoration->summary->applied;
    checkpoint->members.feature_level = restoration->summary->feature_level;
    checkpoint->members.first_raised_at = checkpoint->members.feature_level > 0 ? 1 : 0;
    checkpoint->members.writer_generation =
        (uint32_t)(checkpoint->members.sealed[STORE__ABD_SINGLE] >> WRITER_COUNTER_BITS);
    return commit(restoration, error);
}

bool backup_restore(struct disk_file *file, struct state *state, struct backup_summary *summary,
                    struct error *error)
{
    *summary = (struct backup_summary){0};
    struct restoration restoration = {.file = file, .state = state, .summary = summary};
    if (state != NULL)
        restoration.intake = (struct intake){.tables = state->tables, .database = state->database};
    bool ok = restore(&restoration, error);
    if (ok && state != NULL) {
        state_publish_revisions(state);
        count_keys(&state->keyspace, summary);
    }
    buffer_free(&restoration.bytes);
    return ok;
}
