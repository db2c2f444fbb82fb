/* The write-ahead log's reader. Most of the input is wrapped in sound batches, so that the fuzzer
 * gets past the checksums. What opens must read back, and must take another batch. */
#include "server/storage/wal.h"
#include "tests/sim/world/memory_disk.h"

#define STORE_ID 0x0123456789abcdefU
#define SEGMENT_SIZE (2 * KIB)

enum step { SOUND_BATCH, RAW_BYTES, NEW_SEGMENT, OVERWRITE, STEP_COUNT };

/* An odd `choice` gives it the header of format 1. */
static struct disk_file *begin_segment(struct disk *disk, uint64_t number, uint8_t choice,
                                       struct log_segment *segment)
{
    struct error error;
    *segment =
        (struct log_segment){LOG_FORMAT_VERSION, disk->sector_size, STORE_ID, number, SEGMENT_SIZE};
    struct disk_file *file = log_segment_create(disk, segment, false, &error);
    if (choice % 2 == 0) return file;
    static const uint8_t one[4] = {1}, unmarked[8] = {0};
    REQUIRE(disk_write(file, 8, bytes_of(one, sizeof one), &error) &&
            disk_write(file, LOG_SEGMENT_HEADER_SIZE - 8, bytes_of(unmarked, 8), &error));
    segment->format = segment->sector_size = 1;
    return file;
}

static void lay_out(struct disk *disk, struct cursor input)
{
    struct error error;
    struct buffer batch = {0};
    struct log_segment segment;
    uint64_t number = 1;
    struct disk_file *file = begin_segment(disk, number, cursor_u8(&input), &segment);
    uint64_t offset = log_segment_start(&segment);
    while (input.left > 0) {
        uint8_t choice = cursor_u8(&input);
        size_t size = cursor_u8(&input);
        struct bytes piece = cursor_take(&input, min_u64(size, input.left));
        if (choice % STEP_COUNT == NEW_SEGMENT) {
            disk_close(file);
            file = begin_segment(disk, number += choice / 128, choice / STEP_COUNT, &segment);
            offset = log_segment_start(&segment);
            continue;
        }
        if (choice % STEP_COUNT == SOUND_BATCH) {
            batch.size = 0;
            buffer_extend(&batch, BATCH_HEADER_SIZE);
            buffer_put(&batch, piece);
            batch_finish(&batch, STORE_ID, number++);
            log_put_padding(&batch, segment.sector_size);
            piece = buffer_bytes(&batch);
        }
        bool overwrites = choice % STEP_COUNT == OVERWRITE;
        REQUIRE(disk_write(file, overwrites ? choice : offset, piece, &error));
        offset += overwrites ? 0 : piece.size;
    }
    disk_close(file);
    buffer_free(&batch);
}

static void hash_record(void *context, uint64_t batch, const struct log_record *record)
{
    uint64_t *hash = context;
    if (record->kind == LOG_ENTRY) *hash = bytes_hash(record->entry.data, *hash + batch);
    if (record->kind == LOG_REGISTER)
        *hash = bytes_hash(record->cell.value, bytes_hash(record->key, *hash));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct random random = {0};
    struct memory_disk disk;
    memory_disk_init(&disk, "data", &random);
    lay_out(&disk.disk, cursor_over(bytes_of(data, size)));

    struct wal wal;
    struct error error;
    bool was_torn;
    uint64_t first_hash = 0;
    if (wal_open(&wal, &disk.disk, STORE_ID, SEGMENT_SIZE, hash_record, &first_hash, &was_torn,
                 &error)) {
        for (size_t i = 0; i < wal.span_count; i++) {
            struct wal_read read;
            wal_plan_read(&wal, wal.spans[i].first, wal.spans[i].first + 100, &read);
            REQUIRE(wal_read(&wal, &read, &error));
            wal_read_free(&read);
        }
        REQUIRE(wal_write_now(&wal, &(struct batch_trailer){0}, &error));
        wal_close(&wal);
        uint64_t second_hash = 0;
        REQUIRE(wal_open(&wal, &disk.disk, STORE_ID, SEGMENT_SIZE, hash_record, &second_hash,
                         &was_torn, &error));
        REQUIRE(second_hash == first_hash);
    }
    wal_close(&wal);
    memory_disk_free(&disk);
    return 0;
}
