#include "proto/support/log.h"
#include "proto/support/system_disk.h"
#include "tests/unit/record/test_replica.h"
#include "tracer/collector/archive.h"

static const char *directory;
static struct disk *disk;
static struct archive *archive;
static struct error error;

static void reopen(uint64_t retain)
{
    archive_close(archive);
    archive = archive_open(disk, retain, &error);
    cr_assert_not_null(archive, "%s", error.message);
    cr_assert_eq(archive_claim(archive, TEST_CLUSTER), TEST_CLUSTER);
}

static void start(void)
{
    log_configure(LOG_OFF, LOG_AS_TEXT);
    directory = fixture_directory("traces");
    disk = system_disk_open(directory, &error);
    reopen(0);
}

static void finish(void)
{
    archive_close(archive);
    system_disk_close(disk);
    fixture_remove_directories();
}

TestSuite(archive, .init = start, .fini = finish);

/* Block N holds event N + 1. They are flushed together. */
static void add(uint32_t replica, struct trace_position at, int count, size_t padding)
{
    struct random random = {at.block};
    struct recorder recorder;
    recorder_init(&recorder, replica, true);
    recorder.counter = counter_make(at.incarnation, at.block);
    for (int i = 0; i < count; i++, at.block++) {
        struct buffer noise = {0};
        fixture_put_noise(&random, &noise, padding);
        recorder_send(&recorder, CLIENT_ID_BIT, 0, NULL);
        recorder_client_events(&recorder, CLIENT_ID_BIT, buffer_bytes(&noise));
        cr_assert(archive_add(archive, replica, at, 1, buffer_bytes(&recorder.records), &error));
        recorder_clear(&recorder);
        buffer_free(&noise);
    }
    cr_assert(archive_flush(archive, &error), "%s", error.message);
    recorder_free(&recorder);
}

static bool ends_at(uint32_t replica, uint32_t incarnation, uint64_t block)
{
    struct trace_position end = archive_end(archive, replica);
    return end.incarnation == incarnation && end.block == block;
}

Test(archive, joins_neighbours_but_not_across_a_gap_or_a_restart)
{
    add(1, (struct trace_position){1, 0}, 1000, 0);
    add(1, (struct trace_position){1, 1500}, 10, 0);
    add(1, (struct trace_position){2, 0}, 10, 0);
    struct trace_summary summary = summarise_traces(directory, 1);
    cr_assert_str_eq(summary.events, "1:1-1000 1:1501-1510 2:1-10");
    cr_assert_eq(summary.stored_blocks, 3);
    cr_assert(summary.size < 10000, "it is compressed");
}

Test(archive, remembers_its_cluster_and_where_each_replica_ended)
{
    add(1, (struct trace_position){1, 0}, 5, 0);
    add(2, (struct trace_position){4, 0}, 7, 0);
    archive_close(archive);
    archive = archive_open(disk, 0, &error);
    cr_assert_eq(archive_claim(archive, TEST_CLUSTER + 1), TEST_CLUSTER);
    cr_assert(ends_at(1, 1, 5) && ends_at(2, 4, 7) && ends_at(3, 0, 0));
}

Test(archive, mends_a_file_that_is_torn_anywhere)
{
    add(1, (struct trace_position){1, 0}, 5, 0);
    reopen(0);
    add(1, (struct trace_position){1, 5}, 5, 0);
    uint64_t size = summarise_traces(directory, 1).last_segment.size;
    for (uint64_t cut = 1; cut <= size; cut += cut + 7 < size ? 7 : 1) {
        tear_last_segment(directory, 1, cut);
        reopen(0);
        cr_assert(ends_at(1, 1, 5));
        add(1, (struct trace_position){1, 5}, 5, 0);
        cr_assert_str_eq(summarise_traces(directory, 1).events, "1:1-10");
    }
}

static void add_damaged_size(void *context, const char *name, uint64_t size)
{
    if (strstr(name, ".damaged") != NULL) *(uint64_t *)context += size;
}

Test(archive, sets_damaged_bytes_aside)
{
    add(1, (struct trace_position){1, 0}, 5, 100);
    uint64_t sound_size = summarise_traces(directory, 1).size;
    add(1, (struct trace_position){1, 5}, 5, 100);
    uint64_t whole_size = summarise_traces(directory, 1).size;
    spoil_last_segment(directory, 1, 50);
    reopen(0);
    cr_assert(ends_at(1, 1, 5));
    uint64_t kept_size = 0;
    cr_assert(disk_list(disk, add_damaged_size, &kept_size, &error));
    cr_assert_eq(kept_size, whole_size - sound_size);
}

Test(archive, refuses_a_newer_format_and_leaves_it_alone)
{
    add(1, (struct trace_position){1, 0}, 5, 0);
    uint64_t size = summarise_traces(directory, 1).size;
    spoil_last_segment(directory, 1, size - 8);
    cr_assert_null(archive_open(disk, 0, &error));
    assert_contains(error.message, "001-000001-000000000000.trace: trace format 65 is newer");
    cr_assert_eq(summarise_traces(directory, 1).size, size);
}

Test(archive, retains_the_newest_and_does_not_forget_a_replica_that_it_dropped)
{
    reopen(RETAIN_SIZE_MIN);
    add(1, (struct trace_position){1, 0}, 10, 1000);
    for (uint64_t block = 0; block < 3000; block += 50)
        add(2, (struct trace_position){1, block}, 50, 1000);

    struct trace_summary old = summarise_traces(directory, 1);
    struct trace_summary busy = summarise_traces(directory, 2);
    cr_assert_eq(old.event_count, 0);
    cr_assert(old.size + busy.size <= RETAIN_SIZE_MIN && busy.size > RETAIN_SIZE_MIN * 3 / 4);
    cr_assert_eq(busy.first_counter + busy.event_count, counter_make(1, 3001));

    reopen(RETAIN_SIZE_MIN);
    cr_assert(ends_at(1, 1, 10) && ends_at(2, 1, 3000));
    add(1, (struct trace_position){1, 10}, 2, 0);
    cr_assert_str_eq(summarise_traces(directory, 1).events, "1:11-12");
}
