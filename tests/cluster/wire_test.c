/* What a replica does with bytes that our own client would never send. */
#include "proto/schema/operation.h"
#include "tests/cluster/cluster.h"

#include <unistd.h>

#define CLIENT_ID (CLIENT_ID_BIT | 42)

CLUSTER_SUITE(wire);

static int greet_with(uint32_t wire_version, uint64_t cluster_id, const Hello **answer)
{
    Hello hello = HELLO__INIT;
    hello.wire_version = wire_version;
    hello.id = CLIENT_ID;
    hello.cluster_id = cluster_id;
    Frame frame = FRAME__INIT;
    frame.hello = &hello;
    int fd = socket_connect(cluster.replicas[1].port);
    socket_send_frame(fd, &frame);
    const Frame *received = socket_receive_frame(fd);
    cr_assert(received != NULL && received->hello != NULL);
    *answer = received->hello;
    return fd;
}

static int greet(void)
{
    const Hello *answer;
    int fd = greet_with(WIRE_VERSION, 0, &answer);
    cr_assert_eq(answer->outcome, OUTCOME__OK, "%s", answer->message);
    return fd;
}

static void assert_closes(int fd)
{
    for (int frames = 0; socket_receive_frame(fd) != NULL; frames++) cr_assert_lt(frames, 1);
    close(fd);
}

static const Reply *ask(int fd, Request request)
{
    static uint64_t counter;
    request.timeout_ms = PATIENCE_MS / 2;
    Tag tag = tag_make(CLIENT_ID, counter += 2, &(struct vector_clock){0});
    Frame frame = FRAME__INIT;
    frame.tag = &tag;
    frame.n_requests = 1;
    frame.requests = &(Request *){&request};
    socket_send_frame(fd, &frame);
    const Frame *received = socket_receive_frame(fd);
    cr_assert(received != NULL && received->n_replies == 1);
    return received->replies[0];
}

static Request request_for(uint64_t sequence, Action action, const char *key)
{
    Request request = REQUEST__INIT;
    request.sequence = sequence;
    request.action = action;
    request.key = field_of_bytes(bytes_of_string(key));
    request.delta = action == ACTION__INCR;
    return request;
}

Test(wire, a_malformed_or_oversized_frame_closes_that_connection_only)
{
    static const struct bytes bad[] = {
        {(const uint8_t *)"\3\0\0\0\xff\xff\xff", 7},
        {(const uint8_t *)"\1\0\x80\0", 4}, /* One byte more than FRAME_SIZE_MAX. */
        {(const uint8_t *)"\xff\xff\xff\xff", 4},
        {(const uint8_t *)"SSH-2.0-x\r\n", 11},
    };
    cluster_start(1);
    int bystander = greet();
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        int fds[] = {socket_connect(cluster.replicas[1].port), greet(),
                     socket_connect(cluster.collector.port)};
        for (size_t f = 0; f < COUNT_OF(fds); f++) {
            socket_send(fds[f], bad[i]);
            assert_closes(fds[f]);
        }
    }
    int cut_short = greet();
    socket_send(cut_short, bytes_of("\x10\0\0\0\x1a", 5));
    close(cut_short);
    cr_assert_eq(ask(bystander, request_for(1, ACTION__PUT, "k"))->outcome, OUTCOME__OK);
    cluster_audit(1);
}

Test(wire, a_newer_version_or_another_cluster_is_refused_in_words)
{
    cluster_start(1);
    const Hello *answer;
    int fd = greet_with(WIRE_VERSION + 1, 0, &answer);
    cr_assert(answer->outcome != OUTCOME__OK && answer->outcome != OUTCOME__UNAVAILABLE);
    assert_contains(answer->message, "newer");
    assert_closes(fd);

    fd = greet_with(WIRE_VERSION, 0xabcdef0123456789, &answer);
    cr_assert(answer->outcome != OUTCOME__OK && answer->outcome != OUTCOME__UNAVAILABLE);
    assert_contains(answer->message, "abcdef0123456789");
    assert_closes(fd);

    struct output at_collector = cli(1, "get", "k", "--endpoints", cluster.collector.address);
    cr_assert_null(strstr(assert_exit(at_collector, 3, "").err, "gave up"), "it is final at once");
    cluster_finish();
}

Test(wire, the_replica_checks_the_limits_itself)
{
    static uint8_t zeroes[VALUE_SIZE_MAX + 1];
    Request bad[] = {request_for(1, ACTION__PUT, ""), request_for(2, ACTION__PUT, "k"),
                     request_for(3, ACTION__PUT, "k"), request_for(4, (Action)99, "k"),
                     request_for(5, ACTION__INCR, "k")};
    bad[1].key = field_of_bytes(bytes_of(zeroes, KEY_SIZE_MAX + 1));
    bad[2].value = field_of_bytes(bytes_of(zeroes, sizeof zeroes));
    bad[4].store = STORE__ABD;

    cluster_start(1);
    int fd = greet();
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        const Reply *reply = ask(fd, bad[i]);
        cr_assert(reply->outcome == OUTCOME__INVALID && *reply->message != '\0', "request %zu", i);
    }
    cr_assert_eq(ask(fd, request_for(6, ACTION__GET, "k"))->outcome, OUTCOME__NOT_FOUND);
    cluster_audit(1);
}

Test(wire, a_client_that_does_not_read_gets_busy_in_place_of_more_values)
{
    enum { READS = 60 };
    static const uint8_t value[MIB];
    cluster_start(1);
    assert_exit(cli_with_input(1, bytes_of(value, sizeof value), WORDS("put", "k")), 0, "OK\n");
    Request reads[READS];
    Request *pointers[READS];
    for (size_t i = 0; i < READS; i++) {
        reads[i] = request_for(i + 1, ACTION__GET, "k");
        reads[i].timeout_ms = PATIENCE_MS / 2;
        pointers[i] = &reads[i];
    }
    Tag tag = tag_make(CLIENT_ID, 1, &(struct vector_clock){0});
    Frame frame = FRAME__INIT;
    frame.tag = &tag;
    frame.n_requests = READS;
    frame.requests = pointers;
    int fd = greet();
    socket_send_frame(fd, &frame);
    /* Reads are served in order, a slice at a time. After this one, all have their replies. */
    assert_exit(cli(1, "get", "k"), 0, NULL);

    size_t counts[OUTCOME__UNKNOWN + 1] = {0};
    for (size_t replies = 0; replies < READS;) {
        const Frame *received = socket_receive_frame(fd);
        cr_assert_not_null(received);
        for (size_t i = 0; i < received->n_replies; i++, replies++)
            counts[received->replies[i]->outcome]++;
    }
    cr_assert_geq(counts[OUTCOME__OK], 32); /* The sockets' buffers take a few more. */
    cr_assert_gt(counts[OUTCOME__BUSY], 0);
    cr_assert_eq(counts[OUTCOME__OK] + counts[OUTCOME__BUSY], READS);
    close(fd);
    cluster_audit(32);
}

Test(wire, a_repeated_write_gets_its_first_result_even_after_a_restart)
{
    cluster_start(3);
    Request incr = request_for(1, ACTION__INCR, "n");
    const Reply *first = ask(greet(), incr);
    while (!outcome_is_result(first->outcome) && incr.attempt++ < 5) first = ask(greet(), incr);
    cr_assert(first->outcome == OUTCOME__OK && first->number == 1);
    uint64_t version = first->version;
    assert_exit(cli(EVERY_REPLICA, "incr", "n", "10"), 0, "11\n");

    for (int id = 1; id <= 3; id++) daemon_kill(&cluster.replicas[id]);
    cluster_start_all();
    const Reply *again;
    do {
        incr.attempt++;
        again = ask(greet(), incr);
    } while (!outcome_is_result(again->outcome) && incr.attempt < 10);
    cr_assert(again->outcome == OUTCOME__OK && again->number == 1 && again->version == version);
    assert_exit(cli(EVERY_REPLICA, "get", "n"), 0, "11\n");
    cluster_audit(3);
}
