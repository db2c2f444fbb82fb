/* Writing the log. Each batch goes into sectors of its own, behind the one before it, and a batch
 * that does not fit there begins a new segment.
 *
 * A write that finds the volume full has changed nothing that counts, so each of its steps can be
 * taken up again: creating the segment, marking the one before it, and writing the batch. */
#include "server/storage/wal_internal.h"

#include <stdlib.h>

#define CAPACITY_KEPT (2 * MIB)

/* The first write to a preallocated block also changes the file's metadata, which makes its sync
 * slower. Zeroes written ahead of small batches pay that once for many. */
#define ZEROES_SIZE MIB
#define SMALL_BATCH_SIZE (32 * KIB)

/* A segment for which the volume has no space is tried again at this fraction of its size. */
#define SHRINK_FACTOR 8

void wal_close(struct wal *wal)
{
    disk_close(wal->write.file);
    disk_close(wal->write.previous_file);
    buffer_free(&wal->write.batch);
    buffer_free(&wal->open);
    free(wal->segments);
    free(wal->spans);
    *wal = (struct wal){0};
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

/* A batch that is larger than a segment gets its own. */
static void plan_segment(struct wal *wal)
{
    struct wal_write *write = &wal->write;
    uint32_t sector_size = wal->disk->sector_size;
    uint64_t least = log_segment_size_for(write->size, sector_size);
    uint64_t size = max_u64(least, log_pad(wal->segment_size, sector_size));
    write->segment =
        (struct log_segment){LOG_FORMAT_VERSION, sector_size, wal->store_id, write->number, size};
    write->offset = log_segment_start(&write->segment);
    write->takes_spare = wal->spare_size > 0;
    write->is_cramped = false;
}

static bool fits_last_segment(const struct wal *wal)
{
    const struct wal_write *write = &wal->write;
    return write->file != NULL && write->segment.format == LOG_FORMAT_VERSION &&
           write->segment.sector_size == wal->disk->sector_size &&
           wal->offset + write->size <= log_segment_end(&write->segment);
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

    write->size = log_pad(write->batch.size, wal->disk->sector_size);
    write->offset = wal->offset;
    write->takes_spare = false;
    write->begins_segment = !fits_last_segment(wal);
    if (!write->begins_segment) return;
    write->previous = write->segment;
    write->previous_file = write->file;
    write->previous_used = wal->offset;
    write->file = NULL;
    plan_segment(wal);
}

void wal_prepare_retry(struct wal *wal)
{
    struct wal_write *write = &wal->write;
    REQUIRE(wal->is_writing);
    if (write->takes_spare) wal->spare_size = 0;
    write->takes_spare = false;
    if (write->file == NULL) plan_segment(wal);
}

static bool create_segment(struct disk *disk, struct wal_write *write, struct error *error)
{
    struct log_segment *segment = &write->segment;
    uint64_t least = log_segment_size_for(write->size, segment->sector_size);
    for (bool from_spare = write->takes_spare;; from_spare = false) {
        write->file = log_segment_create(disk, segment, from_spare, error);
        write->zeroed_through = from_spare ? segment->size : 0; /* A spare has its blocks. */
        if (write->file != NULL) return true;
        if (!error->is_out_of_space || segment->size == least) return false;
        segment->size =
            max_u64(least, log_pad(segment->size / SHRINK_FACTOR, segment->sector_size));
        write->is_cramped = true;
    }
}

static bool mark_previous(struct disk *disk, struct wal_write *write, struct error *error)
{
    if (!log_segment_mark_continued(disk, write->previous_file, &write->previous,
                                    write->previous_used, error))
        return false;
    disk_close(write->previous_file);
    write->previous_file = NULL;
    return true;
}

static bool write_batch(struct wal *wal, struct error *error)
{
    struct wal_write *write = &wal->write;
    REQUIRE(write->offset % wal->disk->sector_size == 0);
    REQUIRE(write->offset >= log_segment_start(&write->segment) &&
            write->offset + write->size <= log_segment_end(&write->segment));
    size_t unpadded = write->batch.size;
    batch_finish(&write->batch, wal->store_id, write->number);
    log_put_padding(&write->batch, write->segment.sector_size);
    bool ok = disk_write(write->file, write->offset, buffer_bytes(&write->batch), error);
    write->batch.size = unpadded;
    return ok;
}

static bool write_zeroes_ahead(struct wal_write *write, struct error *error)
{
    static uint8_t zeroes[ZEROES_SIZE];
    uint64_t end = write->offset + write->size;
    if (end <= write->zeroed_through || write->size > SMALL_BATCH_SIZE) return true;
    write->zeroed_through = min_u64(end + sizeof zeroes, log_segment_end(&write->segment));
    return disk_write(write->file, end, bytes_of(zeroes, write->zeroed_through - end), error);
}

bool wal_write(struct wal *wal, struct error *error)
{
    struct wal_write *write = &wal->write;
    REQUIRE(wal->is_writing);
    return (write->file != NULL || create_segment(wal->disk, write, error)) &&
           (write->previous_file == NULL || mark_previous(wal->disk, write, error)) &&
           write_batch(wal, error) && write_zeroes_ahead(write, error) &&
           log_segment_sync(write->file, error);
}

void wal_written(struct wal *wal)
{
    struct wal_write *write = &wal->write;
    REQUIRE(wal->is_writing && write->number + 1 == wal->open_number);
    if (write->begins_segment) {
        wal_add_segment(wal, &write->segment);
        wal->is_cramped = write->is_cramped;
    }
    REQUIRE(write->offset == wal->offset); /* It is indexed where it was written. */
    if (write->takes_spare) wal->spare_size = 0;
    wal_index_batch(wal, &write->entries, write->size);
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
