#include "proto/support/system_disk.h"
#include "server/storage/wal.h"
#include "tests/unit/proto/fixtures.h"

#define STORE_ID 0x1122334455667788U
#define SEGMENT_SIZE (4 * KIB)
#define INDEX_MAX 4000

static struct disk *disk;
static struct wal wal;
static struct error error;
static bool was_torn;
static uint64_t segment_size = SEGMENT_SIZE;

/* What replay has shown: each entry's term, by index. */
static uint64_t terms[INDEX_MAX], last_index, trailer_term;

static void set_up(void)
{
    disk = system_disk_open(fixture_directory("log"), &error);
}

static void tear_down(void)
{
    wal_close(&wal);
    system_disk_close(disk);
    fixture_remove_directories();
}

TestSuite(wal, .init = set_up, .fini = tear_down);

static void note_record(void *context, uint64_t batch, const struct log_record *record)
{
    (void)context, (void)batch;
    if (record->kind == LOG_ENTRY) terms[last_index = record->index] = record->entry.term;
    if (record->kind == LOG_TRAILER) trailer_term = record->trailer.hard_state.term;
}

static bool reopen(void)
{
    wal_close(&wal);
    last_index = trailer_term = 0;
    return wal_open(&wal, disk, STORE_ID, segment_size, note_record, NULL, &was_torn, &error);
}

static void save(uint64_t index, uint64_t term, size_t size)
{
    static const uint8_t filler[64 * KIB] = {1, 2, 3};
    wal_save_entry(&wal, index, &(struct log_entry){term, ENTRY_KIND__COMMAND, {filler, size}});
}

static void sync_batch(uint64_t term)
{
    cr_assert(wal_write_now(&wal, &(struct batch_trailer){.hard_state.term = term}, &error), "%s",
              error.message);
}

/* One entry to a batch. Returns where the last batch begins. */
static uint64_t write_batches(uint64_t count, size_t size)
{
    cr_assert(reopen());
    uint64_t offset = 0;
    for (uint64_t index = 1; index <= count; index++) {
        offset = wal.offset;
        save(index, index, size);
        sync_batch(index);
    }
    return offset;
}

static void flip_byte(uint64_t segment, uint64_t offset)
{
    struct buffer byte = {0};
    struct disk_file *file = disk_open(disk, log_segment_name(segment).text, DISK_UPDATE, &error);
    cr_assert(disk_read(file, offset, 1, &byte, &error));
    byte.data[0] ^= 0x40;
    cr_assert(disk_write(file, offset, buffer_bytes(&byte), &error));
    disk_close(file);
    buffer_free(&byte);
}

Test(wal, a_torn_tail_is_dropped_and_written_over)
{
    flip_byte(1, write_batches(3, 100) + 60);
    cr_assert(reopen(), "%s", error.message);
    cr_assert(was_torn);
    cr_assert_eq(last_index, 2);
    cr_assert_eq(trailer_term, 2);
    save(3, 9, 5);
    sync_batch(9);
    cr_assert(reopen());
    cr_assert(!was_torn);
    cr_assert_eq(terms[3], 9);
}

Test(wal, any_flipped_byte_before_the_last_batch_is_reported_with_the_files_name)
{
    uint64_t end = write_batches(3, 10);
    for (uint64_t offset = 0; offset < end; offset++) {
        flip_byte(1, offset);
        cr_assert(!reopen(), "a flip at byte %d went unnoticed", (int)offset);
        assert_contains(error.message, "log-0000000000000001 is damaged");
        flip_byte(1, offset);
    }
    cr_assert(reopen());
}

Test(wal, damage_at_the_end_of_an_older_segment_is_no_torn_tail)
{
    write_batches(2, SEGMENT_SIZE / 2);
    flip_byte(1, 100);
    cr_assert(!reopen());
    assert_contains(error.message, "log-0000000000000001 is damaged");
}

Test(wal, a_missing_or_cut_segment_is_reported)
{
    write_batches(3, SEGMENT_SIZE / 2);
    struct disk_file *file = disk_open(disk, log_segment_name(3).text, DISK_UPDATE, &error);
    cr_assert(disk_resize(file, 100, &error));
    disk_close(file);
    cr_assert(!reopen());
    assert_contains(error.message, "cut short");

    cr_assert(disk_remove(disk, log_segment_name(2).text, &error));
    cr_assert(!reopen());
    assert_contains(error.message, "are lost");
}

Test(wal, the_loss_of_the_newest_segment_is_no_shorter_log)
{
    write_batches(3, SEGMENT_SIZE / 2);
    cr_assert(disk_remove(disk, log_segment_name(3).text, &error));
    cr_assert(!reopen());
    assert_contains(error.message, "the file that follows it is missing");
}

Test(wal, a_segment_is_released_only_when_a_checkpoint_covers_it)
{
    write_batches(3, SEGMENT_SIZE / 2);
    cr_assert(!wal_oldest_is_covered(&wal, 1, 3), "its registers are not in the database");
    cr_assert(!wal_oldest_is_covered(&wal, 3, 0), "its entry is not applied");
    cr_assert(wal_oldest_is_covered(&wal, 2, 1));
    cr_assert_eq(wal_forget_oldest(&wal), 1);
    cr_assert(wal_remove(&wal, &error));
    cr_assert(reopen());
    cr_assert_eq(wal.spans[0].first, 2);
}

/* Zeroes are written ahead of small batches only, so these leave the old ones in place. */
Test(wal, the_old_batches_in_a_reused_segment_are_neither_replayed_nor_damage)
{
    const size_t size = 40 * KIB;
    segment_size = 4 * size + KIB;
    write_batches(8, size);
    cr_assert_eq(wal_forget_oldest(&wal), 4);
    cr_assert(wal_remove(&wal, &error));
    wal_removed(&wal);
    for (uint64_t index = 9; index <= 10; index++) {
        save(index, index, size);
        sync_batch(index);
    }
    cr_assert(disk_open(disk, LOG_SPARE_FILE, DISK_READ, &error) == NULL, "it was not reused");
    cr_assert(reopen(), "%s", error.message);
    cr_assert(last_index == 10 && !was_torn);

    flip_byte(9, wal.offset - 100);
    cr_assert(reopen(), "%s", error.message);
    cr_assert(last_index == 9 && was_torn);
}

static void assert_reads_back(const uint64_t *expected, uint64_t last)
{
    for (uint64_t index = 1; index <= last;) {
        struct wal_read read;
        wal_plan_read(&wal, index, last, &read);
        cr_assert(wal_read(&wal, &read, &error), "%s", error.message);
        for (size_t i = 0; i < read.count; i++, index++) {
            if (read.entries[i].term != expected[index])
                cr_assert_fail("entry %d is stale", (int)index);
        }
        wal_read_free(&read);
    }
}

Test(wal, entries_read_back_through_replacements_large_batches_and_restarts)
{
    static uint64_t expected[INDEX_MAX];
    struct random random = fixture_random();
    uint64_t last = 0;
    uint64_t stamp = 0;
    cr_assert(reopen());
    for (int batch = 0; batch < 200; batch++) {
        for (uint64_t count = 1 + random_below(&random, 8); count > 0; count--) {
            if (random_below(&random, 12) == 0) last -= random_below(&random, min_u64(last, 12));
            expected[++last] = ++stamp;
            save(last, stamp,
                 random_below(&random, random_below(&random, 50) == 0 ? 2 * SEGMENT_SIZE : 60));
        }
        sync_batch(stamp);
        if (batch % 20 != 19) continue;
        assert_reads_back(expected, last);
        cr_assert(reopen(), "%s", error.message);
        cr_assert_eq(last_index, last);
        cr_assert_arr_eq(terms, expected, (last + 1) * sizeof terms[0]);
        assert_reads_back(expected, last);
    }
}
