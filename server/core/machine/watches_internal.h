#pragma once

#include "server/core/machine/watches.h"
#include "server/core/planted.h"

struct watcher {
    struct range_node node;
    struct list in_group, in_client;
    struct list *group; /* `synced`, `behind` or `blocked`. */
    struct caller caller;

    /* It wants what follows this. While it is synced, `reached` counts if that is later. */
    struct point point;
    bool with_previous, without_puts, without_deletes;

    uint64_t progress_ms, replied_ms;
    bool is_owed_notice;
    uint64_t notice_floor; /* No progress notice names an earlier revision. */

    struct match *first_match, *last_match; /* During a pass. */
    struct watcher *next_matched;
    uint8_t keys[];
};

static inline struct watcher *watcher_in_group(struct list *link)
{
    return CONTAINER_OF(link, struct watcher, in_group);
}

static inline void watcher_join(struct watcher *watcher, struct list *group)
{
    list_remove(&watcher->in_group);
    list_append(group, &watcher->in_group);
    watcher->group = group;
}

static inline bool point_precedes(struct point a, struct point b)
{
    return a.revision < b.revision || (a.revision == b.revision && a.changes < b.changes);
}

static inline struct revisions *watches_revisions(const struct watches *watches)
{
    return watches->core->keyspace->revisions;
}

bool watcher_is_blocked(const struct watches *watches, const struct watcher *watcher);

/* Sends a reply that is not the last, which promises everything through `revision`. */
void watcher_reply(struct watches *watches, struct watcher *watcher, Reply *reply,
                   uint64_t revision);

/* Sends the last reply, and frees the watcher. */
void watcher_end_as_compacted(struct watches *watches, struct watcher *watcher);

/* To those that are owed one and have caught up. */
void watches_send_notices(struct watches *watches);
