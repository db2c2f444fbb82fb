#include "server/node/transport/internal.h"

#include <stdlib.h>

#define IDLE_MS 1000

struct transport *transport_open(struct runtime *runtime)
{
    struct transport *transport = allocate_zeroed(1, sizeof *transport);
    transport->runtime = runtime;
    list_init(&transport->open);
    list_init(&transport->touched);
    list_init(&transport->woken);
    list_init(&transport->closed);
    list_init(&transport->handshakes);
    list_init(&transport->waiting);
    list_init(&transport->arriving);
    return transport;
}

void transport_close(struct transport *transport)
{
    REQUIRE(list_is_empty(&transport->open) && list_is_empty(&transport->closed));
    arena_free(&transport->frame_arena);
    free(transport);
}

static void free_closed_links(struct transport *transport)
{
    LIST_FOR_EACH (member, &transport->closed)
        link_free(CONTAINER_OF(member, struct link, in_open));
    list_init(&transport->closed);
}

bool transport_has_woken_links(const struct transport *transport)
{
    return !transport->runtime->has_failed && !list_is_empty(&transport->woken);
}

void transport_resume(struct transport *transport)
{
    if (!transport_has_woken_links(transport)) return;
    runtime_read_clocks(transport->runtime);
    /* One that wakes itself again waits for the next turn, so the others get theirs. */
    struct list due;
    list_append(&transport->woken, &due);
    list_remove(&transport->woken);
    while (!list_is_empty(&due)) {
        struct link *link = CONTAINER_OF(due.next, struct link, in_woken);
        list_remove(&link->in_woken);
        if (!link->is_ending) link->protocol->resume(link);
    }
}

void transport_seal(struct transport *transport)
{
    /* A seal may touch other links, and this visits those too. */
    for (struct list *at = transport->touched.next; at != &transport->touched; at = at->next) {
        struct link *link = CONTAINER_OF(at, struct link, in_touched);
        if (link->protocol->seal != NULL) link->protocol->seal(link);
    }
}

bool transport_has_output(const struct transport *transport)
{
    return !list_is_empty(&transport->touched);
}

void transport_transmit(struct transport *transport)
{
    LIST_FOR_EACH (member, &transport->touched) {
        struct link *link = CONTAINER_OF(member, struct link, in_touched);
        link_transmit(link);
        if (link_backlog(link) > LINK_BACKLOG_MAX) link_abort(link);
        list_remove(member);
    }
    free_closed_links(transport);
}

/* Thousands of idle clients must not each keep the memory of their largest frame. */
static void trim(struct link *link)
{
    struct buffer *buffers[] = {&link->outgoing, &link->builder.bytes, &link->splitter.held};
    for (size_t i = 0; i < COUNT_OF(buffers); i++) {
        if (buffers[i]->size == 0 && buffers[i]->capacity > 0) buffer_free(buffers[i]);
    }
    if (link->protocol->trim != NULL) link->protocol->trim(link);
}

void transport_tick(struct transport *transport)
{
    uint64_t now_ms = runtime_now_ms(transport->runtime);
    LIST_FOR_EACH (member, &transport->open) {
        struct link *link = CONTAINER_OF(member, struct link, in_open);
        bool has_ended = link->is_ending && list_is_empty(&link->in_touched) &&
                         link_backlog(link) == 0 && now_ms >= link->lingers_until_ms;
        if (has_ended) {
            link_close(link, "ended");
        } else if (link->deadline_ms != 0 && now_ms >= link->deadline_ms) {
            link_close(link, link->is_ending ? "it does not read" : "no answer in time");
        } else if (now_ms >= max_u64(link->heard_ms, link->sent_ms) + IDLE_MS) {
            trim(link);
        }
    }
    admission_tick(transport);
}

void transport_close_links(struct transport *transport)
{
    while (!list_is_empty(&transport->open))
        link_close(CONTAINER_OF(transport->open.next, struct link, in_open), "stopping");
    free_closed_links(transport);
}
