/* The parts of the follower whose limits no short run reaches. */
#include "tests/sim/world/memory_disk.h"
#include "tracer/audit/follow/lag.h"
#include "tracer/audit/follow/ledger.h"

#include <criterion/criterion.h>
#include <stdlib.h>

static bool read_back(struct disk_file *file, struct bytes expected)
{
    struct state_reader reader = {.file = file};
    struct buffer contents = {0};
    struct error error = {0};
    bool ok = state_read_sized(&reader, &contents, &error) && state_read_end(&reader, &error);
    cr_assert(!ok || bytes_equal(buffer_bytes(&contents), expected));
    buffer_free(&contents);
    state_reader_free(&reader);
    return ok;
}

Test(state_file, any_change_or_cut_is_found)
{
    const size_t sizes[] = {0, 40, STATE_CHUNK_SIZE_MAX - 8, 2 * STATE_CHUNK_SIZE_MAX + 1};
    struct random random = {1};
    struct memory_disk disk;
    memory_disk_init(&disk, "disk", &random);
    struct error error = {0};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        struct buffer contents = {0};
        while (contents.size < sizes[i]) buffer_put_u8(&contents, (uint8_t)random_next(&random));
        struct state_writer writer = {.file = disk_open(&disk.disk, "f", DISK_CREATE, &error)};
        cr_assert(state_write_sized(&writer, buffer_bytes(&contents), &error));
        cr_assert(state_write_end(&writer, &error));
        cr_assert(read_back(writer.file, buffer_bytes(&contents)));
        struct buffer *stored = &memory_disk_find(&disk, "f")->cache;
        for (size_t at = 0; at < writer.size; at += 1 + sizes[i] / 41) {
            stored->data[at] ^= 0x10;
            cr_assert_not(read_back(writer.file, buffer_bytes(&contents)), "byte %zu", at);
            stored->data[at] ^= 0x10;
            stored->size = at;
            cr_assert_not(read_back(writer.file, buffer_bytes(&contents)), "cut at %zu", at);
            stored->size = writer.size;
        }
        disk_close(writer.file);
        state_writer_free(&writer);
        buffer_free(&contents);
    }
    memory_disk_free(&disk);
}

Test(alarms, a_storm_leaves_the_first_and_the_latest)
{
    struct ledger *ledger = allocate_zeroed(1, sizeof *ledger);
    struct alarms *alarms = &ledger->alarms;
    const struct alarm_list *list = &alarms->of[ALARM_HOLE];
    const uint64_t count = ALARMS_REMEMBERED_MAX + 10;
    for (uint64_t i = 1; i <= count; i++) alarms_raise(alarms, ALARM_HOLE, i, (struct alarm){0});
    cr_assert_eq(list->listed[0].number, 1);
    cr_assert_eq(list->listed[ALARMS_LISTED_MAX - 1].number, count);
    cr_assert(alarms_know(alarms, ALARM_HOLE, 11) && !alarms_know(alarms, ALARM_VIOLATION, 11));

    struct acknowledgement seen = {.state_id = 7, .through = {[ALARM_HOLE] = count - 1}};
    cr_assert_eq(ledger_acknowledge(ledger, &seen), 0, "it is for another state");
    ledger->id = 7;
    cr_assert_eq(ledger_acknowledge(ledger, &seen), count - 1);
    cr_assert_eq(ledger_acknowledge(ledger, &seen), 0);
    cr_assert_eq(alarms_raised(alarms, ALARM_HOLE), 1);
    ledger_free(ledger);
    free(ledger);
}

Test(kept_trace, past_its_limit_it_loses_no_range)
{
    struct kept_trace *kept = allocate_zeroed(1, sizeof *kept);
    const uint32_t count = KEPT_RANGES_MAX + 100;
    for (uint32_t i = 0; i < count; i++)
        kept_trace_add(kept, (struct kept_range){1 + i % 3, {1, 10 * i}, {1, 10 * i + 1}});
    for (uint32_t i = 0; i < count; i++)
        cr_assert(kept_trace_has(kept, 1 + i % 3, (struct trace_position){1, 10 * i + 1}));
    for (uint32_t replica = 1; replica <= 3; replica++)
        cr_assert_not(kept_trace_has(kept, replica, (struct trace_position){1, 10 * count - 15}));
    free(kept);
}

Test(lag, far_behind_it_is_never_understated)
{
    struct lag lag = {0};
    const uint64_t count = 10 * LAG_MARKS_MAX;
    for (uint64_t second = 1; second <= count; second++) lag_mark(&lag, 1000 * second, 50 * second);
    for (uint64_t second = 1; second <= count; second++) {
        lag_advance(&lag, 50 * second);
        cr_assert_leq(lag.current_at_ms, 1000 * second);
    }
    cr_assert_eq(lag.current_at_ms, 1000 * count);
}
