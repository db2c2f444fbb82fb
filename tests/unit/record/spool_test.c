#include "proto/support/log.h"
#include "tests/unit/record/test_replica.h"

#include <signal.h>
#include <sys/resource.h>

static const char *directory;
static struct test_replica replica;

static void start(uint32_t incarnation, uint64_t spool_size)
{
    if (directory == NULL) directory = fixture_directory("spool");
    log_configure(LOG_OFF, LOG_AS_TEXT);
    test_replica_start(&replica, directory, (struct stream_id){TEST_CLUSTER, 1, incarnation},
                       spool_size);
}

static void restart(uint32_t incarnation, uint64_t spool_size)
{
    test_replica_stop(&replica);
    start(incarnation, spool_size);
}

static void finish(void)
{
    test_replica_stop(&replica);
    fixture_remove_directories();
}

TestSuite(spool, .fini = finish);

static void append(int count, size_t padding)
{
    for (int i = 0; i < count; i++) test_replica_append(&replica, padding);
}

/* Reads to the end, and lists the blocks as "incarnation:number". */
static const char *read_all(void)
{
    static struct buffer text;
    text.size = 0;
    struct spool_chunk chunk;
    struct block block;
    while (spool_read(replica.spool, &chunk)) {
        while (segment_next_block(&chunk.blocks, &block))
            buffer_printf(&text, "%s%u:%d", text.size > 0 ? " " : "", chunk.incarnation,
                          (int)block.first);
        REQUIRE(chunk.blocks.size == 0);
    }
    return buffer_string(&text);
}

static const char *read_from(uint32_t incarnation, uint64_t block)
{
    cr_assert(spool_seek(replica.spool, (struct trace_position){incarnation, block}));
    return read_all();
}

Test(spool, is_in_its_files_as_soon_as_append_returns)
{
    start(1, MIB);
    append(300, 1000);
    spool_append(replica.spool, &replica.recorder);
    struct trace_summary summary = summarise_traces(directory, 1);
    cr_assert_str_eq(summary.events, "1:1-301");
    cr_assert_eq(summary.stored_blocks, 301);
    cr_assert_eq(spool_backlog(replica.spool), summary.size);
}

Test(spool, knows_how_long_its_backlog_has_waited)
{
    start(1, MIB);
    read_from(0, 0);
    spool_release(replica.spool, spool_mark(replica.spool));
    cr_assert_eq(spool_health(replica.spool).waiting_since_us, 0);
    replica.recorder.wall_us = 1000000;
    append(1, 10);
    uint64_t first_us = replica.recorder.wall_us;
    read_all();
    replica.recorder.wall_us = 2000000;
    append(1, 10);
    cr_assert_eq(spool_health(replica.spool).waiting_since_us, first_us);
    spool_release(replica.spool, spool_mark(replica.spool));
    cr_assert_eq(spool_health(replica.spool).waiting_since_us, replica.recorder.wall_us);
}

Test(spool, reads_from_any_position_and_then_follows_the_writer)
{
    start(1, SPOOL_SIZE_MIN);
    append(4, 5000);
    cr_assert_str_eq(read_from(0, 0), "1:0 1:1 1:2 1:3 1:4");
    cr_assert_str_eq(read_from(1, 2), "1:2 1:3 1:4");
    cr_assert_str_eq(read_from(1, 5), "");
    append(1, 0);
    cr_assert_str_eq(read_all(), "1:5");
    cr_assert_str_eq(read_from(1, 6), "");
    append(2, 0);
    cr_assert_str_eq(read_all(), "1:6 1:7");
    cr_assert_not(spool_seek(replica.spool, (struct trace_position){1, 9}));
    cr_assert_not(spool_seek(replica.spool, (struct trace_position){2, 0}));
}

Test(spool, reads_a_block_that_is_larger_than_a_step)
{
    start(1, GIB);
    append(2, 3 * SEGMENT_READ_SIZE);
    append(1, 0);
    cr_assert_str_eq(read_from(0, 0), "1:0 1:1 1:2 1:3");
}

Test(spool, earlier_incarnations_come_first_up_to_their_torn_tails)
{
    start(1, MIB);
    append(2, 100);
    tear_last_segment(directory, 1, 10);
    restart(2, MIB);
    tear_last_segment(directory, 1, summarise_traces(directory, 1).last_segment.size - 5);
    restart(3, MIB);
    append(1, 0);
    cr_assert_str_eq(read_from(0, 0), "1:0 1:1 3:0 3:1");
    /* After a power loss the collector can hold more of a stream than the spool does. */
    cr_assert_str_eq(read_from(1, 50), "3:0 3:1");
    spool_release(replica.spool, spool_mark(replica.spool));
    cr_assert_eq(spool_backlog(replica.spool), 0);
}

Test(spool, overflows_by_dropping_the_oldest_and_recording_the_gap)
{
    start(1, SPOOL_SIZE_MIN);
    append(20, 1000);
    restart(2, SPOOL_SIZE_MIN);
    append(70, 1000);
    struct trace_summary summary = summarise_traces(directory, 1);
    cr_assert(summary.size <= SPOOL_SIZE_MIN && summary.size > SPOOL_SIZE_MIN / 2);
    cr_assert_eq(summary.last_counter, counter_make(2, 71));
    cr_assert_eq(summary.blocks_in_gaps, 21 + 71 - summary.event_count);
    cr_assert_eq(spool_lost_blocks(replica.spool), summary.blocks_in_gaps);
    assert_contains(read_from(1, 3), " 2:69 2:70");
}

Test(spool, lets_collected_segments_go_without_a_gap_and_keeps_the_newest)
{
    start(1, GIB);
    cr_assert_str_eq(read_from(0, 0), "1:0");
    for (int i = 0; i < 80; i++) {
        append(1, MIB);
        read_all();
        spool_release(replica.spool, spool_mark(replica.spool));
    }
    struct trace_summary summary = summarise_traces(directory, 1);
    cr_assert(summary.size >= SPOOL_SIZE_KEPT && summary.size < SPOOL_SIZE_KEPT + 8 * MIB);
    cr_assert_eq(spool_lost_blocks(replica.spool), 0);

    cr_assert(spool_seek(replica.spool, (struct trace_position){0, 0}));
    cr_assert_eq(spool_backlog(replica.spool), summary.size, "a wiped collector needs it all");
}

/* No file can grow beyond 500 bytes meanwhile. */
static void append_to_full_disk(int count, size_t padding)
{
    struct rlimit usual;
    getrlimit(RLIMIT_FSIZE, &usual);
    signal(SIGXFSZ, SIG_IGN);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){500, usual.rlim_max});
    append(count, padding);
    setrlimit(RLIMIT_FSIZE, &usual);
}

Test(spool, what_the_disk_cannot_take_waits_for_the_reader)
{
    start(1, MIB);
    cr_assert_str_eq(read_from(0, 0), "1:0");
    append_to_full_disk(3, 1000);
    append(1, 100);
    append_to_full_disk(1, 1000);
    cr_assert_str_eq(read_all(), "1:1 1:2 1:3 1:4 1:5");
    cr_assert_str_eq(read_from(1, 2), "1:2 1:3 1:4 1:5", "as after a new connection");
    spool_release(replica.spool, spool_mark(replica.spool));
    append(1, 100);
    cr_assert_str_eq(read_from(0, 0), "1:0 1:4 1:6");
    cr_assert_eq(spool_lost_blocks(replica.spool), 0);
}

Test(spool, memory_is_bounded_and_its_overflow_is_a_gap)
{
    start(1, GIB);
    read_from(0, 0);
    append_to_full_disk(20, MIB);
    append(1, 0);
    cr_assert_eq(spool_lost_blocks(replica.spool), 5);
    cr_assert(bytes_start_with(bytes_of_string(read_all()), bytes_of_string("1:6 1:7 ")));
}

Test(spool, a_lower_limit_applies_at_once_and_costs_a_connected_reader_nothing)
{
    start(1, GIB);
    read_from(0, 0);
    spool_set_reader_connected(replica.spool, true);
    append(3, 100 * KIB);
    spool_set_limit(replica.spool, 0);
    cr_assert(spool_disk_size(replica.spool) <= SPOOL_SIZE_MIN);
    append(9, 10 * KIB);
    cr_assert_eq(spool_disk_size(replica.spool), summarise_traces(directory, 1).size);
    cr_assert(spool_disk_size(replica.spool) <= SPOOL_SIZE_MIN);
    cr_assert_str_eq(read_all(), "1:1 1:2 1:3 1:4 1:5 1:6 1:7 1:8 1:9 1:10 1:11 1:12");
    cr_assert_eq(spool_lost_blocks(replica.spool), 0);

    spool_set_reader_connected(replica.spool, false);
    append(1, 10 * KIB);
    cr_assert_eq(spool_lost_blocks(replica.spool), 1);
    spool_set_limit(replica.spool, UINT64_MAX);
    append(9, 10 * KIB);
    cr_assert_eq(spool_lost_blocks(replica.spool), 1);
}

Test(spool, a_new_format_begins_a_new_segment)
{
    start(1, MIB);
    spool_set_format(replica.spool, TRACE_FORMAT_VERSION);
    append(1, 0);
    cr_assert_eq(summarise_traces(directory, 1).last_segment.start.block, 1);
    struct spool_chunk chunk;
    cr_assert(spool_seek(replica.spool, (struct trace_position){0, 0}));
    cr_assert(spool_read(replica.spool, &chunk) && chunk.format == TRACE_FORMAT_FIRST);
    cr_assert(spool_read(replica.spool, &chunk) && chunk.format == TRACE_FORMAT_VERSION);
}

Test(spool, failed_writes_become_one_gap_and_leave_no_torn_block)
{
    start(1, MIB);
    append(1, 100);
    append_to_full_disk(3, 1000);
    append(1, 100);

    struct trace_summary summary = summarise_traces(directory, 1);
    cr_assert_str_eq(summary.events, "1:1-2 1:6-6");
    cr_assert_eq(summary.blocks_in_gaps, 3);
    cr_assert_eq(spool_backlog(replica.spool), summary.size);
    cr_assert_str_eq(read_from(0, 0), "1:0 1:1 1:5");
}

Test(spool, a_turn_too_large_for_a_block_is_a_gap)
{
    start(1, GIB);
    append(1, BLOCK_RECORDS_SIZE_MAX);
    append(1, 0);
    cr_assert_str_eq(summarise_traces(directory, 1).events, "1:1-1 1:3-3");
    cr_assert_eq(spool_lost_blocks(replica.spool), 1);
}

Test(spool, never_writes_over_an_incarnation)
{
    start(2, MIB);
    struct error error;
    cr_assert_null(spool_open(replica.disk, &(struct stream_id){TEST_CLUSTER, 1, 2}, MIB, &error));
    assert_contains(error.message, "001-000002-000000000000.trace is not from this replica's past");
}

Test(spool, does_not_upload_another_clusters_files)
{
    start(1, MIB);
    test_replica_stop(&replica);
    test_replica_start(&replica, directory, (struct stream_id){TEST_CLUSTER + 1, 1, 2}, MIB);
    cr_assert_str_eq(read_from(0, 0), "2:0");
}
