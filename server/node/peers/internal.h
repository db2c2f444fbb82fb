#pragma once

#include "server/node/peers/peers.h"

/* Hashes of the last warnings logged. */
struct recent_warnings {
    uint64_t hashes[2];
};

#define PACE_STEPS 5

/* What is known of how a link keeps up. See pace.c. */
struct pace {
    uint64_t step_ms[PACE_STEPS]; /* When the last steps began, the oldest first. */
    uint64_t moved_ms, reported_ms;
    uint32_t its_leader, our_leader; /* As each side last reported. */
    struct space_report our_space;   /* These two as this side last reported. */
    bool we_are_congested;
    bool peer_reports; /* Release 0.1.0 does not. */
    bool has_pinged, awaits_pong;
    bool has_traffic;  /* Since the last ping. */
    bool is_receiving; /* Since the last report. */
};

struct peer {
    struct peers *peers;    /* NULL in a free slot. */
    uint32_t id;            /* 0 for a seed. */
    struct address address; /* Empty if unknown. */
    struct link *link;      /* Past the handshake. */
    struct link *attempt;   /* Our own call to it. */
    uint64_t dial_at_ms, backoff_ms;
    uint64_t boot_id;
    char etcd_url[URL_TEXT_MAX];
    uint64_t last_counter; /* Of its latest send that arrived here. */
    struct recent_warnings warnings;
    bool is_leaving;
    struct pace pace;

    bool has_news; /* This replica knows of an event that it has not told that one of. */

    /* Of the messages in the link's open frame. */
    unsigned topics;
    bool has_more_than_heartbeats;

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
    uint64_t ticked_ms;
    uint64_t known_counter, known_effects; /* How much of the trace `has_news` covers. */

    /* The memberships that `table` reflects. */
    uint64_t followed_index, followed_applied, followed_term;
};

/* peers.c */
void peer_detach(struct link *link, const char *reason);

/* pace.c */
void pace_reset(struct peer *peer);
void pace_note_send(struct peer *peer); /* Before a tagged frame is sealed. */
void pace_note_arriving(struct link *link);
void pace_receive_report(struct peer *peer, const Frame *frame);
void pace_tick(struct peer *peer);

/* news.c */
bool news_is_awaited(struct peer *peer); /* Whether a heartbeat to it must be an event. */
void news_before_heartbeat(struct peers *peers);
void news_after_heartbeat(struct peer *peer, bool was_received);

/* peer_protocol.c */
extern const struct link_protocol peer_protocol;
