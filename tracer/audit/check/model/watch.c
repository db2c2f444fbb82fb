/* A delivery is compared with the changes that follow what the watcher already has. A trace gives
 * each event's revision and kind, which show an event that is lost, repeated or out of order, and
 * digests of the rest. */
#include "tracer/audit/check/model/watch.h"

#include "tracer/audit/check/model/replay_internal.h"

#include <inttypes.h>

struct watch watch_of(const struct trace_request *request)
{
    REQUIRE(request->action == ACTION__WATCH);
    struct trace_operands operands;
    detail_read_operands(request->action, request->detail, NULL, &operands);
    const struct trace_watch *asked = &operands.watch;
    return (struct watch){{request->key, asked->range_end},
                          {.start_revision = asked->start_revision,
                           .with_previous = asked->with_previous,
                           .without_puts = asked->without_puts,
                           .without_deletes = asked->without_deletes}};
}

static bool is_filtered(const struct watch *watch, bool is_delete)
{
    return is_delete ? watch->at.without_deletes : watch->at.without_puts;
}

struct delivery {
    struct watch *watch;
    struct timeline *timeline;
    struct delivery_verdict *verdict;
    struct trace_results results;
    uint64_t promised;

    size_t matched;      /* Events so far. */
    uint64_t skipped;    /* Changes that an earlier delivery had. */
    uint64_t blind;      /* The latest revision whose deletes are not all known. */
    bool has_other_keys; /* Some events are of unknown keys, so the digests say nothing. */
    struct expected current, previous;
    struct key_change first; /* The first that is matched. */
};

static bool blame(struct delivery *delivery, const char *aspect, const struct key_change *change)
{
    delivery->verdict->aspect = aspect;
    delivery->verdict->position = change != NULL ? change->position : 0;
    if (change != NULL)
        delivery->verdict->key = arena_copy(&delivery->timeline->arena, change->key);
    return false;
}

static const struct trace_event *next_event(const struct delivery *delivery)
{
    const struct trace_results *results = &delivery->results;
    return delivery->matched < results->event_count ? &results->events[delivery->matched] : NULL;
}

static bool blame_surplus(struct delivery *delivery)
{
    uint64_t revision = next_event(delivery)->revision;
    error_set(&delivery->verdict->explanation,
              "It has an event of revision %" PRIu64 " that is repeated, or that no change in the "
              "watched range explains.",
              revision);
    blame(delivery, "events", NULL);
    if (revision <= delivery->timeline->at.revision)
        delivery->verdict->position = changes_position_of(&delivery->timeline->changes, revision);
    return false;
}

static bool blame_lost(struct delivery *delivery, const struct key_change *change)
{
    bool is_notice = delivery->results.event_count == 0;
    error_set(&delivery->verdict->explanation,
              "It %s revision %" PRIu64 ", and the watcher has not had an event of revision "
              "%" PRIu64 ".",
              next_event(delivery) != NULL ? "has an event of" : "promises all events through",
              next_event(delivery) != NULL ? next_event(delivery)->revision : delivery->promised,
              change->revision);
    return blame(delivery, is_notice ? "progress" : "events", change);
}

/* What a watcher needs: the values from before a revision, or its events too. */
enum need { NEEDS_PREVIOUS, NEEDS_EVENTS };

/* An import leaves no events of its own revision, and a compaction that was learnt may be one. */
static uint64_t gone_below(const struct compaction *compaction, enum need need)
{
    return compaction->revision +
           (need == NEEDS_EVENTS && (compaction->is_import || compaction->is_learnt));
}

/* The first compaction that is at the revision or beyond. NULL if none is known. */
static const struct compaction *compaction_from(const struct timeline *timeline, uint64_t revision,
                                                enum need need)
{
    const struct compaction *found = NULL;
    for (const struct compaction *each = timeline_compaction_at(timeline, UINT64_MAX);
         each != NULL && gone_below(each, need) >= revision && each->position > 0;
         each = timeline_compaction_at(timeline, each->position - 1))
        found = each;
    return found;
}

/* Whether the history below the revision may be gone. The delivery must have heard of that. */
static bool may_be_compacted(struct delivery *delivery, uint64_t revision, enum need need)
{
    const struct timeline *timeline = delivery->timeline;
    const struct compaction *compaction = compaction_from(timeline, revision, need);
    uint64_t before;
    bool is_known = timeline_compacted_at(
        timeline, compaction != NULL ? compaction->position - 1 : UINT64_MAX, &before);
    if (!is_known || (compaction != NULL && compaction->is_learnt)) {
        delivery->verdict->is_partial = true;
        return true;
    }
    if (compaction != NULL)
        delivery->verdict->position = max_u64(delivery->verdict->position, compaction->position);
    return compaction != NULL;
}

static bool match_previous(struct delivery *delivery, const struct key_change *change,
                           bool is_given)
{
    const struct key_state *before = &change->before;
    bool is_known = before->knows & KNOWS_PRESENCE, wants = delivery->watch->at.with_previous;
    if (is_given) expected_add(&delivery->previous, change->key, before, false);
    delivery->verdict->is_partial |= wants && !is_known;
    if (is_given ? wants && (before->is_present || !is_known)
                 : !wants || !before->is_present ||
                       may_be_compacted(delivery, change->revision, NEEDS_PREVIOUS))
        return true;
    error_set(&delivery->verdict->explanation, "The event of revision %" PRIu64 " %s.",
              change->revision,
              is_given ? "has a previous value where none is due" : "lacks its previous value");
    return blame(delivery, "previous value", change);
}

/* Passes over the events of a revision with blind deletes. */
static void skip_blind_events(struct delivery *delivery)
{
    while (next_event(delivery) != NULL && next_event(delivery)->revision == delivery->blind) {
        delivery->matched++;
        delivery->has_other_keys = true;
    }
}

static bool match_change(void *context, const struct key_change *change)
{
    struct delivery *delivery = context;
    const struct watch_progress *at = &delivery->watch->at;
    bool is_delete = !change->after.is_present;
    if (is_filtered(delivery->watch, is_delete) || change->revision == delivery->blind) return true;
    const struct trace_event *event = next_event(delivery);
    if (event != NULL && event->revision < change->revision) return blame_surplus(delivery);
    if (change->key.size == 0) {
        delivery->blind = change->revision;
        delivery->verdict->is_partial = true;
        skip_blind_events(delivery);
        return true;
    }
    if (change->revision == at->delivered_through + 1 &&
        delivery->skipped < at->delivered_of_next) {
        delivery->skipped++;
        return true;
    }
    if (event == NULL && change->revision > delivery->promised) return false;
    if (event == NULL || event->revision > change->revision) return blame_lost(delivery, change);
    if (delivery->matched++ == 0) {
        delivery->first = *change;
        delivery->first.key = arena_copy(&delivery->timeline->arena, change->key);
    }
    struct key_state shown = change->after;
    shown.mod_revision = change->revision & REVISION_MASK;
    expected_add(&delivery->current, change->key, &shown, is_delete);
    if (event->deleted == is_delete) return match_previous(delivery, change, event->has_previous);
    error_set(&delivery->verdict->explanation, "An event of revision %" PRIu64 " must be a %s.",
              change->revision, is_delete ? "delete" : "put");
    return blame(delivery, "kind of event", change);
}

static bool check_ascending(struct delivery *delivery)
{
    const struct trace_event *events = delivery->results.events;
    for (size_t i = 1; i < delivery->results.event_count; i++) {
        if (events[i].revision >= events[i - 1].revision) continue;
        error_set(&delivery->verdict->explanation,
                  "An event of revision %" PRIu64 " comes after one of revision %" PRIu64 ".",
                  events[i].revision, events[i - 1].revision);
        blame(delivery, "order of events", NULL);
        delivery->verdict->position =
            changes_position_of(&delivery->timeline->changes, events[i].revision);
        return false;
    }
    if (next_event(delivery) == NULL || events[0].revision > delivery->watch->at.delivered_through)
        return true;
    return blame_surplus(delivery);
}

static void check_digests(struct delivery *delivery)
{
    struct delivery_verdict *verdict = delivery->verdict;
    const struct trace_results *results = &delivery->results;
    const char *current =
        expected_compare(&delivery->current, &results->current, true, &verdict->is_partial);
    const char *previous =
        expected_compare(&delivery->previous, &results->previous, true, &verdict->is_partial);
    if (current == NULL && previous == NULL) return;
    error_set(&verdict->explanation, "Its events from revision %" PRIu64 " on have the wrong %s%s.",
              delivery->first.revision, current != NULL ? current : previous,
              current != NULL ? "" : " in their previous values");
    blame(delivery, current != NULL ? current : "previous value", &delivery->first);
}

/* The events up to an imported revision do not exist, so such a watch can only end. */
static void check_before_import(struct delivery *delivery, uint64_t after, uint64_t through)
{
    const struct timeline_progress *at = &delivery->timeline->at;
    if (through <= after && next_event(delivery) == NULL) return;
    error_set(&delivery->verdict->explanation,
              "It goes on after revision %" PRIu64 ", and an import began the history at %" PRIu64
              ".",
              after, at->import_revision);
    blame(delivery, "progress", NULL);
    delivery->verdict->position = at->import_began;
}

static void check_events(struct delivery *delivery, uint64_t through)
{
    struct timeline *timeline = delivery->timeline;
    struct delivery_verdict *verdict = delivery->verdict;
    const struct watch_progress *at = &delivery->watch->at;
    uint64_t after = max_u64(max_u64(at->delivered_through, at->quiet_through), 1);
    if (!check_ascending(delivery)) return;
    if (timeline->at.lacks_revision) {
        verdict->is_partial = true;
        return;
    }
    if (through > max_u64(timeline->at.revision, 1)) {
        error_set(&verdict->explanation, "No write made revision %" PRIu64 ".", through);
        blame(delivery, "revision", NULL);
        return;
    }
    if (after < timeline->at.import_revision) {
        check_before_import(delivery, after, through);
        return;
    }
    if (after < timeline->at.base_revision) {
        /* It begins before the span. */
        after = timeline->at.base_revision;
        verdict->is_partial = true;
        for (; next_event(delivery) != NULL && next_event(delivery)->revision <= after;
             delivery->matched++)
            delivery->has_other_keys = true;
    }
    verdict->lacks_past = !changes_visit(&timeline->changes, delivery->watch->bounds, after,
                                         through, match_change, delivery);
    if (verdict->lacks_past || verdict->aspect != NULL) return;
    if (next_event(delivery) != NULL) blame_surplus(delivery);
    if (verdict->aspect == NULL && !delivery->has_other_keys) check_digests(delivery);
    if (verdict->aspect == NULL)
        verdict->position =
            max_u64(verdict->position, changes_position_of(&timeline->changes, through));
}

/* A client resumes after a notice, so one before the start would bring it unwanted events. */
static void check_notice(struct delivery *delivery)
{
    uint64_t start = delivery->watch->at.start_revision;
    if (delivery->results.event_count > 0 || delivery->promised + 1 >= start) return;
    error_set(&delivery->verdict->explanation,
              "It promises revision %" PRIu64 " to a watch that begins at %" PRIu64 ".",
              delivery->promised, start);
    blame(delivery, "progress", NULL);
}

static void check_compacted(struct delivery *delivery, uint64_t compacted)
{
    const struct watch_progress *at = &delivery->watch->at;
    uint64_t next = at->delivered_through + 1;
    const struct compaction *compaction =
        compaction_from(delivery->timeline, compacted, NEEDS_EVENTS);
    if (next < compacted && may_be_compacted(delivery, compacted, NEEDS_EVENTS) &&
        (delivery->verdict->is_partial || gone_below(compaction, NEEDS_EVENTS) == compacted))
        return;
    error_set(&delivery->verdict->explanation,
              "It says that the history below revision %" PRIu64 " is gone, %s.", compacted,
              next < compacted ? "and no compaction made it so"
                               : "which the watcher does not need");
    blame(delivery, "outcome", NULL);
}

static uint64_t last_revision(const struct trace_results *results)
{
    return results->event_count > 0 ? results->events[results->event_count - 1].revision : 0;
}

static void advance(struct watch_progress *at, const struct trace_results *results,
                    uint64_t promised)
{
    uint64_t last = last_revision(results);
    uint64_t through = max_u64(promised, last > 0 ? last - 1 : 0);
    if (through > at->delivered_through) {
        at->delivered_through = through;
        at->delivered_of_next = 0;
    }
    for (size_t i = 0; i < results->event_count; i++)
        at->delivered_of_next += results->events[i].revision == at->delivered_through + 1;
}

void watch_check(struct watch *watch, struct timeline *timeline, const struct trace_reply *reply,
                 struct delivery_verdict *verdict)
{
    struct watch_progress *at = &watch->at;
    struct delivery delivery = {.watch = watch, .timeline = timeline, .verdict = verdict};
    *verdict = (struct delivery_verdict){0};
    if (!outcome_is_result(reply->outcome)) return;
    arena_reset(&timeline->arena);
    detail_read_results(reply->detail, &timeline->arena, &delivery.results);
    bool promises = at->has_begun && reply->more;
    if (!at->has_begun)
        at->delivered_through = at->start_revision != 0 ? at->start_revision - 1 : reply->revision;
    at->has_begun = true;
    if (reply->outcome == OUTCOME__COMPACTED) {
        check_compacted(&delivery, (uint64_t)reply->number);
    } else if (reply->outcome != OUTCOME__OK) {
        error_set(&verdict->explanation, "No watch ends as %s.", outcome_name(reply->outcome));
        blame(&delivery, "outcome", NULL);
    } else if (promises || delivery.results.event_count > 0) {
        delivery.promised = promises ? reply->revision : 0;
        check_notice(&delivery);
        if (verdict->aspect == NULL)
            check_events(&delivery, max_u64(delivery.promised, last_revision(&delivery.results)));
        advance(at, &delivery.results, delivery.promised);
    }
}

bool watch_is_ahead(struct timeline *timeline, const struct trace_reply *reply)
{
    uint64_t compacted;
    if (reply->outcome == OUTCOME__COMPACTED)
        return timeline_compacted_at(timeline, UINT64_MAX, &compacted) &&
               compaction_from(timeline, (uint64_t)reply->number, NEEDS_EVENTS) == NULL;
    if (reply->outcome != OUTCOME__OK || timeline->at.lacks_revision) return false;
    struct trace_results results;
    arena_reset(&timeline->arena);
    detail_read_results(reply->detail, &timeline->arena, &results);
    return max_u64(reply->revision, last_revision(&results)) > max_u64(timeline->at.revision, 1);
}

struct quiet {
    const struct watch *watch;
    uint64_t through;
};

static bool stop_at_event(void *context, const struct key_change *change)
{
    struct quiet *quiet = context;
    if (is_filtered(quiet->watch, !change->after.is_present)) return true;
    quiet->through = change->revision - 1;
    return false;
}

void watch_skip_quiet(struct watch *watch, struct timeline *timeline, uint64_t through)
{
    struct watch_progress *at = &watch->at;
    uint64_t after = max_u64(max_u64(at->delivered_through, at->quiet_through), 1);
    struct quiet quiet = {watch, through};
    if (at->has_begun && after < through &&
        changes_visit(&timeline->changes, watch->bounds, after, through, stop_at_event, &quiet))
        at->quiet_through = quiet.through;
}
