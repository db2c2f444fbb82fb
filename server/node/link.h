/* One connection of a node, and the protocol that is spoken on it at the moment. */
#pragma once

#include "proto/support/list.h"
#include "proto/wire/frame.h"
#include "server/core/core.h"
#include "server/node/node.h"
#include "tracer/record/annotations.h"

/* A link with this much unsent gets no more values, and at twice as much it is closed. */
#define LINK_BACKLOG_HIGH (32 * MIB)

/* Any member may be NULL, if `received` or `frame` is not. */
struct link_protocol {
    void (*received)(struct link *link, struct bytes bytes);
    void (*frame)(struct link *link, const Frame *frame); /* In place of `received`. */
    size_t frame_size_max;

    void (*resume)(struct link *link); /* After `link_wake`. */
    void (*reply)(struct link *link, const struct caller *caller, Reply *reply);
    /* Records the send of what has gathered, and moves it to `outgoing`. */
    void (*seal)(struct link *link);
    size_t (*buffered)(const struct link *link); /* Bytes that `session` holds. */
    void (*closed)(struct link *link, const char *reason);
};

struct link {
    struct node *node;
    const struct link_protocol *protocol;
    void *channel;
    uint64_t id; /* A caller's origin. */
    struct list in_node, in_touched, in_woken, in_strangers;
    char name[ADDRESS_TEXT_MAX];

    uint64_t heard_ms, sent_ms;
    uint64_t deadline_ms; /* It is closed then, unless this is 0. */
    bool is_ending;       /* Close it after the next flush. */
    uint64_t lingers_until_ms;
    bool is_closed;
    bool input_has_ended; /* Only a protocol that can `resume` sees this. */

    struct frame_splitter splitter;
    struct frame_builder builder;
    struct annotations annotations;
    unsigned topics;
    struct buffer outgoing;

    uint64_t party;    /* The replica or client at the other end. */
    struct peer *peer; /* If it is, or is meant to be, a replica. */
    bool was_dialled;
    struct certificate certificate;
    bool has_failed_tls;
    enum access access; /* ACCESS_NONE unless it is a client's. */
    uint64_t events_stored;
    void *session; /* The protocol's own. */
};

struct link *link_new(struct node *node, void *channel, const char *name,
                      const struct link_protocol *protocol);

/* Has it sealed and transmitted in the next flush. */
void link_touch(struct link *link);

/* Has its protocol resumed before the next flush. Unlike a submission, this is safe anywhere. */
void link_wake(struct link *link);

/* Writes the trace early if this turn has made much of it. */
void link_bound_trace(struct link *link);

/* Seals and sends what has gathered, without waiting for the flush. */
void link_flush_early(struct link *link);

/* Sends a frame that is no event, after whatever has been sealed. */
void link_send_untagged(struct link *link, const Frame *frame);

/* Seals the gathered messages as a send event, with the other fields of `rest`. */
void link_seal_event(struct link *link, Frame *rest);

size_t link_backlog(const struct link *link);

/* Not from inside a core's effect. The memory lasts until the end of the next flush. */
void link_close(struct link *link, const char *reason);

void links_seal(struct node *node);
void links_transmit(struct node *node);
void links_tick(struct node *node);
void links_close_all(struct node *node);
