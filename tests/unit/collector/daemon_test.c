/* kv-collector's command line, and what it does with input that no uplink would send. */
#include "proto/wire/frame.h"
#include "tests/unit/collector/daemon.h"

#include <netdb.h>
#include <signal.h>
#include <unistd.h>

static struct daemon collector;
static struct buffer input;

static void start(void)
{
    daemon_init(&collector, "traces");
}

static void finish(void)
{
    daemon_free(&collector);
    buffer_free(&input);
    fixture_remove_directories();
}

TestSuite(daemon, .init = start, .fini = finish, .timeout = 120);

static void start_and_wait(void)
{
    daemon_start(&collector, NULL);
    while (!daemon_has_logged(&collector, "listening on")) uv_sleep(1);
}

static int dial(void)
{
    struct addrinfo *found;
    REQUIRE(getaddrinfo(collector.address.host, collector.address.port, NULL, &found) == 0);
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    REQUIRE(fd >= 0 && connect(fd, found->ai_addr, found->ai_addrlen) == 0);
    freeaddrinfo(found);
    return fd;
}

static void put_frame(Hello *hello, Upload *upload)
{
    struct frame_builder builder = {0};
    Frame frame = FRAME__INIT;
    frame.hello = hello;
    frame.upload = upload;
    buffer_put(&input, frame_seal(&builder, &frame));
    frame_builder_free(&builder);
}

static void put_hello(Party party, uint64_t id, uint32_t incarnation)
{
    Hello hello = HELLO__INIT;
    hello.wire_version = WIRE_VERSION;
    hello.party = party;
    hello.id = id;
    hello.cluster_id = TEST_CLUSTER;
    hello.incarnation = incarnation;
    put_frame(&hello, NULL);
}

/* One event for each of the blocks, which are joined. */
static void put_blocks(uint32_t incarnation, uint64_t first, uint32_t count, bool damaged)
{
    struct recorder recorder;
    recorder_init(&recorder, 1, true);
    recorder.counter = counter_make(incarnation, first);
    for (uint32_t i = 0; i < count; i++) recorder_send(&recorder, 2, 0, NULL);
    struct buffer block = {0};
    block_put(&block, first, count, buffer_bytes(&recorder.records), NULL);
    block.data[block.size - 1] ^= damaged;
    Upload upload = UPLOAD__INIT;
    upload.incarnation = incarnation;
    upload.blocks = field_of_bytes(buffer_bytes(&block));
    put_frame(NULL, &upload);
    buffer_free(&block);
    recorder_free(&recorder);
}

/* Sends `input` to a new collector, which must close the connection for this reason and live. */
static void expect_rejection(const char *reason)
{
    start_and_wait();
    int fd = dial();
    REQUIRE(write(fd, input.data, input.size) == (ssize_t)input.size);
    char answer[256];
    while (read(fd, answer, sizeof answer) > 0) continue;
    close(fd);
    cr_assert_eq(daemon_end(&collector, SIGTERM), 0);
    cr_assert(daemon_has_logged(&collector, reason), "'%s' in:\n%s", reason, collector.log.data);
    input.size = 0;
}

Test(daemon, bad_usage_exits_2_and_names_the_cause)
{
    const char *cases[][2] = {
        {"--listen=7500", "--listen: '7500' is not HOST:PORT"},
        {"--retain=5", "--retain: '5' is not a size"},
        {"--retain=1KiB", "below the least"},
        {"--dir=", "--dir is empty"},
        {"traces", "unexpected argument 'traces'"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        daemon_start(&collector, cases[i][0]);
        cr_assert_eq(daemon_end(&collector, 0), 2);
        cr_assert(daemon_has_logged(&collector, cases[i][1]), "%s", collector.log.data);
    }
}

Test(daemon, shares_neither_its_directory_nor_its_port)
{
    start_and_wait();
    struct daemon second;
    daemon_init(&second, "second");
    second.address = collector.address;
    daemon_start(&second, NULL);
    cr_assert_eq(daemon_end(&second, 0), 1);
    cr_assert(daemon_has_logged(&second, "address already in use"));

    second.directory = collector.directory;
    daemon_start(&second, NULL);
    cr_assert_eq(daemon_end(&second, 0), 1);
    cr_assert(daemon_has_logged(&second, "another process holds its lock"));
    daemon_free(&second);
    cr_assert_eq(daemon_end(&collector, SIGINT), 0);
}

Test(daemon, turns_away_what_is_not_an_uplink)
{
    buffer_put_string(&input, "GET / HTTP/1.1\r\n\r\n");
    expect_rejection("it speaks another protocol");
    buffer_put_string(&input, "SSH-2.0-x\r\n");
    expect_rejection("a frame is too large");
    buffer_put(&input, bytes_of("\2\0\0\0\x0a\x7f", 6));
    expect_rejection("a frame is malformed");
    put_blocks(1, 0, 1, false);
    expect_rejection("not a Lightcone handshake");
    put_hello(PARTY__CLIENT, CLIENT_ID_BIT, 0);
    expect_rejection("this is a trace collector, not a replica");
    put_hello(PARTY__UPLINK, REPLICA_ID_MAX + 1, 1);
    expect_rejection("names no replica");
    cr_assert_eq(summarise_traces(collector.directory, 1).size, 0);
}

Test(daemon, keeps_the_good_blocks_before_a_bad_one_and_each_only_once)
{
    put_hello(PARTY__UPLINK, 1, 2);
    put_blocks(2, 0, 2, false);
    put_blocks(2, 0, 2, false);
    put_blocks(2, 2, 1, true);
    expect_rejection("a block is damaged");
    put_hello(PARTY__UPLINK, 1, 2);
    put_blocks(2, 1, 2, false);
    expect_rejection("a block overlaps another");
    put_hello(PARTY__UPLINK, 1, 2);
    put_blocks(3, 0, 1, false);
    expect_rejection("a start that has not happened");
    put_hello(PARTY__UPLINK, 1, 1);
    put_blocks(1, 0, 1, false);
    expect_rejection("copied or rolled back");
    cr_assert_str_eq(summarise_traces(collector.directory, 1).events, "2:1-2");
}

Test(daemon, a_late_hello_from_an_earlier_start_is_no_contradiction)
{
    put_hello(PARTY__UPLINK, 1, 2);
    put_blocks(2, 0, 1, false);
    put_blocks(3, 0, 1, false);
    expect_rejection("a start that has not happened");
    put_hello(PARTY__UPLINK, 1, 1);
    buffer_put_u32(&input, UINT32_MAX);
    expect_rejection("a frame is too large");
    cr_assert_not(daemon_has_logged(&collector, "contradicts"));
}

Test(daemon, idle_connections_do_not_keep_a_replica_out)
{
    start_and_wait();
    for (int i = 0; i < 200; i++) dial();
    put_hello(PARTY__UPLINK, 1, 1);
    put_blocks(1, 0, 3, false);
    REQUIRE(write(dial(), input.data, input.size) == (ssize_t)input.size);
    while (summarise_traces(collector.directory, 1).event_count < 3) uv_sleep(1);
    cr_assert(daemon_has_logged(&collector, "too many connections"));
    cr_assert_eq(daemon_end(&collector, SIGTERM), 0);
}
