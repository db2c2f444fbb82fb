#pragma once

#include "server/node/peers/peers.h"

/* Hashes of the last warnings logged. */
struct recent_warnings {
    uint64_t hashes[2];
};

struct peer {
    struct peers *peers;    /* NULL in a free slot. */
    uint32_t id;            /* 0 for a seed. */
    struct address address; /* Empty if unknown. */
    struct link *link;      /* Past the handshake. */
    struct link *attempt;   /* Our own call to it. */
    uint64_t dial_at_ms, backoff_ms;
    uint64_t boot_id;
    uint64_t last_counter; /* Of its latest send that arrived here. */
    struct recent_warnings warnings;
    bool is_leaving;

    unsigned topics; /* Of the messages in the link's open frame. */
    /* Messages that wait for a batch. At most two batches are unsynced: this is by parity. */
    struct buffer held[2];
};

struct peers {
    struct runtime *runtime;
    struct cores *cores;
    const struct peers_events *events;
    void *owner;

    struct peer table[PEERS_MAX];
    struct membership overrides; /* Only their addresses count. */
    struct recent_warnings non_member_warnings;
    uint64_t commit_heard;

    /* The memberships that `table` reflects. */
    uint64_t followed_index, followed_applied, followed_term;
};

/* peers.c */
void peer_detach(struct link *link, const char *reason);

/* peer_protocol.c */
extern const struct link_protocol peer_protocol;
