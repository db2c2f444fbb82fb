/* What the Redis front does below feature level 1. */
#include "server/front/redis/redis.h"
#include "tests/sim/world/lone_node.h"

#include <criterion/criterion.h>

/* What is answered at once, without the log. */
static const char *ask(struct link *link, const char *commands)
{
    link->outgoing.size = 0;
    link_received(link, bytes_of_string(commands));
    return buffer_string(&link->outgoing);
}

Test(redis_gate, new_commands_are_refused_with_the_reason_and_old_ones_run)
{
    static const char *const commands[] = {"SET k v EX 9\n", "TTL k\n",    "APPEND k v\n",
                                           "WATCH k\n",      "EVAL x 0\n", "MULTI\n"};
    static struct lone_node lone;
    struct node_config config = node_default_config();
    config.core.feature_level_known = 0;
    lone_node_open_with(&lone, config);
    struct front *front = redis_front_open(lone.node, NULL);
    struct lone_channel channel = {.host = &lone};
    channel.link = front->accept(front, &channel, "a client");
    uint64_t index = node_status(lone.node).commit_index;

    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        const char *reply = ask(channel.link, commands[i]);
        cr_assert(reply[0] == '-' && strstr(reply, "level"), "%s: %s", commands[i], reply);
    }
    cr_assert_not_null(strstr(ask(channel.link, "SET k v\nEXEC\n"), "-EXECABORT"));
    cr_assert_str_empty(ask(channel.link, "SET k v\n"));
    for (int i = 0; i < 5; i++) lone_node_run(&lone);
    cr_assert_eq(node_status(lone.node).commit_index, index + 1);
    lone_node_close(&lone);
    front->close(front);
}
