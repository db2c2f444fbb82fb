/* A watch stream, and the watchers on it. Each watcher is one watch of the store. */
#pragma once

#include "server/front/etcd/internal.h"

/* In a response that is for no watcher, or for all of them. */
#define NO_WATCH_ID (-1)

enum watcher_name { BY_WATCH_ID, BY_WATCH_SEQUENCE };

struct etcd_watcher {
    struct list in_stream, in_unsure;
    int64_t id;
    uint64_t sequence;
    bool wants_notices, wants_fragments;
    bool is_created;
    bool is_compacted;  /* It has ended, and keeps its id until the client cancels it. */
    bool owes_progress; /* To the stream's progress request. */

    /* The events of a revision that has not come whole. */
    struct buffer held;
    uint64_t held_revision;
};

struct watch_stream {
    struct client client;
    struct call *call;
    struct list in_replied;
    uint64_t sequence;

    struct list watchers;
    struct id_map by_name;
    int64_t next_id;

    /* Watchers that hold events. The rest of that revision may have none for them, and then only a
     * progress notice shows that it is over. */
    struct list unsure;

    /* The progress request that is being answered. */
    struct {
        size_t awaited_count;
        uint64_t revision; /* 0 before the first notice. */
        bool is_void;
    } progress;
};

/* watch.c */
void watcher_forget(struct watch_stream *stream, struct etcd_watcher *watcher);

/* watch_response.c */
void watch_reply(struct client *client, const struct caller *caller, Reply *reply);
void watch_refuse_creation(struct call *call, const char *reason);
void watch_send_canceled(struct call *call, int64_t id);
