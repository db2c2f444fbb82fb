#include "server/node/internal.h"

#include <stdio.h>
#include <stdlib.h>

#define CAPACITY_KEPT (512 * KIB)
#define IDLE_MS 1000
#define TURN_RECORDS_SIZE_MAX MIB

/* Closing with input unread resets the connection, and the sender would miss our last words. */
#define LINGER_MS 250

/* In election timeouts. */
#define HANDSHAKE_PATIENCE 6

struct link *link_new(struct node *node, void *channel, const char *name,
                      const struct link_protocol *protocol)
{
    struct link *link = allocate_zeroed(1, sizeof *link);
    link->node = node;
    link->protocol = protocol;
    link->channel = channel;
    link->id = ++node->last_link_id;
    link->heard_ms = link->sent_ms = node->core.now_ms;
    link->deadline_ms =
        node->core.now_ms + HANDSHAKE_PATIENCE * node->config.core.election_timeout_ms;
    snprintf(link->name, sizeof link->name, "%s", name);
    list_init(&link->in_touched);
    list_init(&link->in_woken);
    list_init(&link->in_strangers);
    list_append(&node->links, &link->in_node);
    id_map_put(&node->links_by_id, link->id, 0, link);
    return link;
}

struct link *node_accept(struct node *node, void *channel, const char *name)
{
    node_read_clocks(node);
    struct link *link = link_new(node, channel, name, &handshake_protocol);
    admission_add_stranger(link);
    return link;
}

void node_connected(struct link *link)
{
    node_read_clocks(link->node);
    handshake_greet(link);
}

void link_bound_trace(struct link *link)
{
    if (link->node->recorder.records.size > TURN_RECORDS_SIZE_MAX) node_write_trace(link->node);
}

static void receive_frames(struct link *link, struct bytes bytes)
{
    struct arena *arena = &link->node->frame_arena;
    frame_feed(&link->splitter, bytes);
    while (!link->is_closed && !link->is_ending && !link->node->has_failed) {
        struct bytes body;
        enum frame_split split =
            frame_split(&link->splitter, link->protocol->frame_size_max, &body);
        if (split == FRAME_INCOMPLETE) return;
        const Frame *frame = split == FRAME_READY ? frame_decode(body, arena) : NULL;
        if (frame != NULL) {
            link->protocol->frame(link, frame);
        } else {
            link_close(link, split == FRAME_READY ? "a malformed frame" : "an oversized frame");
        }
        arena_reset(arena);
        link_bound_trace(link);
    }
}

void node_received(struct link *link, struct bytes bytes)
{
    if (link->node->has_failed) return;
    node_read_clocks(link->node);
    if (link->is_ending) {
        link->lingers_until_ms = link->node->core.now_ms + LINGER_MS;
        return;
    }
    link->heard_ms = link->node->core.now_ms;
    if (link->protocol->received != NULL) {
        link->protocol->received(link, bytes);
    } else {
        receive_frames(link, bytes);
    }
}

void node_closed(struct link *link, const char *reason)
{
    node_read_clocks(link->node);
    link->channel = NULL;
    link_close(link, reason);
}

void link_close(struct link *link, const char *reason)
{
    if (link->is_closed) return;
    struct node *node = link->node;
    link->is_closed = true;
    if (link->channel != NULL) node->host->operations->close(node->host, link->channel);
    id_map_remove(&node->links_by_id, link->id, 0);
    admission_forget(link);
    list_remove(&link->in_woken);
    list_remove(&link->in_touched);
    list_remove(&link->in_node);
    list_append(&node->closed_links, &link->in_node);
    log_debug("closed the connection with %s: %s", link->name, reason);
    if (link->protocol->closed != NULL) link->protocol->closed(link, reason);
}

static void free_closed_links(struct node *node)
{
    LIST_FOR_EACH (member, &node->closed_links) {
        struct link *link = CONTAINER_OF(member, struct link, in_node);
        frame_splitter_free(&link->splitter);
        frame_builder_free(&link->builder);
        annotations_free(&link->annotations);
        buffer_free(&link->outgoing);
        free(link);
    }
    list_init(&node->closed_links);
}

void link_touch(struct link *link)
{
    if (!link->is_closed && list_is_empty(&link->in_touched))
        list_append(&link->node->touched_links, &link->in_touched);
}

void link_wake(struct link *link)
{
    if (!link->is_closed && link->protocol->resume != NULL && list_is_empty(&link->in_woken))
        list_append(&link->node->fronts.woken, &link->in_woken);
}

bool node_has_woken_links(const struct node *node)
{
    return !node->has_failed && !list_is_empty(&node->fronts.woken);
}

void node_resume_links(struct node *node)
{
    if (!node_has_woken_links(node)) return;
    node_read_clocks(node);
    /* One that wakes itself again goes to the end, and waits for the next turn. */
    const struct list *last = node->fronts.woken.previous;
    struct list *member;
    do {
        member = node->fronts.woken.next;
        list_remove(member);
        struct link *link = CONTAINER_OF(member, struct link, in_woken);
        if (!link->is_ending) link->protocol->resume(link);
    } while (member != last);
}

void link_send_untagged(struct link *link, const Frame *frame)
{
    frame_put(&link->outgoing, frame);
    link_touch(link);
}

void link_seal_event(struct link *link, Frame *rest)
{
    if (link->builder.message_count == 0) return;
    struct recorder *recorder = &link->node->recorder;
    recorder_send(recorder, link->party, link->topics, &link->annotations);
    Tag tag = tag_make(recorder->process, recorder->counter, &recorder->clock);
    rest->tag = &tag;
    buffer_put(&link->outgoing, frame_seal(&link->builder, rest));
    rest->tag = NULL;
    frame_reset(&link->builder);
    link->topics = 0;
}

size_t link_backlog(const struct link *link)
{
    struct host *host = link->node->host;
    return link->outgoing.size + host->operations->backlog(host, link->channel);
}

void links_seal(struct node *node)
{
    /* A seal may touch other links, and this visits those too. */
    for (struct list *at = node->touched_links.next; at != &node->touched_links; at = at->next) {
        struct link *link = CONTAINER_OF(at, struct link, in_touched);
        if (link->protocol->seal != NULL) link->protocol->seal(link);
    }
}

static void transmit(struct link *link)
{
    struct node *node = link->node;
    if (link->outgoing.size > 0) link->sent_ms = node->core.now_ms;
    node->host->operations->send(node->host, link->channel, buffer_bytes(&link->outgoing));
    buffer_reset(&link->outgoing, CAPACITY_KEPT);
}

void link_flush_early(struct link *link)
{
    link->protocol->seal(link);
    if (link->is_closed || node_must_halt(link->node)) return;
    node_write_trace(link->node);
    transmit(link);
}

void links_transmit(struct node *node)
{
    struct list *touched = &node->touched_links;
    LIST_FOR_EACH (member, touched) {
        struct link *link = CONTAINER_OF(member, struct link, in_touched);
        transmit(link);
        /* Closing wakes the cores, so it waits for the next tick. */
        if (link_backlog(link) > 2 * LINK_BACKLOG_HIGH) {
            link->is_ending = true;
            link->deadline_ms = node->core.now_ms;
        }
        list_remove(member);
    }
    free_closed_links(node);
}

/* Thousands of idle clients must not each keep the memory of their largest frame. */
static void trim_if_idle(struct link *link)
{
    if (link->node->core.now_ms < max_u64(link->heard_ms, link->sent_ms) + IDLE_MS) return;
    struct buffer *buffers[] = {&link->outgoing, &link->builder.bytes, &link->splitter.held,
                                &link->annotations.bytes};
    for (size_t i = 0; i < COUNT_OF(buffers); i++) {
        if (buffers[i]->size == 0 && buffers[i]->capacity > 0) buffer_free(buffers[i]);
    }
}

void links_tick(struct node *node)
{
    LIST_FOR_EACH (member, &node->links) {
        struct link *link = CONTAINER_OF(member, struct link, in_node);
        bool has_ended = link->is_ending && list_is_empty(&link->in_touched) &&
                         link_backlog(link) == 0 && node->core.now_ms >= link->lingers_until_ms;
        if (has_ended) {
            link_close(link, "ended");
        } else if (link->deadline_ms != 0 && node->core.now_ms >= link->deadline_ms) {
            link_close(link, link->is_ending ? "it does not read" : "no answer in time");
        } else {
            trim_if_idle(link);
        }
    }
    admission_tick(node);
}

void links_close_all(struct node *node)
{
    while (!list_is_empty(&node->links))
        link_close(CONTAINER_OF(node->links.next, struct link, in_node), "stopping");
    free_closed_links(node);
}
