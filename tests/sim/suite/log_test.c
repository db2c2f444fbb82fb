/* The write-ahead log alone, interrupted at every step. */
#include "server/storage/wal.h"
#include "tests/sim/world/memory_disk.h"

#include <criterion/criterion.h>

#define STORE_ID 0x1122334455667788U
#define STEPS_MAX 12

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
    for (uint64_t seed = 0; seed < 4 * STEPS_MAX * STEPS_MAX; seed++) {
        struct random random = {seed};
        struct memory_disk disk;
        struct error error;
        memory_disk_init(&disk, "data", &random);
        REQUIRE(open_and_write(&disk, NEVER, &error));
        open_and_write(&disk, seed % STEPS_MAX, &error);
        open_and_write(&disk, seed / STEPS_MAX % STEPS_MAX, &error);
        memory_disk_lose_power(&disk);
        if (!open_and_write(&disk, NEVER, &error))
            cr_assert_fail("seed %d: %s", (int)seed, error.message);
        memory_disk_free(&disk);
    }
}
