/* Delivering changes to watchers.
 *
 * A pass reads a stretch of the history once for a whole group of watchers, and finds those that
 * each change concerns in the interval tree. Every turn has one pass for the synced watchers, from
 * where they all are, and one for those that are behind, from the earliest of their points. A
 * watcher that cannot take all that a pass found for it falls behind, at the first change left. */
#include "server/core/machine/watches_internal.h"

/* A reply ends at the next revision after this, and within a revision at twice as much. */
#define REPLY_SIZE_FULL (512 * KIB)

struct match {
    struct bytes key;
    struct point after;
    struct match *next;
};

struct pass {
    struct watches *watches;
    struct list *group, *left_behind;
    struct point reached, end;
    size_t work;
    struct watcher *matched;
    struct match change;
    bool is_key_copied;
};

static size_t work_max(const struct pass *pass)
{
    return pass->watches->core->settings.slice_work_max;
}

static struct point point_before(struct point after)
{
    return (struct point){after.revision, after.changes - 1};
}

static void note_match(void *context, struct range_node *node)
{
    struct pass *pass = context;
    struct watcher *watcher = CONTAINER_OF(node, struct watcher, node);
    struct arena *arena = &pass->watches->matches;
    pass->work += KEY_WORK;
    if (watcher->group != pass->group || !point_precedes(watcher->point, pass->change.after))
        return;
    if (!pass->is_key_copied) pass->change.key = arena_copy(arena, pass->change.key);
    pass->is_key_copied = true;
    struct match *match = arena_allocate(arena, sizeof *match);
    *match = pass->change;
    if (watcher->first_match == NULL) {
        watcher->first_match = match;
        watcher->next_matched = pass->matched;
        pass->matched = watcher;
    } else {
        watcher->last_match->next = match;
    }
    watcher->last_match = match;
}

static bool visit_change(void *context, struct bytes key, struct point after)
{
    struct pass *pass = context;
    if (point_precedes(pass->end, after)) return false;
    /* A pass splits only a revision that takes a slice by itself. */
    if (pass->work / (after.changes == 1 ? 1 : 2) >= work_max(pass)) {
        pass->reached = point_before(after);
        return false;
    }
    pass->work += KEY_WORK / 4 + key.size;
    pass->change = (struct match){key, after, NULL};
    pass->is_key_copied = false;
    range_tree_find(pass->watches->by_range, key, note_match, pass);
    return true;
}

/* The reply is sent before the keyspace changes, so it can borrow the value. */
static KeyValue *describe(struct arena *arena, struct bytes key, const struct cell *cell)
{
    KeyValue *described = arena_allocate(arena, sizeof *described);
    *described = (KeyValue)KEY_VALUE__INIT;
    described->key = field_of_bytes(key);
    described->mod_revision = cell->mod_revision;
    if (cell->deleted) return described;
    described->value = field_of_bytes(cell->value);
    described->version = cell->version;
    described->create_revision = cell->create_revision;
    described->change_count = cell->change_count;
    described->lease = cell->lease;
    return described;
}

/* Returns the size of the event, or 0 if the watcher does not want it. */
static size_t add_event(struct watches *watches, const struct watcher *watcher,
                        const struct match *match, Reply *reply)
{
    struct revisions *revisions = watches_revisions(watches);
    struct cell cell;
    revisions->read_change(revisions, match->after, !watcher->without_puts, &cell);
    if (cell.deleted ? watcher->without_deletes : watcher->without_puts) return 0;
    Event *event = reply->events[reply->n_events++] =
        arena_allocate(&watches->events, sizeof *event);
    *event = (Event)EVENT__INIT;
    event->deleted = cell.deleted;
    event->current = describe(&watches->events, match->key, &cell);
    size_t size = STEP_OVERHEAD + match->key.size + event->current->value.len;
    if (watcher->with_previous && match->after.revision >= revisions->compacted &&
        revisions->get(revisions, point_before(match->after), match->key, true, &cell)) {
        event->previous = describe(&watches->events, match->key, &cell);
        size += STEP_OVERHEAD + match->key.size + cell.value.size;
    }
    return size;
}

/* Returns the first match that the reply had no room for, or NULL. */
static const struct match *send_events(struct pass *pass, struct watcher *watcher)
{
    struct watches *watches = pass->watches;
    const struct match *match = watcher->first_match;
    size_t count = 0;
    for (const struct match *each = match; each != NULL; each = each->next) count++;
    Reply reply = REPLY__INIT;
    reply.events = arena_allocate(&watches->events, count * sizeof(Event *));
    size_t size = 0;
    for (uint64_t revision = 0; match != NULL;
         revision = match->after.revision, match = match->next) {
        if (size >= (match->after.revision == revision ? 2 : 1) * REPLY_SIZE_FULL) break;
        size += add_event(watches, watcher, match, &reply);
    }
    pass->work += size;
    watches->core->stats[STAT_WATCH_EVENT] += reply.n_events;
    if (PLANTED(REORDERED_EVENTS) && reply.n_events > 1) {
        Event *first = reply.events[0];
        reply.events[0] = reply.events[1];
        reply.events[1] = first;
    }
    if (PLANTED(EARLY_PROGRESS) && pass->group == &watches->behind)
        watcher_reply(watches, watcher, &(Reply)REPLY__INIT, watches->reached.revision);
    if (reply.n_events > 0)
        watcher_reply(watches, watcher, &reply,
                      match != NULL ? match->after.revision : pass->reached.revision);
    arena_reset(&watches->events);
    return match;
}

static void deliver(struct pass *pass, struct watcher *watcher)
{
    struct watches *watches = pass->watches;
    bool is_blocked = watcher_is_blocked(watches, watcher);
    const struct match *left = is_blocked || pass->work >= work_max(pass)
                                   ? watcher->first_match
                                   : send_events(pass, watcher);
    watcher->first_match = NULL;
    if (left == NULL) return;
    watcher->point = PLANTED(LOST_EVENT) ? left->after : point_before(left->after);
    watches->core->stats[STAT_WATCHER_BEHIND] += pass->group == &watches->synced;
    watcher_join(watcher, is_blocked ? &watches->blocked : pass->left_behind);
}

/* Afterwards the watchers that are still in the group have all changes up to the point returned. */
static struct point run_pass(struct watches *watches, struct list *group, struct point from,
                             struct point end, struct list *left_behind)
{
    struct revisions *revisions = watches_revisions(watches);
    struct pass pass = {
        .watches = watches, .group = group, .left_behind = left_behind, .reached = end, .end = end};
    revisions->scan_changes(revisions, from, visit_change, &pass);
    pass.work = 0;
    for (struct watcher *watcher = pass.matched; watcher != NULL; watcher = watcher->next_matched)
        deliver(&pass, watcher);
    arena_reset(&watches->matches);
    return pass.reached;
}

static bool is_compacted(const struct watches *watches, struct point point)
{
    return point.revision + 1 < revisions_first_watchable(watches_revisions(watches));
}

static void advance_synced(struct watches *watches)
{
    struct point current = {watches_revisions(watches)->current, 0};
    if (is_compacted(watches, watches->reached)) { /* A snapshot or an import has passed it. */
        LIST_FOR_EACH (link, &watches->synced) {
            struct watcher *watcher = watcher_in_group(link);
            if (point_precedes(watcher->point, watches->reached)) watcher->point = watches->reached;
            if (point_precedes(watcher->point, current)) watcher_join(watcher, &watches->behind);
        }
        watches->reached = current;
    }
    if (list_is_empty(&watches->synced)) watches->reached = current;
    /* Not in small slices, which would go over that one revision for ever. */
    if (PLANTED(REPEATED_EVENT) && watches->core->settings.slice_work_max >= MIB &&
        watches->reached.revision + 1 == current.revision &&
        watches->reached.revision > max_u64(watches_revisions(watches)->compacted, 1))
        watches->reached = (struct point){watches->reached.revision - 1, 0};
    if (point_precedes(watches->reached, current))
        watches->reached =
            run_pass(watches, &watches->synced, watches->reached, current, &watches->behind);
}

static void advance_behind(struct watches *watches)
{
    struct point earliest = watches->reached;
    LIST_FOR_EACH (link, &watches->behind) {
        struct watcher *watcher = watcher_in_group(link);
        if (PLANTED(WATCH_SKIPS_COMPACTED) && is_compacted(watches, watcher->point))
            watcher->point =
                (struct point){revisions_first_watchable(watches_revisions(watches)) - 1, 0};
        if (is_compacted(watches, watcher->point)) {
            watcher_end_as_compacted(watches, watcher);
        } else if (point_precedes(watcher->point, earliest)) {
            earliest = watcher->point;
        }
    }
    if (list_is_empty(&watches->behind)) return;
    struct list left_behind;
    list_init(&left_behind);
    struct point reached =
        run_pass(watches, &watches->behind, earliest, watches->reached, &left_behind);
    LIST_FOR_EACH (link, &watches->behind) {
        struct watcher *watcher = watcher_in_group(link);
        if (point_precedes(watcher->point, reached)) watcher->point = reached;
        if (!point_precedes(watcher->point, watches->reached))
            watcher_join(watcher, &watches->synced);
    }
    LIST_FOR_EACH (link, &left_behind) watcher_join(watcher_in_group(link), &watches->behind);
}

bool watches_flush(struct watches *watches)
{
    if (watches->count == 0) return false;
    advance_synced(watches);
    advance_behind(watches);
    watches_send_notices(watches);
    return !list_is_empty(&watches->behind) ||
           watches->reached.revision < watches_revisions(watches)->current;
}
