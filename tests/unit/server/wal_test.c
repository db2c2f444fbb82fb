#include "proto/support/system_disk.h"
#include "server/storage/identity.h"
#include "server/storage/wal.h"
#include "tests/sim/world/memory_disk.h"
#include "tests/unit/proto/fixtures.h"

#define STORE_ID 0x1122334455667788U
#define SECTOR_SIZE (4 * KIB)
#define SEGMENT_SIZE (8 * SECTOR_SIZE)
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
        if (offset % SECTOR_SIZE == 100) offset += SECTOR_SIZE - 102; /* The rest is padding too. */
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
    flip_byte(1, SECTOR_SIZE + 100);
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

Test(wal, the_old_batches_in_a_reused_segment_are_neither_replayed_nor_damage)
{
    const size_t size = 40 * KIB;
    segment_size = log_segment_size_for(4 * (size + SECTOR_SIZE), SECTOR_SIZE);
    write_batches(8, size);
    cr_assert_eq(wal_forget_oldest(&wal), 4);
    cr_assert(wal_remove(&wal, &error));
    wal_removed(&wal);
    cr_assert(reopen() && wal.spare_size == segment_size, "a restart forgot the spare");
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

Test(wal, entries_that_were_replaced_do_not_keep_their_segment)
{
    cr_assert(reopen());
    for (uint64_t index = 1; index <= 20; index++) save(index, 1, SEGMENT_SIZE / 40);
    sync_batch(1);
    save(3, 2, SEGMENT_SIZE / 2);
    cr_assert_eq(wal_oldest_last_index(&wal), 20, "the replacement is not durable yet");
    sync_batch(2);
    cr_assert(!wal_oldest_is_covered(&wal, 2, 1));
    cr_assert(wal_oldest_is_covered(&wal, 2, 2));
}

Test(wal, no_entry_from_before_a_reset_is_offered_or_reported_as_compacted)
{
    write_batches(2, SEGMENT_SIZE / 2);
    wal_save_reset(&wal, 10, 5);
    save(11, 5, 10);
    sync_batch(5);
    cr_assert(wal.span_count == 1 && wal.spans[0].first == 11);
    cr_assert(reopen());
    cr_assert_eq(wal_forget_oldest(&wal), 0);
}

Test(wal, a_segment_that_is_cut_between_two_batches_does_not_read_back)
{
    uint64_t last_batch = write_batches(3, 10);
    cr_assert(disk_resize(wal.write.file, last_batch, &error));
    struct wal_read read;
    wal_plan_read(&wal, 1, 3, &read);
    cr_assert(!wal_read(&wal, &read, &error));
    assert_contains(error.message, "log-0000000000000001 is damaged");
    wal_read_free(&read);
}

Test(wal, only_a_batch_with_a_higher_number_proves_damage)
{
    struct buffer batch = {0};
    batch_put_reset(&batch, 1, 1);
    batch_finish(&batch, STORE_ID, 5);
    cr_assert(batch_follows(buffer_bytes(&batch), STORE_ID, 4));
    cr_assert(!batch_follows(buffer_bytes(&batch), STORE_ID, 5));
    buffer_free(&batch);
}

Test(wal, a_register_that_no_replica_could_have_written_is_malformed)
{
    const struct {
        unsigned store;
        size_t key_size, value_size;
        bool is_sound;
    } cases[] = {
        {STORE__QUORUM, KEY_SIZE_MAX, VALUE_SIZE_MAX, true},
        {STORE__RAFT, 1, 0, false},
        {STORE_COUNT, 1, 0, false},
        {STORE__ABD, 0, 0, false},
        {STORE__ABD, KEY_SIZE_MAX + 1, 0, false},
        {STORE__ABD, 1, VALUE_SIZE_MAX + 1, false},
    };
    static uint8_t zeroes[VALUE_SIZE_MAX + 1];
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct buffer bytes = {0};
        buffer_put_u8(&bytes, LOG_REGISTER);
        buffer_put_varint(&bytes, cases[i].store);
        buffer_put_sized(&bytes, bytes_of(zeroes, cases[i].key_size));
        buffer_put(&bytes, bytes_of(zeroes, 2)); /* The version and the tombstone mark. */
        buffer_put_sized(&bytes, bytes_of(zeroes, cases[i].value_size));
        struct cursor in = cursor_over(buffer_bytes(&bytes));
        struct log_record record;
        cr_assert_eq(batch_next_record(&in, &record), cases[i].is_sound, "case %zu", i);
        buffer_free(&bytes);
    }
}

Test(wal, a_segment_whose_numbers_would_wrap_is_damage)
{
    struct log_segment segment = {LOG_FORMAT_VERSION, SECTOR_SIZE, STORE_ID, UINT64_MAX,
                                  SEGMENT_SIZE};
    disk_close(log_segment_create(disk, &segment, false, &error));
    cr_assert(!reopen());
    assert_contains(error.message, "no batch has that number");
}

Test(wal, a_segment_of_a_later_format_is_reported_as_that)
{
    write_batches(1, 10);
    struct buffer header = {0};
    cr_assert(disk_read(wal.write.file, 0, LOG_SEGMENT_HEADER_SIZE - 4, &header, &error));
    store_u32(header.data + 8, LOG_FORMAT_VERSION + 1);
    buffer_put_u32(&header, (uint32_t)bytes_hash(buffer_bytes(&header), 0));
    cr_assert(disk_write(wal.write.file, 0, buffer_bytes(&header), &error));
    buffer_free(&header);
    cr_assert(!reopen());
    assert_contains(error.message, "has log format 3, newer than");
}

Test(wal, a_log_without_an_identity_is_no_new_directory)
{
    struct identity identity;
    cr_assert(identity_load(disk, &identity, &error));
    write_batches(1, 10);
    cr_assert(!identity_load(disk, &identity, &error));
    assert_contains(error.message, "identity is missing");
}

Test(wal, an_identity_gains_its_ids_and_never_changes_one)
{
    struct identity identity = {.backup_id = 5};
    cr_assert(identity_save(disk, &identity, &error));
    identity.store_id = STORE_ID;
    cr_assert(identity_save(disk, &identity, &error));
    identity.cluster_id = identity.replica = 7;
    identity.is_outdated = true;
    membership_add(&identity.members, 7, "a:1");
    cr_assert(identity_save(disk, &identity, &error));

    struct identity others[] = {identity, identity, identity, identity, identity, {.backup_id = 5}};
    others[0].backup_id++;
    others[1].store_id++;
    others[2].cluster_id++;
    others[3].replica++;
    others[4].is_outdated = false;
    for (size_t i = 0; i < COUNT_OF(others); i++) {
        cr_assert(!identity_save(disk, &others[i], &error), "case %zu", i);
        assert_contains(error.message, "is left as it is");
    }
    cr_assert(identity_load(disk, &identity, &error) && identity.cluster_id == 7);
}

static bool open_and_write(struct memory_disk *memory, uint64_t steps)
{
    memory_disk_repair(memory);
    memory->fails_after = steps;
    memory->is_interrupted = true;
    wal_close(&wal);
    /* Segments are so small that each batch begins a new one. */
    return wal_open(&wal, &memory->disk, STORE_ID, 1, note_record, NULL, &was_torn, &error) &&
           wal_write_now(&wal, &(struct batch_trailer){0}, &error);
}

/* The kill comes at each step of a change of segment. The next start acknowledges a batch in the
 * new segment, so from then on the old one must say that it is not the last. */
Test(wal, the_loss_of_the_newest_segment_is_noticed_after_a_kill_and_a_power_loss)
{
    for (uint64_t seed = 0; seed < 16 * 16; seed++) {
        struct random random = {seed};
        struct memory_disk memory;
        memory_disk_init(&memory, "data", &random);
        cr_assert(open_and_write(&memory, NEVER));
        if (!open_and_write(&memory, seed % 16)) cr_assert(open_and_write(&memory, NEVER));
        struct log_segment_name newest = log_segment_name(wal.write.number);
        memory_disk_lose_power(&memory);
        memory_disk_repair(&memory);
        cr_assert(disk_remove(&memory.disk, newest.text, &error));
        cr_assert(!open_and_write(&memory, NEVER), "seed %d", (int)seed);
        assert_contains(error.message, "the file that follows it is missing");
        wal_close(&wal);
        memory_disk_free(&memory);
    }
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
