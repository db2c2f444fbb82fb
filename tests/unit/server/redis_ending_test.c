/* How the Redis front ends a connection, on a clock that the test moves. */
#include "server/front/redis/redis.h"
#include "tests/sim/world/lone_node.h"

#include <criterion/criterion.h>

static struct lone_node lone;

static void run_for(uint64_t duration_ms)
{
    for (uint64_t until_ms = lone.now_ms + duration_ms; lone.now_ms < until_ms;)
        lone_node_run(&lone);
}

Test(redis_ending, a_client_may_finish_a_command_that_was_refused_at_its_header)
{
    lone_node_open(&lone);
    struct front *front = redis_front_open(lone.node, NULL);
    struct lone_channel channel = {.host = &lone};
    channel.link = front->accept(front, &channel, "a client");
    link_received(channel.link, bytes_of_string("*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$999999999\r\n"));
    for (int part = 0; part < 10; part++) {
        run_for(50);
        cr_assert_not_null(channel.link, "closed before part %d of the value", part);
        cr_assert(channel.link->is_ending);
        link_received(channel.link, bytes_of_string("more of the value"));
    }
    run_for(300);
    cr_assert_null(channel.link);
    lone_node_close(&lone);
    front->close(front);
}
