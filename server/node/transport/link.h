/* One connection of a node, and the protocol that is spoken on it at the moment.
 *
 * A protocol writes to `outgoing` and touches the link. Nothing leaves before the end of the turn,
 * when the trace has the events that it follows.
 *
 * A protocol whose replies stream does not queue them. It produces while `link_backlog` is low,
 * and goes on in `resume`, which is called when the backlog has drained. So a slow reader costs a
 * bounded amount of memory, and holds up nobody else. */
#pragma once

#include "proto/support/list.h"
#include "proto/wire/access.h"
#include "proto/wire/address.h"
#include "proto/wire/frame.h"

/* A link with this much unsent gets no more values, and at twice as much it is closed. */
#define LINK_BACKLOG_HIGH (32 * MIB)
#define LINK_BACKLOG_MAX (2 * LINK_BACKLOG_HIGH)

struct link;
struct transport;

/* One of `received` and `frame` is set. The others may be NULL. */
struct link_protocol {
    void (*received)(struct link *link, struct bytes bytes);
    void (*frame)(struct link *link, const Frame *frame);
    size_t frame_size_max;

    void (*arriving)(struct link *link);  /* Bytes have come, and they end inside a frame. */
    void (*connected)(struct link *link); /* Of a link that was dialled. */
    void (*resume)(struct link *link);    /* After `link_wake`. */
    /* Optional. Called now and then while its large write waits outside. */
    void (*still_waiting)(struct link *link);
    /* Records the sends of what has gathered, and moves it to `outgoing`. */
    void (*seal)(struct link *link);
    size_t (*buffered)(const struct link *link); /* Bytes that `context` holds. */
    void (*trim)(struct link *link);             /* It is idle: free spare buffers. */
    void (*closed)(struct link *link, const char *reason);
};

/* Of the large write that a client has begun. See flow_control.c. */
enum write_stage { WRITE_NONE, WRITE_WAITING, WRITE_ARRIVING, WRITE_SLOW, WRITE_OVERDUE };

struct link {
    /* The protocol's to change. */
    const struct link_protocol *protocol;
    void *context;
    struct frame_builder builder;
    struct buffer outgoing;
    bool is_ending; /* It is closed once `outgoing` has left. */

    /* For the protocol to read. */
    uint64_t id;
    char name[ADDRESS_TEXT_MAX];
    uint64_t heard_ms, sent_ms;
    struct certificate certificate;
    enum access access; /* ACCESS_NONE unless it is a client's. */
    bool was_dialled, has_failed_tls, is_closed;
    bool input_has_ended; /* Only a protocol that can `resume` sees this. */

    void *channel; /* The host's. */

    /* The transport's own. */
    struct transport *transport;
    struct list in_open, in_touched, in_woken, in_handshakes;
    struct {
        enum write_stage stage;
        struct list in_queue;
        size_t size;
        uint64_t since_ms;
    } write;
    struct frame_splitter splitter;
    uint64_t deadline_ms; /* It is closed then, unless this is 0. */
    uint64_t lingers_until_ms;
    enum { PLACE_NONE, PLACE_CLIENT, PLACE_ADMIN } place; /* What it is counted as. */
    struct token_digest token; /* The last valid one that a client showed. */
    bool is_replica;
};

/* For a connection that the host has accepted. It may close the oldest one that is still in its
 * handshake. */
struct link *link_accept(struct transport *transport, void *channel, const char *name,
                         const struct link_protocol *protocol, void *context);

/* Calls another replica. */
struct link *link_dial(struct transport *transport, const struct address *address,
                       const struct link_protocol *protocol, void *context);

/* What the host reports. */
void link_connected(struct link *link);
void link_secured(struct link *link, const struct certificate *certificate);
void link_received(struct link *link, struct bytes bytes);
void link_input_ended(struct link *link);
/* The channel is gone. */
void link_lost(struct link *link, const char *reason, bool has_failed_tls);

/* Has it sealed and transmitted at the end of the turn. */
void link_touch(struct link *link);

/* Has its protocol resumed before the end of the turn. Unlike submitting a request, this is safe
 * inside a reply. The host calls it too, when the backlog has drained. */
void link_wake(struct link *link);

/* Seals and sends what has gathered, without waiting for the end of the turn. */
void link_flush_early(struct link *link);

/* Sends a frame that is no event, after whatever has been sealed. */
void link_send_untagged(struct link *link, const Frame *frame);

/* Sends the messages in `builder` with the other fields of `rest`. Their tag is that of the send
 * event that was recorded last. */
void link_send_tagged(struct link *link, Frame *rest);

/* Bytes that have been written for it and not sent. */
size_t link_backlog(const struct link *link);

/* The size of the frame that has begun to arrive, or 0 if that is not known yet. */
size_t link_arriving_size(const struct link *link);

void link_pause_reading(struct link *link, bool paused);

/* It is closed that long from now. 0 sets no limit. A new link has one, until it is admitted. */
void link_set_timeout(struct link *link, uint64_t timeout_ms);

/* For ending a link whose other end may be in the middle of sending. It stays open until its input
 * has paused, so that the sender gets to read our last words. */
void link_linger(struct link *link);

/* Closes it at the next tick, whatever is unsent. Safe inside a core's effect. */
void link_abort(struct link *link);

/* Not from inside a core's effect. The memory lasts until the end of the turn. */
void link_close(struct link *link, const char *reason);
