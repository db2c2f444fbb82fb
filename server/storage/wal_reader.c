/* Reading the log: all of it at start, and stretches of it for followers that lag.
 *
 * Batches are numbered without gaps, and each is synced before the next is written. So a segment
 * ends at the first batch that is not sound or not the next in number. If a later batch lies beyond
 * that point, the bad one had been synced, and it is damage and no torn write. */
#include "server/storage/identity.h"
#include "server/storage/wal_internal.h"

#include <inttypes.h>
#include <stdlib.h>

struct listing {
    struct wal_segment *segments;
    size_t count, capacity;
};

struct replay {
    struct wal *wal;
    wal_replayer *visit;
    void *context;
    struct buffer contents;
    const struct wal_segment *newest;
    uint64_t last_offset; /* Of the last sound batch in `contents`. */
    bool is_read_only, was_torn;
};

static void note_segment(void *context, const char *name, uint64_t size)
{
    struct listing *listing = context;
    struct wal_segment segment = {.size = size};
    if (!log_segment_parse_name(name, &segment.first_batch)) return;
    listing->segments =
        array_reserve(listing->segments, &listing->capacity, listing->count + 1, sizeof segment);
    size_t at = listing->count++;
    for (; at > 0 && listing->segments[at - 1].first_batch > segment.first_batch; at--)
        listing->segments[at] = listing->segments[at - 1];
    listing->segments[at] = segment;
}

static bool damaged(const struct wal *wal, uint64_t segment, uint64_t offset, const char *how,
                    struct error *error)
{
    return error_set(error, "%s/%s is damaged at byte %" PRIu64 ": %s. " DAMAGE_ADVICE,
                     wal->disk->path, log_segment_name(segment).text, offset, how);
}

static bool replay_batch(struct replay *replay, struct bytes records)
{
    struct cursor in = cursor_over(records);
    struct entry_range entries = {0};
    struct log_record record = {0};
    while (batch_next_record(&in, &record)) {
        entry_range_note(&entries, record.kind, record.index);
        replay->visit(replay->context, replay->wal->open_number, &record);
    }
    if (in.failed) return false;
    wal_index_batch(replay->wal, &entries, BATCH_HEADER_SIZE + records.size);
    replay->wal->open_number++;
    return true;
}

static bool replay_segment(struct replay *replay, const struct wal_segment *segment,
                           struct error *error)
{
    struct wal *wal = replay->wal;
    struct bytes file = buffer_bytes(&replay->contents);
    if (!log_segment_is_whole(file, wal->store_id, segment->first_batch))
        return damaged(wal, segment->first_batch, 0, "it is cut short, or its header is wrong",
                       error);
    wal_add_segment(wal, segment->first_batch, segment->size);
    replay->last_offset = wal->offset;

    for (;;) {
        struct bytes rest = bytes_of(file.data + wal->offset, file.size - wal->offset);
        uint64_t number;
        struct bytes records;
        bool is_sound = batch_read(rest, wal->store_id, &number, &records);
        if (is_sound && number == wal->open_number) {
            replay->last_offset = wal->offset;
            if (replay_batch(replay, records)) continue;
            return damaged(wal, segment->first_batch, wal->offset, "a record is malformed", error);
        }
        if (batch_follows(rest, wal->store_id, wal->open_number))
            return damaged(wal, segment->first_batch, wal->offset, "a checksum is wrong", error);
        replay->was_torn = !is_sound && rest.size >= 8 && load_u64(rest.data) == wal->store_id;
        return true;
    }
}

static bool open_segment(struct replay *replay, const struct wal_segment *segment,
                         struct error *error)
{
    struct wal *wal = replay->wal;
    /* 0 stands for no batch, and the numbers must not wrap round. */
    if (segment->first_batch == 0 || segment->first_batch > INT64_MAX)
        return damaged(wal, segment->first_batch, 0, "no batch has that number", error);
    if (wal->segment_count == 0) wal->open_number = segment->first_batch;
    if (segment->first_batch != wal->open_number)
        return damaged(wal, wal->segments[wal->segment_count - 1].first_batch, wal->offset,
                       "the batches from there to the next file are lost", error);
    /* The mark is written again, since a crash may have come just before it was synced. */
    bool is_last_but_one = wal->write.file != NULL && segment == replay->newest;
    if (is_last_but_one && !replay->is_read_only &&
        !log_segment_mark_continued(wal->write.file, error))
        return false;
    disk_close(wal->write.file);
    wal->write.file = disk_open(wal->disk, log_segment_name(segment->first_batch).text,
                                replay->is_read_only ? DISK_READ : DISK_UPDATE, error);
    wal->write.file_size = segment->size;
    replay->contents.size = 0;
    return wal->write.file != NULL &&
           disk_read(wal->write.file, 0, min_u64(segment->size, LOG_SEGMENT_SIZE_MAX),
                     &replay->contents, error) &&
           replay_segment(replay, segment, error);
}

/* After a kill, the last batch may be in the page cache only; after a failed sync the cache may
 * even call it clean. Writing it again settles both before anything relies on it. */
static bool secure_tail(struct replay *replay, struct error *error)
{
    struct wal *wal = replay->wal;
    if (wal->write.file == NULL) return true;
    if (log_segment_is_continued(buffer_bytes(&replay->contents)))
        return damaged(wal, wal->segments[wal->segment_count - 1].first_batch, wal->offset,
                       "the file that follows it is missing", error);
    if (replay->is_read_only) return true;
    REQUIRE(replay->last_offset <= wal->offset && wal->offset <= replay->contents.size);
    struct bytes tail =
        bytes_of(replay->contents.data + replay->last_offset, wal->offset - replay->last_offset);
    return disk_write(wal->write.file, replay->last_offset, tail, error) &&
           disk_sync(wal->write.file, error);
}

static bool replay_segments(struct replay *replay, struct error *error)
{
    struct listing listing = {0};
    bool ok = disk_list(replay->wal->disk, note_segment, &listing, error);
    if (listing.count > 0) replay->newest = &listing.segments[listing.count - 1];
    for (size_t i = 0; ok && i < listing.count; i++)
        ok = open_segment(replay, &listing.segments[i], error);
    ok = ok && secure_tail(replay, error);
    buffer_free(&replay->contents);
    free(listing.segments);
    return ok;
}

bool wal_open(struct wal *wal, struct disk *disk, uint64_t store_id, uint64_t segment_size,
              wal_replayer *replay, void *context, bool *was_torn, struct error *error)
{
    *wal = (struct wal){
        .disk = disk, .store_id = store_id, .segment_size = segment_size, .open_number = 1};
    struct replay progress = {.wal = wal, .visit = replay, .context = context};
    /* Names first: no segment may be marked for a successor that a power loss could still undo. */
    bool ok = disk_sync_names(disk, error) && replay_segments(&progress, error);
    *was_torn = progress.was_torn;
    return ok;
}

bool wal_open_read_only(struct wal *wal, struct disk *disk, uint64_t store_id, wal_replayer *replay,
                        void *context, struct error *error)
{
    *wal = (struct wal){.disk = disk, .store_id = store_id, .open_number = 1};
    struct replay progress = {
        .wal = wal, .visit = replay, .context = context, .is_read_only = true};
    return replay_segments(&progress, error);
}

void wal_plan_read(const struct wal *wal, uint64_t first, uint64_t last, struct wal_read *read)
{
    REQUIRE(first <= last);
    size_t low = 0;
    for (size_t high = wal->span_count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (wal->spans[middle].last < first) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    REQUIRE(low < wal->span_count && wal->spans[low].first <= first);
    *read = (struct wal_read){.span = wal->spans[low], .first = first};
    read->count = min_u64(last, read->span.last) - first + 1;
}

/* Where a span holds an index twice, the later record replaced the earlier. */
static bool collect_entries(const struct wal *wal, struct wal_read *read)
{
    struct cursor batches = cursor_over(buffer_bytes(&read->bytes));
    while (batches.left > 0) {
        uint64_t number;
        struct bytes records;
        if (!batch_read(bytes_of(batches.at, batches.left), wal->store_id, &number, &records))
            return false;
        cursor_take(&batches, BATCH_HEADER_SIZE + records.size);
        struct cursor in = cursor_over(records);
        struct log_record record;
        while (batch_next_record(&in, &record)) {
            if (record.kind == LOG_ENTRY && record.index - read->first < read->count)
                read->entries[record.index - read->first] = record.entry;
        }
    }
    return read->bytes.size == read->span.size;
}

bool wal_read(const struct wal *wal, struct wal_read *read, struct error *error)
{
    const struct wal_span *span = &read->span;
    REQUIRE(read->entries == NULL && read->count > 0);
    read->entries = allocate_zeroed(read->count, sizeof *read->entries);
    struct disk_file *file =
        disk_open(wal->disk, log_segment_name(span->segment).text, DISK_READ, error);
    bool ok = file != NULL && disk_read(file, span->offset, span->size, &read->bytes, error) &&
              (collect_entries(wal, read) ||
               damaged(wal, span->segment, span->offset, "a checksum is wrong", error));
    disk_close(file);
    return ok;
}

void wal_read_free(struct wal_read *read)
{
    free(read->entries);
    buffer_free(&read->bytes);
    *read = (struct wal_read){0};
}
