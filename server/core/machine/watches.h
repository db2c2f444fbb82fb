/* The watches that this replica serves, from its own history.
 *
 * A watcher holds no events, only a point in the history. So one whose client is slow costs nothing
 * more, and goes on from there later. watch_delivery.c moves the watchers forward. */
#pragma once

#include "proto/support/id_map.h"
#include "proto/support/list.h"
#include "server/core/machine/range_tree.h"
#include "server/core/raft/raft.h"

struct watches {
    struct core *core;
    const struct raft *raft;

    struct id_map by_caller; /* By origin and sequence. Under sequence 0, a list of the origin's. */
    struct range_node *by_range;
    size_t count, size;

    struct list synced;  /* They have all changes up to `reached`. */
    struct list behind;  /* Each is at a point of its own. */
    struct list blocked; /* Likewise, and their clients are not reading. */
    struct point reached;

    bool owes_notices;
    uint64_t had_leader_ms, timers_checked_ms;
    struct arena matches, events;
};

void watches_init(struct watches *watches, struct core *core, const struct raft *raft);
void watches_free(struct watches *watches);

/* Takes a valid request for which `action_is_for_watch` holds. */
void watches_submit(struct watches *watches, const struct caller *caller, const Request *request);

/* The client has gone, and gets no last replies. */
void watches_drop_client(struct watches *watches, uint64_t origin);

/* Delivers a slice of what is due. Returns whether more is. */
bool watches_flush(struct watches *watches);
void watches_tick(struct watches *watches);

/* Whether a compaction to that revision must wait, or it would cut off watchers that keep up. */
bool watches_hold_back(const struct watches *watches, uint64_t revision);
