/* The simulator's own parts: a check that cannot fail, or a fault that does nothing, proves
 * nothing. */
#include "tests/sim/random/run.h"
#include "tests/sim/suite/story.h"

static uint64_t fingerprint(uint64_t seed)
{
    struct run run;
    run_seed(&run, seed, &(struct constraints){0});
    uint64_t hash = traces_fingerprint(run.world);
    world_destroy(run.world);
    return hash;
}

Test(simulator, one_seed_gives_one_run)
{
    for (uint64_t seed = 1; seed <= 10; seed++) {
        uint64_t first = fingerprint(seed);
        cr_assert(fingerprint(seed + 1) != first);
        cr_assert(fingerprint(seed) == first, "seed %d", (int)seed);
    }
}

Test(simulator, a_power_loss_keeps_what_was_synced_and_any_part_of_the_rest)
{
    enum { SIZE = 256 };
    size_t lost = 0;
    size_t torn = 0;
    size_t kept = 0;
    for (uint64_t seed = 0; seed < 100; seed++) {
        struct random random = {seed};
        struct memory_disk disk;
        struct error error;
        uint8_t ones[SIZE];
        memset(ones, 1, sizeof ones);
        memory_disk_init(&disk, "disk", &random);
        struct disk_file *file = disk_open(&disk.disk, "file", DISK_CREATE, &error);
        cr_assert(disk_resize(file, 2 * SIZE, &error) &&
                  disk_write(file, 0, bytes_of(ones, SIZE), &error) && disk_sync(file, &error) &&
                  disk_sync_names(&disk.disk, &error) &&
                  disk_write(file, SIZE, bytes_of(ones, SIZE), &error));
        memory_disk_lose_power(&disk);

        const uint8_t *after = memory_disk_find(&disk, "file")->cache.data;
        cr_assert(memcmp(after, ones, SIZE) == 0);
        size_t count = 0;
        for (size_t i = 0; i < SIZE; i++) count += after[SIZE + i];
        lost += count == 0;
        kept += count == SIZE;
        torn += count > 0 && count < SIZE;
        memory_disk_free(&disk);
    }
    cr_assert(lost > 0 && torn > 0 && kept > 0);
}

Test(simulator, a_volume_holds_no_more_than_its_capacity_after_a_power_loss)
{
    enum { CAPACITY = 1024, SIZE = 256 };
    size_t undone = 0;
    for (uint64_t seed = 0; seed < 20; seed++) {
        struct random random = {seed};
        struct memory_disk disk;
        struct error error;
        memory_disk_init(&disk, "disk", &random);
        disk.capacity = CAPACITY;
        struct disk_file *file = disk_open(&disk.disk, "file", DISK_CREATE, &error);
        cr_assert(disk_resize(file, SIZE, &error) && disk_sync(file, &error) &&
                  disk_sync_names(&disk.disk, &error) && disk_resize(file, 0, &error));
        memory_disk_fill(&disk, 0);
        memory_disk_lose_power(&disk);
        memory_disk_fit_foreign_file(&disk);
        undone += memory_disk_used(&disk) == SIZE;
        cr_assert_eq(disk.foreign_size + memory_disk_used(&disk), CAPACITY);
        memory_disk_free(&disk);
    }
    cr_assert(undone > 0);
}

static struct call put(const char *value, uint64_t invoked, uint64_t returned, Outcome outcome)
{
    struct call call = {.store = STORE__ABD, .action = ACTION__PUT, .keys = 1};
    snprintf(call.value.chars, TEXT_MAX, "%s", value);
    call.invoked = invoked;
    call.returned = returned;
    call.outcome = outcome;
    return call;
}

static struct call get(const char *value, uint64_t invoked, uint64_t returned)
{
    struct call call = put(value, invoked, returned, OUTCOME__OK);
    call.action = ACTION__GET;
    call.found[0] = call.value;
    return call;
}

static bool passes(struct call a, struct call b, struct call c, struct call d)
{
    static struct world world;
    struct error why;
    world.calls = (struct call *[]){&a, &b, &c, &d};
    world.call_count = 4;
    return is_linearizable(&world, STORE__ABD, ALL_READS, &why);
}

Test(simulator, the_second_opinion_tells_right_from_wrong)
{
    struct call first = put("a", 1, 2, OUTCOME__OK);
    cr_assert(passes(first, put("b", 3, 9, OUTCOME__OK), get("a", 4, 5), get("b", 6, 7)));
    cr_assert(!passes(first, put("b", 3, 9, OUTCOME__OK), get("b", 4, 5), get("a", 6, 7)));
    cr_assert(passes(first, put("b", 3, 9, OUTCOME__OK), get("b", 4, 7), get("a", 5, 6)));
    cr_assert(!passes(first, put("b", 3, 4, OUTCOME__OK), get("a", 5, 6), get("b", 7, 8)));
    cr_assert(passes(first, put("b", 3, 4, OUTCOME__UNKNOWN), get("a", 5, 6), get("b", 7, 8)));
    cr_assert(!passes(first, put("b", 3, 4, OUTCOME__BUSY), get("a", 5, 6), get("b", 7, 8)));
}
