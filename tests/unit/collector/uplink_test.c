/* A spool and its uplink in this process, and a real collector. */
#include "proto/support/log.h"
#include "proto/support/system.h"
#include "proto/wire/listener.h"
#include "tests/unit/collector/daemon.h"
#include "tracer/record/contradiction.h"
#include "tracer/record/uplink.h"

#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

static struct daemon collector;
static const char *spool_directory;
static struct test_replica replica;
static struct uplink *uplink;

static void start_replica(uint64_t cluster, uint32_t incarnation, uint64_t spool_size)
{
    test_replica_start(&replica, spool_directory, (struct stream_id){cluster, 1, incarnation},
                       spool_size);
    uplink = uplink_start(uv_default_loop(), replica.spool, &collector.address, NULL);
}

static void stop_replica(void)
{
    if (uplink == NULL) return;
    uplink_close(uplink);
    uplink = NULL;
    test_replica_stop(&replica);
}

static void start(void)
{
    system_prepare_process();
    log_configure(LOG_OFF, LOG_AS_TEXT);
    daemon_init(&collector, "traces");
    spool_directory = fixture_directory("spool");
}

static void finish(void)
{
    stop_replica();
    uv_run(uv_default_loop(), UV_RUN_DEFAULT);
    uv_loop_close(uv_default_loop());
    daemon_free(&collector);
    fixture_remove_directories();
}

TestSuite(uplink, .init = start, .fini = finish, .timeout = 120);

static void append(int count, size_t padding)
{
    for (int i = 0; i < count; i++) {
        test_replica_append(&replica, padding);
        uplink_flush(uplink);
        uv_run(uv_default_loop(), UV_RUN_NOWAIT);
    }
}

static const char *collected(void)
{
    static struct trace_summary summary;
    RUN_UNTIL(spool_backlog(replica.spool) == 0);
    summary = summarise_traces(collector.directory, 1);
    return summary.events;
}

Test(uplink, brings_earlier_incarnations_and_blocks_larger_than_a_frame)
{
    start_replica(TEST_CLUSTER, 1, GIB);
    append(100, 100);
    stop_replica();
    tear_last_segment(spool_directory, 1, 10);
    start_replica(TEST_CLUSTER, 2, GIB);
    daemon_start(&collector, NULL);
    cr_assert_str_eq(collected(), "1:1-100 2:1-1");
    append(1, 9 * MIB);
    append(1, 0);
    cr_assert_str_eq(collected(), "1:1-100 2:1-3");
    cr_assert_eq(daemon_end(&collector, SIGTERM), 0);
}

Test(uplink, stores_each_event_once_while_both_ends_crash_at_random)
{
    struct random random = fixture_random();
    uint32_t incarnation = 1;
    daemon_start(&collector, NULL);
    start_replica(TEST_CLUSTER, incarnation, GIB);
    for (int round = 0; round < 16; round++) {
        RUN_UNTIL(daemon_has_logged(&collector, "connected from"));
        for (uint64_t turns = random_below(&random, 100); turns > 0; turns--) {
            append(1, random_below(&random, 20000));
            uv_sleep(1); /* Only to spread the turns over the collector's ticks. */
        }
        if (random_below(&random, 3) == 0) {
            stop_replica();
            start_replica(TEST_CLUSTER, ++incarnation, GIB);
            continue;
        }
        daemon_end(&collector, SIGKILL);
        if (round % 2 == 0 && summarise_traces(collector.directory, 1).last_segment.size > 0)
            tear_last_segment(collector.directory, 1, 1);
        daemon_start(&collector, NULL);
    }
    append(1, 0);
    struct trace_summary recorded = summarise_traces(spool_directory, 1);
    cr_assert_str_eq(collected(), recorded.events);
}

Test(uplink, a_wiped_collector_gets_what_the_spool_still_has)
{
    daemon_start(&collector, NULL);
    start_replica(TEST_CLUSTER, 1, GIB);
    append(10, 100);
    cr_assert_str_eq(collected(), "1:1-11");
    daemon_end(&collector, SIGKILL);
    collector.directory = fixture_directory("empty");
    daemon_start(&collector, NULL);
    append(1, 0);
    cr_assert_str_eq(collected(), "1:1-12");
}

Test(uplink, a_frozen_collector_holds_nothing_up_and_gets_a_gap)
{
    daemon_start(&collector, NULL);
    start_replica(TEST_CLUSTER, 1, MIB);
    cr_assert_str_eq(collected(), "1:1-1");
    kill(collector.pid, SIGSTOP);
    append(3000, 16 * KIB);
    cr_assert(spool_backlog(replica.spool) <= MIB + SPOOL_MEMORY_SIZE_MAX);
    kill(collector.pid, SIGCONT);

    assert_contains(collected(), "-3001");
    cr_assert(summarise_traces(collector.directory, 1).blocks_in_gaps > 0);
    cr_assert(daemon_has_logged(&collector, "blocks were lost"));
}

static void keep_silent(void *owner, struct connection *connection)
{
    *(struct connection **)owner = connection;
}

Test(uplink, gives_up_on_a_peer_that_never_answers)
{
    struct connection *silent = NULL;
    struct error error;
    struct listener *listener =
        listener_open(uv_default_loop(), &collector.address, keep_silent, &silent, &error);
    start_replica(TEST_CLUSTER, 1, MIB);
    RUN_UNTIL(silent != NULL);
    listener_close(listener);
    daemon_start(&collector, NULL);
    cr_assert_str_eq(collected(), "1:1-1");
    connection_close(silent);
}

Test(uplink, leaves_a_collector_that_falls_silent_in_mid_stream)
{
    daemon_start(&collector, NULL);
    start_replica(TEST_CLUSTER, 1, MIB);
    cr_assert_str_eq(collected(), "1:1-1");
    cr_assert_eq(kill(collector.pid, SIGSTOP), 0);
    append(1, 0);
    uplink_drain(uplink);
    RUN_UNTIL(uplink_is_drained(uplink));
    cr_assert(spool_backlog(replica.spool) > 0);
    kill(collector.pid, SIGCONT);
    cr_assert_str_eq(collected(), "1:1-2");
}

Test(uplink, draining_ends_when_all_is_synced_or_nobody_is_there)
{
    start_replica(TEST_CLUSTER, 1, MIB);
    uplink_drain(uplink);
    RUN_UNTIL(uplink_is_drained(uplink));
    cr_assert(spool_backlog(replica.spool) > 0);
    stop_replica();

    daemon_start(&collector, NULL);
    RUN_UNTIL(daemon_has_logged(&collector, "listening"));
    start_replica(TEST_CLUSTER, 2, MIB);
    append(5, 0);
    uplink_drain(uplink);
    RUN_UNTIL(uplink_is_drained(uplink));
    cr_assert_str_eq(summarise_traces(collector.directory, 1).events, "1:1-1 2:1-6");
}

Test(uplink, a_second_cluster_is_turned_away_and_loses_nothing)
{
    daemon_start(&collector, NULL);
    start_replica(TEST_CLUSTER, 1, MIB);
    cr_assert_str_eq(collected(), "1:1-1");
    stop_replica();
    spool_directory = fixture_directory("other");
    start_replica(TEST_CLUSTER + 1, 2, MIB);
    RUN_UNTIL(daemon_has_logged(&collector, "needs a collector with another --dir"));
    cr_assert(spool_backlog(replica.spool) > 0);
    cr_assert_str_eq(summarise_traces(collector.directory, 1).events, "1:1-1");
}

Test(uplink, a_collector_that_cannot_write_says_so_and_acknowledges_nothing)
{
    collector.file_size_max = 10000;
    daemon_start(&collector, NULL);
    start_replica(TEST_CLUSTER, 1, MIB);
    append(3, 10000);
    RUN_UNTIL(daemon_has_logged(&collector, "File too large"));
    cr_assert_eq(daemon_end(&collector, 0), 1);
    cr_assert(spool_backlog(replica.spool) > 30000);

    collector.file_size_max = 0;
    daemon_start(&collector, NULL);
    cr_assert_str_eq(collected(), "1:1-4");
}

static bool has_notice(uint32_t incarnation)
{
    char name[CONTRADICTION_NAME_MAX];
    contradiction_make_name(name, 1, incarnation);
    struct buffer path = {0};
    buffer_printf(&path, "%s/%s", collector.directory, name);
    bool exists = access(buffer_string(&path), F_OK) == 0;
    buffer_free(&path);
    return exists;
}

static const char *second_history(void)
{
    static struct trace_summary summary;
    struct buffer path = {0};
    buffer_printf(&path, "%s/history-2", collector.directory);
    summary = summarise_traces(buffer_string(&path), 1);
    buffer_free(&path);
    return summary.events;
}

/* The collector gets "2:1-6", and is then killed and started again. */
static void collect_first_history(uint64_t synced_counter)
{
    daemon_start(&collector, NULL);
    start_replica(TEST_CLUSTER, 2, MIB);
    spool_set_synced_counter(replica.spool, synced_counter);
    append(5, 0);
    cr_assert_str_eq(collected(), "2:1-6");
    stop_replica();
    daemon_end(&collector, SIGKILL);
    daemon_start(&collector, NULL);
    RUN_UNTIL(daemon_has_logged(&collector, "listening"));
}

/* From an empty spool, and before any uplink runs. */
static void live_again(uint32_t incarnation, int count)
{
    spool_directory = fixture_directory("copy");
    test_replica_start(&replica, spool_directory, (struct stream_id){TEST_CLUSTER, 1, incarnation},
                       MIB);
    for (int i = 0; i < count; i++) test_replica_append(&replica, 1);
}

static void connect_and_stop_at_once(void)
{
    uplink = uplink_start(uv_default_loop(), replica.spool, &collector.address, NULL);
    uplink_drain(uplink);
    RUN_UNTIL(uplink_is_drained(uplink));
    stop_replica();
}

static void expect_two_histories(uint32_t incarnation, int count, const char *second)
{
    collect_first_history(0);
    live_again(incarnation, count);
    connect_and_stop_at_once();
    cr_assert(has_notice(2) && daemon_has_logged(&collector, "contradicts its trace"));
    cr_assert_str_eq(second_history(), second);
    start_replica(TEST_CLUSTER, 3, MIB);
    cr_assert_str_eq(collected(), "2:1-6 3:1-1");
    cr_assert_str_eq(second_history(), second);
}

Test(uplink, a_rolled_back_replica_that_has_recorded_less_gets_a_second_history)
{
    expect_two_histories(2, 1, "2:1-2");
}

Test(uplink, a_rolled_back_replica_that_has_recorded_more_gets_a_second_history)
{
    expect_two_histories(2, 9, "2:1-10");
}

Test(uplink, a_replica_that_is_back_at_an_earlier_start_gets_a_second_history)
{
    expect_two_histories(1, 2, "1:1-3");
}

Test(uplink, a_start_that_remembers_less_than_was_synced_is_a_contradiction)
{
    collect_first_history(counter_make(2, 4));
    start_replica(TEST_CLUSTER, 3, MIB); /* It remembers nothing. */
    cr_assert_str_eq(collected(), "2:1-6 3:1-1");
    cr_assert(has_notice(2));
}

Test(uplink, a_shorter_second_life_is_found_after_the_next_start)
{
    collect_first_history(0);
    spool_directory = fixture_directory("copy");
    test_replica_start(&replica, spool_directory, (struct stream_id){TEST_CLUSTER, 1, 1}, MIB);
    recorder_free(&replica.recorder);
    spool_close(replica.spool);
    struct error error;
    replica.spool = spool_open(replica.disk, &(struct stream_id){TEST_CLUSTER, 1, 2}, MIB, &error);
    recorder_init(&replica.recorder, 1, true);
    replica.recorder.wall_us = 77; /* All that tells the two starts apart. */
    recorder_start(&replica.recorder, 2, &(struct vector_clock){0}, false);
    spool_append(replica.spool, &replica.recorder);
    test_replica_stop(&replica);

    start_replica(TEST_CLUSTER, 3, MIB);
    cr_assert_str_eq(collected(), "2:1-6 3:1-1");
    cr_assert(has_notice(2));
    cr_assert_str_eq(second_history(), "1:1-1 2:1-1");
}

Test(uplink, a_power_loss_is_no_contradiction)
{
    collect_first_history(0);
    tear_last_segment(spool_directory, 1, 100);
    start_replica(TEST_CLUSTER, 3, MIB);
    cr_assert_str_eq(collected(), "2:1-6 3:1-1");
    cr_assert_not(has_notice(2));
}

Test(uplink, blocks_that_the_disk_cannot_take_reach_the_collector)
{
    daemon_start(&collector, NULL);
    start_replica(TEST_CLUSTER, 1, MIB);
    struct rlimit usual;
    getrlimit(RLIMIT_FSIZE, &usual);
    signal(SIGXFSZ, SIG_IGN);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){500, usual.rlim_max});
    append(50, 1000);
    setrlimit(RLIMIT_FSIZE, &usual);
    cr_assert_str_eq(collected(), "1:1-51");
}

/* `*sent` stands for the frames that other processes saw. */
static _Noreturn void run_victim(uint32_t incarnation, volatile uint64_t *sent)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    start_replica(TEST_CLUSTER, incarnation, GIB);
    RUN_UNTIL(spool_backlog(replica.spool) == 0);
    /* Few enough for the kernel's buffers, even if the collector gets no time at all. */
    for (int turn = 0; turn < 200; turn++) {
        append(1, 0);
        *sent = replica.recorder.counter;
        usleep(100);
    }
    for (;;) pause();
}

Test(uplink, what_others_saw_of_a_killed_replica_reaches_the_collector)
{
    struct random random = fixture_random();
    volatile uint64_t *sent =
        mmap(NULL, sizeof *sent, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    daemon_start(&collector, NULL);
    RUN_UNTIL(daemon_has_logged(&collector, "listening"));
    for (uint32_t incarnation = 1; incarnation <= 5; incarnation++) {
        uint64_t fatal = counter_make(incarnation, 2 + random_below(&random, 150));
        pid_t victim = fork();
        REQUIRE(victim >= 0);
        if (victim == 0) run_victim(incarnation, sent);
        while (*sent < fatal) usleep(100);
        kill(victim, SIGKILL);
        waitpid(victim, NULL, 0);
        while (summarise_traces(collector.directory, 1).last_counter < *sent) uv_sleep(1);
    }
    cr_assert_eq(daemon_end(&collector, SIGTERM), 0);
    cr_assert_not(daemon_has_logged(&collector, "lost"));
}
