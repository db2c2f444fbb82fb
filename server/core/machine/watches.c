/* Beginning and ending watches, and their progress notices. */
#include "server/core/machine/import.h"
#include "server/core/machine/watches_internal.h"

#include <stdlib.h>

/* Of all watchers, with their keys. */
#define WATCHES_SIZE_MAX (64 * MIB)

/* A replica that is cut off sees no changes. Its watches end, so that clients go elsewhere. */
#define LEADERLESS_ELECTIONS_MAX 3
#define LEADERLESS_MESSAGE "this replica does not follow a leader, so a watch would miss changes"

void watches_init(struct watches *watches, struct core *core, const struct raft *raft)
{
    *watches = (struct watches){.core = core, .raft = raft, .had_leader_ms = core->now_ms};
    list_init(&watches->synced);
    list_init(&watches->behind);
    list_init(&watches->blocked);
}

static size_t size_for(struct key_range range)
{
    return sizeof(struct watcher) + range.first.size + range.end.size;
}

static void forget(struct watches *watches, struct watcher *watcher)
{
    uint64_t origin = watcher->caller.origin;
    REQUIRE(watches->count > 0 && watches->size >= size_for(watcher->node.range));
    watches->count--;
    watches->size -= size_for(watcher->node.range);
    watches->by_range = range_tree_remove(watches->by_range, &watcher->node);
    id_map_remove(&watches->by_caller, origin, watcher->caller.sequence);
    list_remove(&watcher->in_group);
    list_remove(&watcher->in_client);
    if (list_is_empty(id_map_get(&watches->by_caller, origin, 0)))
        free(id_map_remove(&watches->by_caller, origin, 0));
    free(watcher);
}

void watches_drop_client(struct watches *watches, uint64_t origin)
{
    for (struct list *own; (own = id_map_get(&watches->by_caller, origin, 0)) != NULL;)
        forget(watches, CONTAINER_OF(own->next, struct watcher, in_client));
}

void watches_free(struct watches *watches)
{
    while (watches->by_range != NULL)
        forget(watches, CONTAINER_OF(watches->by_range, struct watcher, node));
    id_map_free(&watches->by_caller);
    arena_free(&watches->matches);
    arena_free(&watches->events);
}

static void send_reply(struct watches *watches, const struct caller *caller, Reply *reply)
{
    reply->position = watches->raft->last_applied;
    watches->core->port->reply(watches->core->driver, caller, reply);
}

void watcher_reply(struct watches *watches, struct watcher *watcher, Reply *reply,
                   uint64_t revision)
{
    reply->revision = revision;
    reply->more = true;
    watcher->replied_ms = watches->core->now_ms;
    send_reply(watches, &watcher->caller, reply);
}

bool watcher_is_blocked(const struct watches *watches, const struct watcher *watcher)
{
    return watches->core->port->is_backlogged(watches->core->driver, watcher->caller.origin);
}

void watcher_end_as_compacted(struct watches *watches, struct watcher *watcher)
{
    Reply reply = REPLY__INIT;
    reply.outcome = OUTCOME__COMPACTED;
    reply.number = (int64_t)revisions_first_watchable(watches_revisions(watches));
    send_reply(watches, &watcher->caller, &reply);
    forget(watches, watcher);
}

static struct watcher *add(struct watches *watches, const struct caller *caller,
                           struct key_range range)
{
    struct watcher *watcher = allocate(size_for(range));
    *watcher = (struct watcher){.caller = *caller};
    bytes_copy_to(watcher->keys, range.first);
    bytes_copy_to(watcher->keys + range.first.size, range.end);
    range.first.data = watcher->keys;
    range.end.data = watcher->keys + range.first.size;
    watcher->node = (struct range_node){.range = range,
                                        .number = core_new_id(watches->core),
                                        .priority = random_next(&watches->core->random)};
    watches->by_range = range_tree_add(watches->by_range, &watcher->node);
    watches->count++;
    watches->size += size_for(range);

    struct list *own = id_map_get(&watches->by_caller, caller->origin, 0);
    if (own == NULL) {
        list_init(own = allocate(sizeof *own));
        id_map_put(&watches->by_caller, caller->origin, 0, own);
    }
    list_append(own, &watcher->in_client);
    list_init(&watcher->in_group);
    id_map_put(&watches->by_caller, caller->origin, caller->sequence, watcher);
    return watcher;
}

static void begin(struct watches *watches, const struct caller *caller, const Request *request)
{
    const Watch *asked = request->watch;
    uint64_t current = watches_revisions(watches)->current;
    if (list_is_empty(&watches->synced)) watches->reached = (struct point){current, 0};
    struct watcher *watcher = add(watches, caller, key_range_of(request->key, asked->range_end));
    watcher->point.revision = asked->start_revision != 0 ? asked->start_revision - 1 : current;
    watcher->notice_floor = asked->start_revision != 0 ? asked->start_revision : current;
    watcher->with_previous = asked->with_previous;
    watcher->without_puts = asked->without_puts;
    watcher->without_deletes = asked->without_deletes;
    watcher->progress_ms = asked->progress_ms;
    watcher_join(watcher, point_precedes(watcher->point, watches->reached) ? &watches->behind
                                                                           : &watches->synced);
    watcher_reply(watches, watcher, &(Reply)REPLY__INIT, current);
    watcher->caller.is_streaming = true;
}

static bool is_cut_off(const struct watches *watches)
{
    const struct core *core = watches->core;
    return core->now_ms - watches->had_leader_ms >
           LEADERLESS_ELECTIONS_MAX * core->settings.election_timeout_ms;
}

static struct watcher *find(const struct watches *watches, uint64_t origin, uint64_t sequence)
{
    return sequence != 0 ? id_map_get(&watches->by_caller, origin, sequence) : NULL;
}

static void admit(struct watches *watches, const struct caller *caller, const Request *request)
{
    struct core *core = watches->core;
    REQUIRE(caller->sequence != 0 && watches_revisions(watches)->current != 0);
    if (find(watches, caller->origin, caller->sequence) != NULL) {
        core_decline(core, caller, OUTCOME__INVALID, "a watch with that number is running");
    } else if (import_shuts_out(watches_revisions(watches), request)) {
        core_decline(core, caller, OUTCOME__UNAVAILABLE, IMPORTING_MESSAGE);
    } else if (is_cut_off(watches)) {
        core_decline(core, caller, OUTCOME__UNAVAILABLE, LEADERLESS_MESSAGE);
    } else if (watches->size >= WATCHES_SIZE_MAX) {
        core->stats[STAT_BUSY]++;
        core_decline(core, caller, OUTCOME__BUSY, "the replica has no room for more watches");
    } else {
        begin(watches, caller, request);
    }
}

void watches_submit(struct watches *watches, const struct caller *caller, const Request *request)
{
    if (request->action == ACTION__WATCH) {
        admit(watches, caller, request);
        return;
    }
    struct watcher *watcher = find(watches, caller->origin, request->watch->sequence);
    Reply reply = REPLY__INIT;
    reply.revision = watches_revisions(watches)->current;
    if (watcher == NULL) {
        reply.outcome = OUTCOME__NOT_FOUND;
    } else if (request->action == ACTION__WATCH_CANCEL) {
        send_reply(watches, &watcher->caller, &(Reply)REPLY__INIT);
        forget(watches, watcher);
    } else {
        watcher->notice_floor = max_u64(watcher->notice_floor, reply.revision);
        watcher->is_owed_notice = watches->owes_notices = true;
    }
    send_reply(watches, caller, &reply);
}

void watches_send_notices(struct watches *watches)
{
    if (!watches->owes_notices || watches->reached.changes != 0) return;
    watches->owes_notices = false; /* Those that cannot have theirs yet are found by a tick. */
    LIST_FOR_EACH (link, &watches->synced) {
        struct watcher *watcher = watcher_in_group(link);
        if (!watcher->is_owed_notice || watches->reached.revision < watcher->notice_floor ||
            watcher_is_blocked(watches, watcher))
            continue;
        watcher->is_owed_notice = false;
        watcher_reply(watches, watcher, &(Reply)REPLY__INIT, watches->reached.revision);
    }
}

static void check_timers(struct watches *watches)
{
    const struct core *core = watches->core;
    if (core->now_ms - watches->timers_checked_ms < core->settings.heartbeat_ms) return;
    watches->timers_checked_ms = core->now_ms;
    LIST_FOR_EACH (link, &watches->synced) {
        struct watcher *watcher = watcher_in_group(link);
        watcher->is_owed_notice |=
            watcher->progress_ms != 0 && core->now_ms - watcher->replied_ms >= watcher->progress_ms;
        watches->owes_notices |= watcher->is_owed_notice;
    }
}

void watches_tick(struct watches *watches)
{
    if (watches->raft->leader != 0 && !raft_is_left_behind(watches->raft))
        watches->had_leader_ms = watches->core->now_ms;
    while (watches->by_range != NULL && is_cut_off(watches)) {
        struct watcher *watcher = CONTAINER_OF(watches->by_range, struct watcher, node);
        core_decline(watches->core, &watcher->caller, OUTCOME__UNAVAILABLE, LEADERLESS_MESSAGE);
        forget(watches, watcher);
    }
    LIST_FOR_EACH (link, &watches->blocked) {
        struct watcher *watcher = watcher_in_group(link);
        if (!watcher_is_blocked(watches, watcher)) watcher_join(watcher, &watches->behind);
    }
    check_timers(watches);
}

bool watches_hold_back(const struct watches *watches, uint64_t revision)
{
    return !list_is_empty(&watches->synced) &&
           watches->reached.revision < min_u64(revision, watches_revisions(watches)->current);
}
