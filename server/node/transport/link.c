#include "proto/support/cursor.h"
#include "proto/support/log.h"
#include "server/node/transport/internal.h"

#include <stdio.h>
#include <stdlib.h>

#define CAPACITY_KEPT (512 * KIB)

/* Closing with input unread resets the connection, and the sender would miss our last words. */
#define LINGER_MS 250

#define HANDSHAKE_TIMEOUT_ELECTIONS 6

static struct runtime *runtime_of(const struct link *link)
{
    return link->transport->runtime;
}

static struct link *link_new(struct transport *transport, const char *name,
                             const struct link_protocol *protocol, void *context)
{
    REQUIRE((protocol->received == NULL) != (protocol->frame == NULL));
    const struct runtime *runtime = transport->runtime;
    struct link *link = allocate_zeroed(1, sizeof *link);
    link->transport = transport;
    link->protocol = protocol;
    link->context = context;
    link->id = ++transport->last_link_id;
    link->heard_ms = link->sent_ms = runtime_now_ms(runtime);
    link->deadline_ms = link->heard_ms + runtime_elections_ms(runtime, HANDSHAKE_TIMEOUT_ELECTIONS);
    snprintf(link->name, sizeof link->name, "%s", name);
    list_init(&link->in_touched);
    list_init(&link->in_woken);
    list_init(&link->in_handshakes);
    list_init(&link->write.in_queue);
    list_append(&transport->open, &link->in_open);
    return link;
}

struct link *link_accept(struct transport *transport, void *channel, const char *name,
                         const struct link_protocol *protocol, void *context)
{
    runtime_read_clocks(transport->runtime);
    struct link *link = link_new(transport, name, protocol, context);
    link->channel = channel;
    admission_add(link);
    return link;
}

struct link *link_dial(struct transport *transport, const struct address *address,
                       const struct link_protocol *protocol, void *context)
{
    struct host *host = transport->runtime->host;
    struct link *link = link_new(transport, address->text, protocol, context);
    link->was_dialled = link->is_replica = true;
    link->channel = host->operations->dial(host, address, link);
    return link;
}

void link_connected(struct link *link)
{
    REQUIRE(link->was_dialled && !link->is_closed);
    runtime_read_clocks(runtime_of(link));
    link->protocol->connected(link);
}

void link_secured(struct link *link, const struct certificate *certificate)
{
    link->certificate = *certificate;
    link_wake(link);
}

/* The protocol may change from one frame to the next, as it does after a Hello. */
static void receive_frames(struct link *link, struct bytes bytes)
{
    struct runtime *runtime = runtime_of(link);
    struct arena *arena = &link->transport->frame_arena;
    frame_feed(&link->splitter, bytes);
    while (!link->is_closed && !link->is_ending && !runtime->has_failed) {
        struct bytes body;
        enum frame_split split =
            frame_split(&link->splitter, link->protocol->frame_size_max, &body);
        if (split == FRAME_INCOMPLETE) {
            if (link->splitter.held.size > 0 && link->protocol->arriving != NULL)
                link->protocol->arriving(link);
            return;
        }
        const Frame *frame = split == FRAME_READY ? frame_decode(body, arena) : NULL;
        if (frame != NULL) {
            link->protocol->frame(link, frame);
        } else {
            link_close(link, split == FRAME_READY ? "a malformed frame" : "an oversized frame");
        }
        arena_reset(arena);
        tracing_write_if_full(&runtime->tracing);
    }
}

void link_linger(struct link *link)
{
    link->lingers_until_ms = runtime_now_ms(runtime_of(link)) + LINGER_MS;
}

void link_received(struct link *link, struct bytes bytes)
{
    struct runtime *runtime = runtime_of(link);
    REQUIRE(!link->is_closed);
    if (runtime->has_failed) return;
    runtime_read_clocks(runtime);
    if (link->is_ending) {
        link_linger(link);
        return;
    }
    link->heard_ms = runtime_now_ms(runtime);
    if (link->protocol->received != NULL) {
        link->protocol->received(link, bytes);
    } else {
        receive_frames(link, bytes);
    }
}

void link_input_ended(struct link *link)
{
    link->input_has_ended = true;
    link_wake(link);
}

void link_lost(struct link *link, const char *reason, bool has_failed_tls)
{
    runtime_read_clocks(runtime_of(link));
    link->has_failed_tls = has_failed_tls;
    if (has_failed_tls && !link->was_dialled) admission_log_denial(link, reason);
    link->channel = NULL;
    link_close(link, reason);
}

void link_set_timeout(struct link *link, uint64_t timeout_ms)
{
    link->deadline_ms = timeout_ms != 0 ? runtime_now_ms(runtime_of(link)) + timeout_ms : 0;
}

void link_abort(struct link *link)
{
    link->is_ending = true;
    link->deadline_ms = runtime_now_ms(runtime_of(link));
}

void link_close(struct link *link, const char *reason)
{
    if (link->is_closed) return;
    struct host *host = runtime_of(link)->host;
    link->is_closed = true;
    if (link->channel != NULL) host->operations->close(host, link->channel);
    admission_forget(link);
    admission_take_write(link);
    list_remove(&link->in_woken);
    list_remove(&link->in_touched);
    list_remove(&link->in_open);
    list_append(&link->transport->closed, &link->in_open);
    log_debug("closed the connection with %s: %s", link->name, reason);
    if (link->protocol->closed != NULL) link->protocol->closed(link, reason);
}

void link_free(struct link *link)
{
    REQUIRE(link->is_closed);
    frame_splitter_free(&link->splitter);
    frame_builder_free(&link->builder);
    buffer_free(&link->outgoing);
    free(link);
}

void link_touch(struct link *link)
{
    if (!link->is_closed && list_is_empty(&link->in_touched))
        list_append(&link->transport->touched, &link->in_touched);
}

void link_wake(struct link *link)
{
    if (!link->is_closed && link->protocol->resume != NULL && list_is_empty(&link->in_woken))
        list_append(&link->transport->woken, &link->in_woken);
}

void link_send_untagged(struct link *link, const Frame *frame)
{
    frame_put(&link->outgoing, frame);
    link_touch(link);
}

void link_send_tagged(struct link *link, Frame *rest)
{
    REQUIRE(link->builder.message_count > 0);
    const struct recorder *recorder = &runtime_of(link)->tracing.recorder;
    Tag tag = tag_make(recorder->process, recorder->counter, &recorder->clock);
    rest->tag = &tag;
    buffer_put(&link->outgoing, frame_seal(&link->builder, rest));
    rest->tag = NULL;
    frame_reset(&link->builder);
}

size_t link_backlog(const struct link *link)
{
    struct host *host = runtime_of(link)->host;
    return link->outgoing.size + host->operations->backlog(host, link->channel);
}

size_t link_arriving_size(const struct link *link)
{
    const struct buffer *held = &link->splitter.held;
    return held->size >= FRAME_HEADER_SIZE ? load_u32(held->data) : 0;
}

void link_pause_reading(struct link *link, bool paused)
{
    struct host *host = runtime_of(link)->host;
    host->operations->pause(host, link->channel, paused);
}

void link_transmit(struct link *link)
{
    struct runtime *runtime = runtime_of(link);
    /* No frame leaves before the events that it follows are in the spool. */
    REQUIRE(!runtime->has_failed && runtime->tracing.recorder.records.size == 0);
    if (link->outgoing.size > 0) link->sent_ms = runtime_now_ms(runtime);
    runtime->host->operations->send(runtime->host, link->channel, buffer_bytes(&link->outgoing));
    buffer_reset(&link->outgoing, CAPACITY_KEPT);
}

void link_flush_early(struct link *link)
{
    link->protocol->seal(link);
    if (link->is_closed || runtime_must_halt(runtime_of(link))) return;
    tracing_write(&runtime_of(link)->tracing);
    link_transmit(link);
}
