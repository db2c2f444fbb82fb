/* Reading the log: all of it at start, and stretches of it for followers that lag.
 *
 * Batches are numbered without gaps, and each is synced before the next is written. So a segment
 * ends at the first batch that is not sound or not the next in number. If a later batch lies beyond
 * that point, the bad one had been synced, and it is damage and no torn write.
 *
 * After a kill, the last batch may be in the page cache only, and after a failed sync the cache may
 * even call it clean. Writing it again could tear it, though it may have been acknowledged. So the
 * newest segments are synced, dropped from the cache, and read from the disk itself. */
#include "server/storage/identity.h"
#include "server/storage/wal_internal.h"

#include <inttypes.h>
#include <stdlib.h>

struct listing {
    struct log_segment *segments; /* By their names and sizes alone. */
    size_t count, capacity;
    uint64_t spare_size;
    bool has_spare, has_draft;
};

struct replay {
    struct wal *wal;
    wal_replayer *visit;
    void *context;
    struct buffer contents;
    bool is_read_only, was_torn;
};

static void note_file(void *context, const char *name, uint64_t size)
{
    struct listing *listing = context;
    listing->has_draft |= strcmp(name, LOG_DRAFT_FILE) == 0;
    if (strcmp(name, LOG_SPARE_FILE) == 0) {
        listing->has_spare = true;
        listing->spare_size = size;
    }
    struct log_segment segment = {.size = size};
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

static bool replay_batch(struct replay *replay, struct bytes records, size_t size)
{
    struct cursor in = cursor_over(records);
    struct entry_range entries = {0};
    struct log_record record = {0};
    while (batch_next_record(&in, &record)) {
        entry_range_note(&entries, record.kind, record.index);
        replay->visit(replay->context, replay->wal->open_number, &record);
    }
    if (in.failed) return false;
    wal_index_batch(replay->wal, &entries, size);
    replay->wal->open_number++;
    return true;
}

static bool replay_batches(struct replay *replay, const struct log_segment *segment,
                           struct error *error)
{
    struct wal *wal = replay->wal;
    for (;;) {
        struct bytes rest =
            bytes_of(replay->contents.data + wal->offset, log_segment_end(segment) - wal->offset);
        struct cursor in = cursor_over(rest);
        uint64_t number;
        struct bytes records;
        bool is_sound = batch_take(&in, segment, &number, &records);
        if (is_sound && number == wal->open_number) {
            if (replay_batch(replay, records, rest.size - in.left)) continue;
            return damaged(wal, segment->first_batch, wal->offset, "a record is malformed", error);
        }
        if (batch_follows(rest, wal->store_id, wal->open_number))
            return damaged(wal, segment->first_batch, wal->offset, "a checksum is wrong", error);
        replay->was_torn = !is_sound && rest.size >= 8 && load_u64(rest.data) == wal->store_id;
        return true;
    }
}

static bool check_header(struct replay *replay, uint64_t first_batch, struct error *error)
{
    struct wal *wal = replay->wal;
    struct log_segment *segment = &wal->write.segment;
    if (log_segment_read_header(buffer_bytes(&replay->contents), segment) &&
        segment->store_id == wal->store_id && segment->first_batch == first_batch &&
        segment->size == replay->contents.size)
        return true;
    if (segment->format > LOG_FORMAT_VERSION)
        return error_set(error,
                         "%s/%s has log format %u, newer than Lightcone %s reads (%d): upgrade it",
                         wal->disk->path, log_segment_name(first_batch).text, segment->format,
                         LIGHTCONE_VERSION, LOG_FORMAT_VERSION);
    return damaged(wal, first_batch, 0, "it is cut short, or its header is wrong", error);
}

static bool check_number(struct wal *wal, uint64_t first_batch, struct error *error)
{
    /* 0 stands for no batch, and the numbers must not wrap round. */
    if (first_batch == 0 || first_batch > INT64_MAX)
        return damaged(wal, first_batch, 0, "no batch has that number", error);
    if (wal->segment_count == 0) wal->open_number = first_batch;
    return first_batch == wal->open_number ||
           damaged(wal, wal->write.segment.first_batch, wal->offset,
                   "the batches from there to the next file are lost", error);
}

static bool replay_segment(struct replay *replay, const struct log_segment *listed,
                           bool may_be_unsynced, struct error *error)
{
    struct wal *wal = replay->wal;
    disk_close(wal->write.file);
    struct disk_file *file = wal->write.file =
        disk_open(wal->disk, log_segment_name(listed->first_batch).text,
                  replay->is_read_only ? DISK_READ : DISK_UPDATE, error);
    if (file == NULL) return false;
    if (may_be_unsynced && !(disk_sync(file, error) && disk_evict(file, error))) return false;
    replay->contents.size = 0;
    if (!disk_read(file, 0, min_u64(listed->size, LOG_SEGMENT_SIZE_MAX), &replay->contents,
                   error) ||
        !check_header(replay, listed->first_batch, error))
        return false;
    wal_add_segment(wal, &wal->write.segment);
    return replay_batches(replay, &wal->write.segment, error);
}

static bool is_continued(const struct replay *replay)
{
    return log_segment_is_continued(&replay->wal->write.segment, buffer_bytes(&replay->contents));
}

static bool replay_segments(struct replay *replay, const struct listing *listing,
                            struct error *error)
{
    struct wal *wal = replay->wal;
    struct wal_write *last = &wal->write;
    for (size_t i = 0; i < listing->count; i++) {
        if (!check_number(wal, listing->segments[i].first_batch, error)) return false;
        /* A crash may have come between the creation of the newest segment and this mark. */
        if (i > 0 && i + 1 == listing->count && !replay->is_read_only && !is_continued(replay) &&
            !log_segment_mark_continued(wal->disk, last->file, &last->segment, wal->offset, error))
            return false;
        bool may_be_unsynced = i + 2 >= listing->count && !replay->is_read_only;
        if (!replay_segment(replay, &listing->segments[i], may_be_unsynced, error)) return false;
    }
    return listing->count == 0 || !is_continued(replay) ||
           damaged(wal, last->segment.first_batch, wal->offset,
                   "the file that follows it is missing", error);
}

/* A power loss in the middle of a rename may leave the spare as a second name of a segment. */
static bool adopt_spare(struct wal *wal, uint64_t size, struct error *error)
{
    struct buffer header = {0};
    struct log_segment spare;
    struct disk_file *file = disk_open(wal->disk, LOG_SPARE_FILE, DISK_READ, error);
    bool ok =
        file != NULL && disk_read(file, 0, log_pad(LOG_SEGMENT_HEADER_SIZE, wal->disk->sector_size),
                                  &header, error);
    bool is_usable = ok && log_segment_read_header(buffer_bytes(&header), &spare) &&
                     spare.store_id == wal->store_id && wal->segment_count > 0 &&
                     spare.first_batch < wal->segments[0].first_batch;
    disk_close(file);
    buffer_free(&header);
    if (is_usable) wal->spare_size = size;
    return is_usable || (ok && disk_remove(wal->disk, LOG_SPARE_FILE, error));
}

static bool tidy_up(struct wal *wal, const struct listing *listing, struct error *error)
{
    return (!listing->has_draft || disk_remove(wal->disk, LOG_DRAFT_FILE, error)) &&
           (!listing->has_spare || adopt_spare(wal, listing->spare_size, error));
}

static bool open_files(struct replay *replay, struct error *error)
{
    struct listing listing = {0};
    bool ok = disk_list(replay->wal->disk, note_file, &listing, error) &&
              replay_segments(replay, &listing, error) &&
              (replay->is_read_only || tidy_up(replay->wal, &listing, error));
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
    bool ok = disk_sync_names(disk, error) && open_files(&progress, error);
    *was_torn = progress.was_torn;
    return ok;
}

bool wal_open_read_only(struct wal *wal, struct disk *disk, uint64_t store_id, wal_replayer *replay,
                        void *context, struct error *error)
{
    *wal = (struct wal){.disk = disk, .store_id = store_id, .open_number = 1};
    struct replay progress = {
        .wal = wal, .visit = replay, .context = context, .is_read_only = true};
    return open_files(&progress, error);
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
    const struct log_segment *segment = &wal->segments[wal->segment_count - 1];
    while (segment->first_batch != read->span.segment) segment--;
    read->segment = *segment;
}

/* Where a span holds an index twice, the later record replaced the earlier. */
static bool collect_entries(struct wal_read *read)
{
    struct cursor batches = cursor_over(buffer_bytes(&read->bytes));
    while (batches.left > 0) {
        uint64_t number;
        struct bytes records;
        if (!batch_take(&batches, &read->segment, &number, &records)) return false;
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
              (collect_entries(read) ||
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
