/* etcd-load: a closed loop on etcd's API, for any store that serves it. Every reply is checked. */
#pragma once

#include "client/bench/load.h"
#include "client/etcd/grpc.h"

#define KV_METHOD(name) "/etcdserverpb.KV/" name

struct link {
    struct grpc_channel channel;
    bool awaits_room;
};

/* The place of one request in flight. */
struct slot {
    struct grpc_call call;
    struct generator *generator;
    struct link *link;
    struct question question;
    struct buffer key;
    uint64_t start_ns;
};

/* What the slots do. */
struct shape {
    const char *name;
    /* Appends the next request, and returns its method. */
    const char *(*ask)(struct slot *slot, struct buffer *request);
    /* Returns whether the reply counts as an operation. It calls `generator_blame` if it is wrong.
     */
    bool (*judge)(struct slot *slot, struct bytes reply);
    bool counts_events; /* Then the operations are the events that watchers get. */
};

struct watcher {
    struct grpc_call call;
    struct generator *generator;
    uint64_t revision; /* 0 until it has begun. */
};

/* A list of all keys in pages, at one revision. */
struct listing {
    struct slot *slot; /* That has a page in flight. */
    uint64_t revision, key_count, updates_at_last_page;
    struct buffer next_key;
};

struct generator {
    const char *endpoint, *mix, *tls_ca;
    uint64_t in_flight, connections, duration_ms, watcher_count, compaction_interval_ms;
    bool fill;
    struct workload_config config;
    const struct shape *shape;

    struct address address;
    struct workload workload;
    SSL_CTX *tls;
    int poller;
    struct link *links;
    size_t link_count;
    struct slot *slots;
    uint64_t start_ns, last_served_ns, issued, waiting;
    uint64_t revision; /* The highest that a reply has shown. */
    struct load_result result;

    struct watcher *watchers;
    uint64_t begun_count, watched_sum; /* The sum of their revisions. */

    uint64_t *mod_revisions; /* As Kubernetes' cache has them. */
    struct listing listing;

    struct grpc_call compaction;
    uint64_t compacted_ns, revision_to_compact;
};

/* loop.c. It ends early once `interrupted` is set. False if a connection was lost. */
bool generator_run(struct generator *generator, const volatile sig_atomic_t *interrupted,
                   struct error *error);
void generator_count(struct generator *generator, uint64_t start_ns, uint64_t now_ns);
void generator_blame(struct generator *generator, const char *fault);

/* shapes.c. NULL if the name is none of theirs: a mix of gets and puts has `plain_shape`. */
const struct shape *shape_named(const char *name);
extern const struct shape plain_shape;
void put_whole_range(const struct generator *generator, struct bytes first, struct buffer *out);

/* watchers.c */
void watchers_start(struct generator *generator);
uint64_t watchers_lag(const struct generator *generator); /* In revisions, on average. */
void watchers_free(struct generator *generator);
