#include "proto/wire/listener.h"
#include "tests/unit/proto/fixtures.h"

#include <stdlib.h>

TestSuite(connection, .timeout = 60);

static struct connection *dialled;
static struct listener *listener;
static struct buffer sent, received;
static struct error error;

Test(address, takes_names_and_both_families)
{
    struct address address;
    cr_assert(address_parse(bytes_of_string("[::1]:7400"), &address, &error));
    cr_assert_str_eq(address.host, "::1");
    cr_assert(address_parse(bytes_of_string("kv-1.example:65535"), &address, &error));
    cr_assert_str_eq(address.port, "65535");

    const char *bad[] = {"", "host", ":1", "host:", "host:0", "host:65536", "::1:7400", "a b:1"};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        cr_assert_not(address_parse(bytes_of_string(bad[i]), &address, &error), "'%s'", bad[i]);
}

static void send_everything(void *owner)
{
    (void)owner;
    for (size_t at = 0; at < sent.size; at += MIB)
        connection_send(dialled, bytes_of(sent.data + at, MIB));
    cr_assert(connection_backlog(dialled) > 0);
}

static void close_dialled(void *owner)
{
    (void)owner;
    connection_close(dialled);
}

static void keep_bytes(void *owner, struct bytes bytes)
{
    (void)owner;
    buffer_put(&received, bytes);
}

static void keep_reason(void *owner, const char *reason)
{
    (void)owner;
    error_set(&error, "%s", reason);
}

static const struct connection_events events = {.connected = send_everything,
                                                .received = keep_bytes,
                                                .drained = close_dialled,
                                                .closed = keep_reason};

static void accept_one(void *owner, struct connection *connection)
{
    connection_start(connection, &events, owner);
    listener_close(listener);
}

static void run_loop(void)
{
    uv_run(uv_default_loop(), UV_RUN_DEFAULT);
    cr_assert_eq(uv_loop_close(uv_default_loop()), 0);
}

Test(connection, more_than_the_kernel_takes_arrives_whole_and_in_order)
{
    struct random random = fixture_random();
    fixture_put_noise(&random, &sent, 32 * MIB);
    struct address address = fixture_address();
    listener = listener_open(uv_default_loop(), &address, accept_one, NULL, &error);
    cr_assert_not_null(listener, "%s", error.message);
    dialled = connection_dial(uv_default_loop(), &address, &events, NULL);
    run_loop();
    cr_assert(bytes_equal(buffer_bytes(&sent), buffer_bytes(&received)));
    assert_contains(error.message, "closed by the other end");
}

Test(connection, a_refusal_comes_from_the_loop_and_never_after_closing)
{
    struct address address = fixture_address();
    connection_close(connection_dial(uv_default_loop(), &address, &events, NULL));
    run_loop();
    connection_dial(uv_default_loop(), &address, &events, NULL);
    cr_assert_str_empty(error.message);
    run_loop();
    cr_assert_str_eq(error.message, "connection refused");
}

Test(connection, a_name_is_resolved_for_each_dial_and_one_may_be_given_up)
{
    struct address address = fixture_address();
    memcpy(address.host, "localhost", sizeof "localhost");
    connection_close(connection_dial(uv_default_loop(), &address, &events, NULL));
    run_loop();
    cr_assert_str_empty(error.message);
    struct connection *given_up = connection_dial(uv_default_loop(), &address, &events, NULL);
    cr_assert(connection_is_resolving(connection_dial(uv_default_loop(), &address, &events, NULL)));
    connection_close(given_up);
    run_loop();
    cr_assert_str_not_empty(error.message);
}

Test(connection, a_port_in_use_is_named)
{
    struct address address = fixture_address();
    listener = listener_open(uv_default_loop(), &address, accept_one, NULL, &error);
    cr_assert_null(listener_open(uv_default_loop(), &address, accept_one, NULL, &error));
    assert_contains(error.message, address.text);
    assert_contains(error.message, "address already in use");
    listener_close(listener);
    run_loop();
}
