/* The write-ahead log alone, interrupted at every step. */
#include "server/storage/wal.h"
#include "tests/sim/world/memory_disk.h"

#include <criterion/criterion.h>

#define STORE_ID 0x1122334455667788U
#define SCRIPT_STEPS_MAX 12

static void ignore_record(void *context, uint64_t batch, const struct log_record *record)
{
    (void)context, (void)batch, (void)record;
}

/* Segments are so small that each batch begins a new one. The process dies after `steps`. */
static bool open_and_write(struct memory_disk *disk, uint64_t steps, struct error *error)
{
    memory_disk_repair(disk);
    disk->fails_after = steps;
    disk->is_interrupted = true;
    struct wal wal;
    bool was_torn;
    bool ok = wal_open(&wal, &disk->disk, STORE_ID, 1, ignore_record, NULL, &was_torn, error) &&
              wal_write_now(&wal, &(struct batch_trailer){0}, error);
    wal_close(&wal);
    return ok;
}

Test(log, it_opens_after_a_kill_while_it_changes_segment_and_a_power_loss_in_recovery)
{
    for (uint64_t seed = 0; seed < 4 * SCRIPT_STEPS_MAX * STEPS_MAX; seed++) {
        struct random random = {seed};
        struct memory_disk disk;
        struct error error;
        memory_disk_init(&disk, "data", &random);
        REQUIRE(open_and_write(&disk, NEVER, &error));
        open_and_write(&disk, seed % SCRIPT_STEPS_MAX, &error);
        open_and_write(&disk, seed / SCRIPT_STEPS_MAX % STEPS_MAX, &error);
        memory_disk_lose_power(&disk);
        if (!open_and_write(&disk, NEVER, &error))
            cr_assert_fail("seed %d: %s", (int)seed, error.message);
        memory_disk_free(&disk);
    }
}

static void note_last_batch(void *last, uint64_t batch, const struct log_record *record)
{
    (void)record;
    *(uint64_t *)last = batch;
}

/* Lives that each end at some step, in a kill or a power loss. Returns whether every start found
 * all that was acknowledged. The log is told that a sector has `sector_size` bytes, if not 0. */
static bool keeps_acknowledged_batches(uint64_t seed, uint32_t sector_size)
{
    static const uint8_t filler[200] = {1};
    struct random random = {seed};
    struct memory_disk disk;
    memory_disk_init(&disk, "data", &random);
    disk.garbles = true;
    if (sector_size != 0) disk.disk.sector_size = sector_size;
    uint64_t acknowledged = 0;
    bool is_whole = true;
    for (int life = 0; is_whole && life < 12; life++) {
        memory_disk_repair(&disk);
        disk.fails_after = random_below(&random, 30);
        disk.is_interrupted = one_in(&random, 2);
        struct wal wal;
        struct error error;
        bool was_torn;
        uint64_t last = 0;
        bool ok =
            wal_open(&wal, &disk.disk, STORE_ID, 512, note_last_batch, &last, &was_torn, &error);
        is_whole = ok ? last >= acknowledged : disk.has_failed;
        while (ok) {
            acknowledged = wal.open_number - 1; /* What a start finds, the replica relies on. */
            if (wal.segment_count > 2) {
                wal_forget_oldest(&wal);
                if (!wal_remove(&wal, &error)) break;
                wal_removed(&wal);
            }
            struct log_entry entry = {.data = {filler, random_below(&random, sizeof filler)}};
            wal_save_entry(&wal, wal.open_number, &entry);
            ok = wal_write_now(&wal, &(struct batch_trailer){0}, &error);
        }
        wal_close(&wal);
        if (one_in(&random, 2)) memory_disk_lose_power(&disk);
    }
    memory_disk_free(&disk);
    return is_whole;
}

Test(log, a_torn_sector_takes_no_acknowledged_batch_with_it)
{
    for (uint64_t seed = 0; seed < 1000; seed++) {
        if (!keeps_acknowledged_batches(seed, 0)) cr_assert_fail("seed %d", (int)seed);
    }
}

/* With sectors of one byte there is no padding, as in format 1. */
Test(log, batches_that_share_a_sector_are_lost_with_it)
{
    size_t losses = 0;
    for (uint64_t seed = 0; seed < 100; seed++) losses += !keeps_acknowledged_batches(seed, 1);
    cr_assert_gt(losses, 10);
}
