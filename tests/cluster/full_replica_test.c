/* At the limit on clients, operators still get through. */
#include "server/node/transport/admission.h"
#include "tests/cluster/fronts.h"

#include <unistd.h>

CLUSTER_SUITE(full_replica);

/* Returns the client that has the only place. */
static FILE *start_full(void)
{
    fronts_start(1, WORDS("--max-clients", "1"));
    AWAIT (metric_of(1, "clients") == 0)
        ;
    FILE *holder = fdopen(socket_connect(redis_ports[1]), "r");
    cr_assert_str_eq(redis_ask(holder, "SET k v"), "+OK\r\n");
    return holder;
}

struct visitor {
    int fd;
    uint64_t id, sequence;
};

/* Without `needs_place` it is the Hello of release 0.1.0. */
static struct visitor greet(bool needs_place, Outcome expected)
{
    static uint64_t count;
    struct visitor visitor = {socket_connect(cluster.replicas[1].port), CLIENT_ID_BIT | ++count, 0};
    Hello hello = HELLO__INIT;
    hello.wire_version = WIRE_VERSION;
    hello.id = visitor.id;
    hello.needs_place = needs_place;
    Frame frame = FRAME__INIT;
    frame.hello = &hello;
    socket_send_frame(visitor.fd, &frame);
    cr_assert_eq(socket_receive_frame(visitor.fd)->hello->outcome, expected);
    return visitor;
}

static const Reply *get(struct visitor *visitor, const char *key)
{
    Request request = REQUEST__INIT;
    request.sequence = ++visitor->sequence;
    request.key = field_of_bytes(bytes_of_string(key));
    Tag tag = tag_make(visitor->id, visitor->sequence, &(struct vector_clock){0});
    Frame frame = FRAME__INIT;
    frame.tag = &tag;
    frame.n_requests = 1;
    frame.requests = &(Request *){&request};
    socket_send_frame(visitor->fd, &frame);
    return socket_receive_frame(visitor->fd)->replies[0];
}

static Outcome administer(const struct visitor *visitor, AdminAction action)
{
    AdminRequest request = ADMIN_REQUEST__INIT;
    request.action = action;
    request.replica = 1;
    Frame frame = FRAME__INIT;
    frame.admin_request = &request;
    socket_send_frame(visitor->fd, &frame);
    return socket_receive_frame(visitor->fd)->admin_reply->outcome;
}

Test(full_replica, ordinary_clients_are_refused_and_cannot_keep_an_operator_out)
{
    FILE *holder = start_full();
    close(greet(true, OUTCOME__BUSY).fd);
    struct visitor released[2 * ADMIN_PLACES_MAX];
    for (size_t i = 0; i < COUNT_OF(released); i++) {
        released[i] = greet(false, OUTCOME__OK);
        const Reply *reply = get(&released[i], "k");
        cr_assert_eq(reply->outcome, OUTCOME__UNAVAILABLE);
        assert_contains(reply->message, "as many clients as it takes");
        cr_assert_eq(administer(&released[i], ADMIN_ACTION__STATUS), OUTCOME__OK); /* A probe. */
    }
    assert_exit(cli(1, "status", "--verify"), 0, NULL);
    assert_exit(cli(1, "member", "list"), 0, NULL);
    assert_exit(cli(1, "leader", "transfer", "1"), 0, NULL);
    assert_exit(cli(1, "backup", "file"), 0, NULL);
    assert_contains(cli(1, "health").out, "A linearizable read succeeded");
    cr_assert_eq(metric_of(1, "clients"), 1);

    fclose(holder);
    AWAIT (metric_of(1, "clients") == 0)
        ;
    cr_assert_eq(get(&released[0], "k")->outcome, OUTCOME__OK);
    cr_assert_eq(get(&released[1], "k")->outcome, OUTCOME__UNAVAILABLE);
    cluster_finish();
}

Test(full_replica, the_admins_places_are_bounded_and_the_status_needs_none)
{
    FILE *holder = start_full();
    struct visitor admins[ADMIN_PLACES_MAX + 1];
    for (size_t i = 0; i < COUNT_OF(admins); i++) {
        admins[i] = greet(false, OUTCOME__OK);
        cr_assert_eq(administer(&admins[i], ADMIN_ACTION__LEADER_TRANSFER),
                     i < ADMIN_PLACES_MAX ? OUTCOME__OK : OUTCOME__UNAVAILABLE);
    }
    cr_assert_eq(metric_of(1, "admins_over_limit"), ADMIN_PLACES_MAX);
    cr_assert_eq(get(&admins[0], "k")->outcome, OUTCOME__UNAVAILABLE);
    assert_exit(cli(1, "status"), 0, NULL);
    close(admins[0].fd);
    assert_exit(cli(1, "leader", "transfer", "1"), 0, NULL);
    fclose(holder);
    cluster_finish();
}
