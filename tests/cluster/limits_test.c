/* No client or handshake can use up what the replicas need, nor spoil their clocks. */
#include "tests/cluster/fronts.h"

#include <unistd.h>

CLUSTER_SUITE(limits);

static void restart_and_await_link(int id, int watcher)
{
    const char *linked = text("peer_linked{peer=\"%d\"}", id);
    daemon_kill(&cluster.replicas[id]);
    AWAIT (metric_of(watcher, linked) == 0)
        ;
    fronts_start_replica(id, WORDS(QUICK));
    AWAIT (metric_of(watcher, linked) == 1)
        ;
}

Test(limits, a_replica_that_is_full_of_clients_still_takes_its_peers)
{
    fronts_start(2, WORDS(QUICK, "--max-clients", "3"));
    FILE *clients[3];
    for (size_t i = 0; i < COUNT_OF(clients); i++) {
        AWAIT (metric_of(1, "clients") == i)
            ;
        clients[i] = fdopen(socket_connect(redis_ports[1]), "r");
        cr_assert_str_eq(redis_ask(clients[i], "PING"), "+PONG\r\n");
    }
    FILE *extra = redis_connect(redis_ports[1]);
    cr_assert_str_eq(redis_receive(extra), "-ERR max number of clients reached\r\n");
    fclose(extra);
    struct output refused = cli(1, "get", "k", "--timeout", "2s");
    assert_contains(assert_exit(refused, 3, "").err, "as many clients as it takes");

    restart_and_await_link(2, 1);
    AWAIT (redis_ask(clients[0], "SET k v")[0] == '+')
        ;
    for (size_t i = 0; i < COUNT_OF(clients); i++) fclose(clients[i]);
    assert_exit(cli(1, "get", "k"), 0, "v\n");
    cluster_finish();
}

/* Where it runs out depends on what the process inherits, and at first libuv aborts by itself. */
Test(limits, too_few_descriptors_to_start_break_no_invariant)
{
#ifdef __SANITIZE_ADDRESS__
    cluster_finish();
    cr_skip_test("the leak checker needs descriptors of its own, and hangs without them");
#endif
    const char *address = text("127.0.0.1:%d", port_reserve(0));
    bool has_named_the_loop = false;
    for (int count = 7; count <= 14; count++) {
        struct daemon server = {.log = text("server%d.log", count)};
        server.pid =
            process_start(tool_path("prlimit"),
                          WORDS(text("--nofile=%d", count), text("%s/kv-server", PROGRAMS_DIR),
                                "--data-dir", text("data%d", count), "--listen", address),
                          NULL, server.log);
        cr_assert_neq(daemon_wait(&server), 0);
        cr_assert_null(strstr(daemon_log(&server), "broken invariant"), "with %d", count);
        has_named_the_loop |= strstr(daemon_log(&server), "start the event loop: too many") != NULL;
    }
    cr_assert(has_named_the_loop);
    cluster_finish();
}

Test(limits, idle_handshakes_cannot_use_up_the_descriptors)
{
    fronts_plan(2);
    struct daemon *replica = &cluster.replicas[1];
    replica->pid = process_start(tool_path("prlimit"),
                                 WORDS("--nofile=300", text("%s/kv-server", PROGRAMS_DIR), "--id",
                                       "1", "--cluster", cluster.members, "--http-listen",
                                       text("127.0.0.1:%d", http_ports[1])),
                                 NULL, replica->log);
    fronts_start_replica(2, WORDS(QUICK));
    cluster_await_leader();

    int idle[400];
    for (size_t i = 0; i < COUNT_OF(idle); i++) idle[i] = socket_connect(replica->port);
    assert_exit(cli(1, "put", "k", "v"), 0, "OK\n");
    cr_assert_gt(metric_of(1, "evictions_total"), 300);
    restart_and_await_link(2, 1);
    for (size_t i = 0; i < COUNT_OF(idle); i++) { /* The newest ones go at their deadline. */
        cr_assert_eq(read(idle[i], &(char){0}, 1), 0);
        close(idle[i]);
    }
    cluster_finish();
}

Test(limits, the_client_that_holds_most_is_closed_when_all_hold_too_much)
{
    fronts_start(1, WORDS("--max-buffered", "1MiB"));
    FILE *modest = redis_connect(redis_ports[1]);
    FILE *greedy = redis_connect(redis_ports[1]);
    redis_send(modest, "ECHO unfini");
    redis_send(greedy, text("*1\r\n$2000000\r\n%*s", (int)MIB, ""));
    cr_assert_str_empty(redis_receive(greedy));
    cr_assert_str_eq(redis_ask(modest, "shed"), "$10\r\nunfinished\r\n");
    cr_assert_eq(metric_of(1, "evictions_total"), 1);
    fclose(modest);
    fclose(greedy);
    cluster_finish();
}

Test(limits, a_clients_tag_does_not_move_any_replicas_clock)
{
    fronts_start(3, NULL);
    int fd = socket_connect(cluster.replicas[1].port);
    Hello hello = HELLO__INIT;
    hello.wire_version = WIRE_VERSION;
    hello.id = CLIENT_ID_BIT | 7;
    Frame frame = FRAME__INIT;
    frame.hello = &hello;
    socket_send_frame(fd, &frame);
    cr_assert_eq(socket_receive_frame(fd)->hello->outcome, OUTCOME__OK);

    Request request = REQUEST__INIT;
    request.sequence = 1;
    request.key = field_of_bytes(bytes_of_string("k"));
    Tag tag = tag_make(
        hello.id, 1, &(struct vector_clock){4, {1, 2, 3, 9}, {INT64_MAX, INT64_MAX, INT64_MAX, 5}});
    frame = (Frame)FRAME__INIT;
    frame.tag = &tag;
    frame.n_requests = 1;
    frame.requests = &(Request *){&request};
    socket_send_frame(fd, &frame);
    struct vector_clock clock;
    cr_assert(tag_read_clock(socket_receive_frame(fd)->tag, &clock));
    cr_assert_eq(clock.width, 3);
    for (size_t i = 0; i < clock.width; i++)
        cr_assert_leq(counter_incarnation(clock.counters[i]), 1);

    tag.sender = 2; /* Nor can it pass for a replica. */
    socket_send_frame(fd, &frame);
    cr_assert_null(socket_receive_frame(fd));
    close(fd);
    assert_exit(cli(2, "put", "k", "v"), 0, "OK\n");
    cluster_audit(1);
}
