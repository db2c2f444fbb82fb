/* The leases of the raft store, and the keys that are attached to each.
 *
 * Which leases exist is replicated state. When each one ends is not: every replica counts the time
 * from when it applied the grant or the last renewal, and only the leader acts on that. A follower
 * applies an entry after the leader, so it never has an earlier deadline when it takes over. */
#pragma once

#include "proto/support/id_map.h"
#include "server/core/core.h"

struct lease {
    int64_t id; /* Negative for a key's own. */
    uint64_t ttl_ms, renewed_at, key_count;

    uint64_t deadline_ms; /* It may be too early after a change of leader: see `leases_take_due`. */
    size_t heap_index;
};

struct leases {
    struct core *core;
    struct id_map by_id;
    struct lease **heap; /* By deadline. One whose expiry has been proposed is not in it. */
    size_t heap_count, heap_capacity;
    uint64_t term_began_ms;
    bool is_replaying; /* The entries that are being applied were applied before a restart. */
};

void leases_load(struct leases *leases, struct core *core);
void leases_free(struct leases *leases);

/* NULL if there is none. */
struct lease *leases_find(const struct leases *leases, int64_t id);

/* The id is free. `received_ms` is the request's, for a key's own lease. */
struct lease *leases_grant(struct leases *leases, int64_t id, uint64_t ttl_ms, uint64_t position,
                           uint64_t received_ms);
void leases_renew(struct leases *leases, struct lease *lease, uint64_t position);
/* It has no keys. */
void leases_drop(struct leases *leases, struct lease *lease);

void leases_attach(struct leases *leases, int64_t id, struct bytes key);
/* A key's own lease ends with this. */
void leases_detach(struct leases *leases, int64_t id, struct bytes key);

/* Each visits in order what sorts after `after`, until the visitor returns false. */
typedef bool lease_key_visitor(void *context, struct bytes key);
typedef bool lease_visitor(void *context, const struct lease *lease);
void leases_scan_keys(const struct leases *leases, int64_t id, struct bytes after,
                      lease_key_visitor *visit, void *context);
void leases_scan(const struct leases *leases, int64_t after, lease_visitor *visit, void *context);

/* lease_deadlines.c */

/* Nobody could renew while there was no leader, so every granted lease starts afresh. */
void leases_begin_term(struct leases *leases);
uint64_t leases_remaining_ms(const struct leases *leases, const struct lease *lease);

bool leases_may_be_due(const struct leases *leases);
/* For when one may be due: takes it off the schedule, or returns NULL if it has longer after all.
 */
struct lease *leases_take_due(struct leases *leases);

/* Puts it on the schedule, or moves it there, by its `deadline_ms`. */
void leases_schedule(struct leases *leases, struct lease *lease);
void leases_unschedule(struct leases *leases, struct lease *lease);
/* Sets its deadline as if it had been renewed `age_ms` ago. */
void leases_start_countdown(struct leases *leases, struct lease *lease, uint64_t age_ms);

#define LEASE_UNSCHEDULED SIZE_MAX
