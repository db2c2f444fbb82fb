/* The Redis commands, on a node in memory. Each line of the input goes to one of two connections,
 * by whether it starts with a space, so that transactions meet other writes. There is no
 * interpreter, whose crashes end only itself. */
#include "proto/support/log.h"
#include "server/front/redis/redis.h"
#include "tests/sim/world/lone_node.h"

#define TURNS_AT_END 20

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct lone_node lone;
    log_configure(LOG_OFF, LOG_AS_TEXT);
    lone_node_open(&lone);
    lone_node_run(&lone);
    struct front *front = redis_front_open(lone.node, NULL);
    struct lone_channel channels[] = {{.host = &lone}, {.host = &lone}};
    for (size_t i = 0; i < COUNT_OF(channels); i++)
        channels[i].link = front->accept(front, &channels[i], "a client");

    for (size_t at = 0, length; at < size; at += length) {
        const uint8_t *end = memchr(data + at, '\n', size - at);
        length = end != NULL ? (size_t)(end - data) + 1 - at : size - at;
        struct link *link = channels[data[at] == ' '].link;
        if (link != NULL) link_received(link, bytes_of(data + at, length));
        lone_node_run(&lone);
    }
    for (int i = 0; i < TURNS_AT_END; i++) lone_node_run(&lone);
    lone_node_close(&lone);
    front->close(front);
    return 0;
}
