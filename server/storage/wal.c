/* Writing the log, and keeping track of where each Raft entry is.
 *
 * Nothing on disk is ever cut off: an entry replaces those from its index on by being written
 * later. So the index in memory is a list of spans, each a run of batches in one segment with the
 * entries that still count in it. The spans are in order and do not overlap. */
#include "server/storage/wal_internal.h"

#include <stdlib.h>

#define SPAN_SIZE_MAX (512 * KIB)
#define CAPACITY_KEPT (2 * MIB)

/* The first write to a preallocated block also changes the file's metadata, which makes its sync
 * slower. Zeroes written ahead of small batches pay that once for many. In a reused segment they
 * save reading each page back. */
#define ZEROES_SIZE (512 * KIB)
#define SMALL_BATCH_SIZE (32 * KIB)

void wal_close(struct wal *wal)
{
    disk_close(wal->write.file);
    buffer_free(&wal->write.batch);
    buffer_free(&wal->open);
    free(wal->segments);
    free(wal->spans);
    *wal = (struct wal){0};
}

void entry_range_note(struct entry_range *range, enum log_record_kind kind, uint64_t index)
{
    if (kind == LOG_RESET) {
        *range = (struct entry_range){.highest = range->highest, .resets = true};
    } else if (kind == LOG_ENTRY) {
        range->first = range->first == 0 ? index : min_u64(range->first, index);
        range->last = index;
        range->highest = max_u64(range->highest, index);
    }
}

uint64_t wal_want_batch(struct wal *wal)
{
    wal->is_wanted = true;
    return wal->open_number;
}

uint64_t wal_save_entry(struct wal *wal, uint64_t index, const struct log_entry *entry)
{
    batch_put_entry(&wal->open, index, entry);
    entry_range_note(&wal->open_entries, LOG_ENTRY, index);
    return wal_want_batch(wal);
}

uint64_t wal_save_register(struct wal *wal, unsigned store, struct bytes key,
                           const struct cell *cell)
{
    batch_put_register(&wal->open, store, key, cell);
    return wal_want_batch(wal);
}

uint64_t wal_save_reset(struct wal *wal, uint64_t index, uint64_t term)
{
    batch_put_reset(&wal->open, index, term);
    entry_range_note(&wal->open_entries, LOG_RESET, index);
    return wal_want_batch(wal);
}

void wal_seal(struct wal *wal, const struct batch_trailer *trailer)
{
    REQUIRE(!wal->is_writing);
    batch_put_trailer(&wal->open, trailer);
    struct wal_write *write = &wal->write;
    struct buffer spare = write->batch;
    write->batch = wal->open;
    write->entries = wal->open_entries;
    write->number = wal->open_number++;
    wal->open = spare;
    wal->open_entries = (struct entry_range){0};
    wal->is_wanted = false;
    wal->is_writing = true;

    /* A batch never straddles two segments. One that is larger than a segment gets its own. */
    bool fits = wal->offset + write->batch.size <= write->file_size;
    write->offset = fits ? wal->offset : LOG_SEGMENT_HEADER_SIZE;
    write->new_segment_size =
        fits ? 0 : max_u64(wal->segment_size, write->offset + write->batch.size);
    write->takes_spare = !fits && wal->has_spare;
}

static bool write_zeroes_ahead(struct wal_write *write, struct error *error)
{
    static uint8_t zeroes[ZEROES_SIZE];
    uint64_t end = write->offset + write->batch.size;
    if (end <= write->zeroed_through || write->batch.size > SMALL_BATCH_SIZE) return true;
    write->zeroed_through = min_u64(end + sizeof zeroes, write->file_size);
    return disk_write(write->file, end, bytes_of(zeroes, write->zeroed_through - end), error);
}

static bool begin_segment(struct wal *wal, struct error *error)
{
    struct wal_write *write = &wal->write;
    struct disk_file *full = write->file;
    write->file_size = write->new_segment_size;
    write->zeroed_through = 0;
    write->file = log_segment_create(wal->disk, wal->store_id, write->number, write->file_size,
                                     write->takes_spare, error);
    bool ok = write->file != NULL && (full == NULL || log_segment_mark_continued(full, error));
    disk_close(full);
    return ok;
}

bool wal_write(struct wal *wal, struct error *error)
{
    struct wal_write *write = &wal->write;
    REQUIRE(wal->is_writing);
    if (write->new_segment_size != 0 && !begin_segment(wal, error)) return false;
    /* A file that grew would no longer match its header. */
    REQUIRE(write->offset >= LOG_SEGMENT_HEADER_SIZE &&
            write->offset + write->batch.size <= write->file_size);
    batch_finish(&write->batch, wal->store_id, write->number);
    return disk_write(write->file, write->offset, buffer_bytes(&write->batch), error) &&
           write_zeroes_ahead(write, error) && disk_sync(write->file, error);
}

void wal_add_segment(struct wal *wal, uint64_t first_batch, uint64_t size)
{
    /* A segment that a crash left empty is replaced, under the same name, if it is too small. */
    if (wal->segment_count > 0 && wal->segments[wal->segment_count - 1].first_batch == first_batch)
        wal->total_size -= wal->segments[--wal->segment_count].size;
    REQUIRE(wal->segment_count == 0 ||
            wal->segments[wal->segment_count - 1].first_batch < first_batch);
    wal->segments = array_reserve(wal->segments, &wal->segment_capacity, wal->segment_count + 1,
                                  sizeof *wal->segments);
    wal->segments[wal->segment_count++] = (struct wal_segment){first_batch, size, 0};
    wal->total_size += size;
    wal->offset = LOG_SEGMENT_HEADER_SIZE;
}

void wal_index_batch(struct wal *wal, const struct entry_range *entries, uint64_t size)
{
    REQUIRE(wal->segment_count > 0);
    REQUIRE(entries->first <= entries->last && entries->last <= entries->highest);
    struct wal_segment *segment = &wal->segments[wal->segment_count - 1];
    REQUIRE(wal->offset + size <= segment->size);
    struct wal_span span = {entries->first, entries->last, segment->first_batch, wal->offset, size};
    segment->highest_index = max_u64(segment->highest_index, entries->highest);
    wal->offset += size;
    wal->written_size += size;
    if (entries->resets) wal->span_count = 0;
    if (entries->first == 0) return;

    /* The batch replaces every entry from its first on: whole spans, then the end of one. */
    while (wal->span_count > 0 && wal->spans[wal->span_count - 1].first >= span.first)
        wal->span_count--;
    if (wal->span_count > 0) {
        struct wal_span *previous = &wal->spans[wal->span_count - 1];
        bool adjoins = previous->last + 1 >= span.first && previous->segment == span.segment;
        previous->last = min_u64(previous->last, span.first - 1);
        REQUIRE(previous->first <= previous->last);
        if (adjoins && wal->offset - previous->offset <= SPAN_SIZE_MAX) {
            previous->last = span.last;
            previous->size = wal->offset - previous->offset;
            return;
        }
    }
    wal->spans = array_reserve(wal->spans, &wal->span_capacity, wal->span_count + 1, sizeof span);
    wal->spans[wal->span_count++] = span;
}

void wal_written(struct wal *wal)
{
    struct wal_write *write = &wal->write;
    REQUIRE(wal->is_writing && write->number + 1 == wal->open_number);
    if (write->new_segment_size != 0) wal_add_segment(wal, write->number, write->new_segment_size);
    REQUIRE(write->offset == wal->offset); /* It is indexed where it was written. */
    if (write->takes_spare) wal->has_spare = false;
    wal_index_batch(wal, &write->entries, write->batch.size);
    buffer_reset(&write->batch, CAPACITY_KEPT);
    wal->is_writing = false;
}

bool wal_write_now(struct wal *wal, const struct batch_trailer *trailer, struct error *error)
{
    wal_seal(wal, trailer);
    if (!wal_write(wal, error)) return false;
    wal_written(wal);
    return true;
}

bool wal_oldest_is_covered(const struct wal *wal, uint64_t batch, uint64_t index)
{
    return wal->segment_count > 1 && wal->segments[1].first_batch <= batch &&
           wal->segments[0].highest_index <= index;
}

uint64_t wal_forget_oldest(struct wal *wal)
{
    REQUIRE(wal->segment_count > 1); /* The last one is being written, and has the hard state. */
    struct wal_segment oldest = wal->segments[0];
    REQUIRE(wal->total_size > oldest.size);
    wal->removal = (struct wal_removal){log_segment_name(oldest.first_batch), !wal->has_spare};
    wal->total_size -= oldest.size;
    memmove(wal->segments, wal->segments + 1, --wal->segment_count * sizeof oldest);

    size_t gone = 0;
    while (gone < wal->span_count && wal->spans[gone].segment == oldest.first_batch) gone++;
    REQUIRE(gone == wal->span_count || wal->spans[gone].segment > oldest.first_batch);
    if (gone == 0) return 0;
    uint64_t last_index = wal->spans[gone - 1].last;
    wal->span_count -= gone;
    memmove(wal->spans, wal->spans + gone, wal->span_count * sizeof *wal->spans);
    return last_index;
}

/* Synced one by one, so that a power loss cannot leave a hole among the segments. */
bool wal_remove(const struct wal *wal, struct error *error)
{
    const char *name = wal->removal.name.text;
    bool is_gone = wal->removal.becomes_spare ? disk_rename(wal->disk, name, LOG_SPARE_FILE, error)
                                              : disk_remove(wal->disk, name, error);
    return is_gone && disk_sync_names(wal->disk, error);
}

void wal_removed(struct wal *wal)
{
    wal->has_spare |= wal->removal.becomes_spare;
}
