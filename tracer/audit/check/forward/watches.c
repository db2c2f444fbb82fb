/* Watches. They are not operations, and stay out of the window. Their replies wait in a queue until
 * a sweep has replayed the writes before them, and then go to the model. */
#include "tracer/audit/check/forward/internal.h"

#include <stdlib.h>

/* A watcher is in the map under its number, and while replies may come under its name too. */
static struct watcher *find_open(const struct watches *watches, uint64_t client, uint64_t sequence)
{
    return watches->map.count > 0 ? id_map_get(&watches->map, client, sequence) : NULL;
}

struct watcher *watcher_in_slot(const struct watches *watches, size_t slot)
{
    return watches->map.slots[slot].high == 0 ? watches->map.slots[slot].value : NULL;
}

static size_t size_of(const struct watcher_progress *at)
{
    return sizeof(struct watcher) + 4 * sizeof(struct id_slot) + at->key_size + at->detail_size;
}

struct watcher *watcher_add(struct watches *watches, const struct watcher_progress *at)
{
    struct watcher *watcher = allocate_zeroed(1, sizeof *watcher + at->key_size + at->detail_size);
    watcher->at = *at;
    id_map_put(&watches->map, 0, at->number, watcher);
    if (at->is_open) id_map_put(&watches->map, at->client, at->sequence, watcher);
    watches->size += size_of(at);
    return watcher;
}

struct trace_request watcher_request(const struct watcher *watcher)
{
    const struct watcher_progress *at = &watcher->at;
    return (struct trace_request){.sequence = at->sequence,
                                  .action = ACTION__WATCH,
                                  .key = bytes_of(watcher->text, at->key_size),
                                  .detail =
                                      bytes_of(watcher->text + at->key_size, at->detail_size)};
}

static void close_watcher(struct watches *watches, struct watcher *watcher)
{
    if (watcher->at.is_open) id_map_remove(&watches->map, watcher->at.client, watcher->at.sequence);
    watcher->at.is_open = false;
}

static void remove_watcher(struct watches *watches, struct watcher *watcher)
{
    close_watcher(watches, watcher);
    id_map_remove(&watches->map, 0, watcher->at.number);
    watches->size -= size_of(&watcher->at);
    free(watcher);
}

static uint64_t checked_through(const struct watcher *watcher)
{
    return max_u64(max_u64(watcher->watch.at.delivered_through, watcher->watch.at.quiet_through),
                   1);
}

static int compare_by_worth(const void *left, const void *right)
{
    const struct watcher *a = *(struct watcher *const *)left, *b = *(struct watcher *const *)right;
    if (a->worth != b->worth) return a->worth < b->worth ? -1 : 1;
    return (a->at.heard_at > b->at.heard_at) - (a->at.heard_at < b->at.heard_at);
}

/* Its replica has restarted, or its client has since watched on another. */
static bool is_abandoned(const struct forward *forward, const struct watcher *watcher,
                         const struct watcher *latest)
{
    const struct watcher_progress *at = &watcher->at;
    return at->entry_slot != latest->at.entry_slot ||
           counter_incarnation(at->entry) <
               counter_incarnation(forward->lanes[at->entry_slot].at.reached);
}

/* No record says that a connection has closed, so this is a guess. A wrong one costs the verdict.
 */
static void appraise(struct forward *forward, struct watcher **all, size_t count)
{
    const struct changes *changes = &forward->raft.timeline.changes;
    uint64_t recent = changes->first_in_memory < changes->end
                          ? changes_page(changes, changes->first_in_memory)->summary.first_revision
                          : 0;
    struct id_map latest = {0}; /* By client. */
    for (size_t i = 0; i < count; i++) {
        const struct watcher *known = id_map_get(&latest, all[i]->at.client, 0);
        if (known == NULL || known->at.sequence < all[i]->at.sequence)
            id_map_put(&latest, all[i]->at.client, 0, all[i]);
    }
    for (size_t i = 0; i < count; i++) {
        struct watcher *watcher = all[i];
        bool is_owed = watcher->watch.at.has_begun && checked_through(watcher) + 1 < recent;
        watcher->worth = is_owed ? WORTH_STALLED : WORTH_LIVE;
        if (is_abandoned(forward, watcher, id_map_get(&latest, watcher->at.client, 0)))
            watcher->worth = WORTH_ABANDONED;
    }
    id_map_free(&latest);
    struct delivery delivery;
    for (struct cursor in = cursor_over(buffer_bytes(&forward->watches.queue)); in.left > 0;) {
        REQUIRE(queued_reply_read(forward, &in, &delivery));
        struct watcher *watcher = id_map_get(&forward->watches.map, 0, delivery.queued.watcher);
        if (watcher != NULL) watcher->worth = WORTH_UNCHECKED;
    }
}

/* Of equal worth, those go first that have been silent longest. */
static void drop_watchers(struct forward *forward)
{
    struct watches *watches = &forward->watches;
    struct watcher **all = reallocate(NULL, watches->map.count, sizeof(struct watcher *));
    size_t count = 0;
    for (size_t slot = 0; slot < watches->map.capacity; slot++) {
        struct watcher *watcher = watcher_in_slot(watches, slot);
        if (watcher != NULL) all[count++] = watcher;
    }
    appraise(forward, all, count);
    qsort(all, count, sizeof(struct watcher *), compare_by_worth);
    for (size_t i = 0; i < count && watches->size > limit(forward, WATCHERS_SIZE_MAX) / 4 * 3;
         i++) {
        bloom_add(&forward->attempts.forgotten,
                  operation_hash(all[i]->at.client, all[i]->at.sequence));
        remove_watcher(watches, all[i]);
    }
    forward->raft.at.has_dropped_watchers = true;
    free(all);
}

void take_watch_request(struct forward *forward, const struct merge_step *step)
{
    struct watches *watches = &forward->watches;
    const struct trace_request *request = &step->record->request;
    uint64_t client = forward->lanes[step->slot].at.client;
    struct watcher *earlier = find_open(watches, client, request->sequence);
    if (earlier != NULL) close_watcher(watches, earlier);
    if (watches->size > limit(forward, WATCHERS_SIZE_MAX)) drop_watchers(forward);
    struct watcher *watcher = watcher_add(
        watches, &(struct watcher_progress){.client = client,
                                            .sequence = request->sequence,
                                            .number = forward->serial,
                                            .heard_at = forward->serial,
                                            .entry = step->record->counter,
                                            .entry_slot = (uint16_t)step->slot,
                                            .key_size = (uint16_t)request->key.size,
                                            .detail_size = (uint16_t)request->detail.size,
                                            .is_watch = request->action == ACTION__WATCH,
                                            .is_open = true});
    bytes_copy_to(watcher->text, request->key);
    bytes_copy_to(watcher->text + request->key.size,
                  bytes_of(request->detail.data, watcher->at.detail_size));
    struct trace_request kept = watcher_request(watcher);
    if (watcher->at.is_watch) watcher->watch = watch_of(&kept);
    if (is_selected(forward, STORE__RAFT)) forward->stores_seen |= 1U << STORE__RAFT;
}

/* A delivery to a watch that began before the span cannot be checked: its range is not known. */
static bool take_stray_delivery(struct forward *forward, uint64_t client,
                                const struct trace_reply *reply)
{
    if (!forward->span.is_mid_life || !reply->more || reply->item_count > 0 ||
        (forward->raft.at.has_dropped_watchers &&
         bloom_may_have(&forward->attempts.forgotten, operation_hash(client, reply->sequence))))
        return false;
    forward->span.tallies[STORE__RAFT].partial++;
    return true;
}

bool take_watch_reply(struct forward *forward, const struct merge_step *step)
{
    struct watches *watches = &forward->watches;
    const struct trace_reply *reply = &step->record->reply;
    uint64_t client = forward->lanes[step->slot].at.client;
    struct watcher *watcher = find_open(watches, client, reply->sequence);
    if (watcher == NULL) return take_stray_delivery(forward, client, reply);
    if (!watcher->at.is_watch || !is_selected(forward, STORE__RAFT)) {
        if (!reply->more) remove_watcher(watches, watcher);
        return true;
    }
    watcher->at.heard_at = forward->serial;
    if (!reply->more) close_watcher(watches, watcher);
    struct queued_reply queued = {.watcher = watcher->at.number,
                                  .queued_at = forward->serial,
                                  .sent = step->record->counter,
                                  .revision = reply->revision,
                                  .number = reply->number,
                                  .detail_size = (uint32_t)reply->detail.size,
                                  .slot = (uint16_t)step->slot,
                                  .width = (uint16_t)step->clock.width,
                                  .outcome = (uint8_t)reply->outcome,
                                  .more = reply->more};
    buffer_put(&watches->queue, bytes_of(&queued, sizeof queued));
    buffer_put(&watches->queue, bytes_of(step->clock.counters, queued.width * sizeof(uint64_t)));
    buffer_put(&watches->queue, reply->detail);
    return true;
}

bool queued_reply_read(const struct forward *forward, struct cursor *in, struct delivery *delivery)
{
    struct queued_reply *queued = &delivery->queued;
    struct bytes header = cursor_take(in, sizeof *queued);
    if (in->failed) return false;
    bytes_copy_to(queued, header);
    if (queued->slot >= forward->width || queued->width > forward->width ||
        queued->outcome >= OUTCOME_COUNT)
        return false;
    bytes_copy_to(delivery->counters, cursor_take(in, queued->width * sizeof(uint64_t)));
    delivery->reply = (struct trace_reply){.outcome = (Outcome)queued->outcome,
                                           .more = queued->more,
                                           .number = queued->number,
                                           .revision = queued->revision,
                                           .detail = cursor_take(in, queued->detail_size)};
    return !in->failed;
}

static void report(struct forward *forward, const struct watcher *watcher,
                   const struct delivery *delivery, uint64_t position, struct suspicion *suspicion)
{
    suspicion->kind = EVIDENCE_WRONG_DELIVERY;
    suspicion->operations[suspicion->operation_count++] =
        (struct forward_operation){watcher->at.client,
                                   watcher_request(watcher),
                                   delivery->reply,
                                   event_at(forward, watcher->at.entry_slot, watcher->at.entry),
                                   event_at(forward, delivery->queued.slot, delivery->queued.sent),
                                   .is_answered = true};
    suspicion->operations[0].reply.sequence = watcher->at.sequence;
    const struct logged_write *write = raft_logged_write(&forward->raft, position);
    if (write != NULL)
        suspicion->operations[suspicion->operation_count++] = (struct forward_operation){
            write->client,
            {.sequence = write->sequence, .action = ACTION__PUT, .key = suspicion->key},
            {.sequence = write->sequence, .position = position},
            .is_remembered = true};
    suspect_delivery(forward, suspicion);
}

static void judge(struct forward *forward, struct watcher *watcher, const struct delivery *delivery,
                  bool is_ahead)
{
    struct tally *tally = &forward->span.tallies[STORE__RAFT];
    const struct trace_reply *reply = &delivery->reply;
    tally->watches += !watcher->watch.at.has_begun && reply->outcome == OUTCOME__OK;
    tally->deliveries += watcher->watch.at.has_begun && reply->more;
    struct delivery_verdict verdict;
    watch_check(&watcher->watch, &forward->raft.timeline, reply, &verdict);
    const struct raft_progress *log = &forward->raft.at;
    bool is_unseen = is_ahead && (log->is_blind || log->unseen_through > log->replayed);
    tally->partial += verdict.is_partial || is_unseen;
    if (verdict.lacks_past) obstruct(forward, STORE__RAFT, OBSTACLE_HISTORY);
    if (is_unseen) return;
    if (verdict.aspect != NULL) {
        report(forward, watcher, delivery, verdict.position,
               &(struct suspicion){.level = LEVEL_R1,
                                   .is_certain = true,
                                   .key = verdict.key,
                                   .aspect = verdict.aspect,
                                   .why = "A watch's delivery is not the one that the log gives.",
                                   .explanation = verdict.explanation.message});
    } else if (!has_heard_writes(forward, delivery->queued.slot, delivery->queued.sent,
                                 (struct order_clock){delivery->counters, delivery->queued.width},
                                 verdict.position)) {
        tally->lacks_r1_order = true;
        report(
            forward, watcher, delivery, verdict.position,
            &(struct suspicion){.level = LEVEL_R2,
                                .why = "A delivery may not have heard of a write that it shows."});
    }
}

/* One that has lagged must not stay behind the memory while nothing is due to it. */
static void catch_up(struct timeline *timeline, struct watcher *watcher)
{
    const struct changes *changes = &timeline->changes;
    if (changes->first_in_memory == changes->end) return;
    uint64_t oldest = changes_page(changes, changes->first_in_memory)->summary.first_revision;
    watch_skip_quiet(&watcher->watch, timeline, oldest - 1);
}

/* Returns false if it is to wait for more writes, or for an earlier reply that does. */
static bool take_queued(struct forward *forward, const struct delivery *delivery, bool may_wait)
{
    struct watches *watches = &forward->watches;
    struct watcher *watcher = id_map_get(&watches->map, 0, delivery->queued.watcher);
    if (watcher == NULL) {
        obstruct(forward, STORE__RAFT, OBSTACLE_FORGOTTEN_OPERATION);
        return true;
    }
    bool is_ahead = watch_is_ahead(&forward->raft.timeline, &delivery->reply);
    bool is_young = forward->serial - delivery->queued.queued_at < WINDOW_AGE_MAX;
    if (watcher->held_in == watches->pass || (is_ahead && may_wait && is_young)) {
        watcher->held_in = watches->pass;
        return false;
    }
    judge(forward, watcher, delivery, is_ahead);
    if (delivery->reply.more) {
        catch_up(&forward->raft.timeline, watcher);
    } else {
        remove_watcher(watches, watcher);
    }
    return true;
}

void watches_check(struct forward *forward, bool is_last)
{
    struct watches *watches = &forward->watches;
    struct buffer *queue = &watches->queue;
    struct delivery delivery;
    size_t kept = 0;
    watches->pass++;
    for (struct cursor in = cursor_over(buffer_bytes(queue)); in.left > 0;) {
        const uint8_t *start = in.at;
        REQUIRE(queued_reply_read(forward, &in, &delivery));
        if (take_queued(forward, &delivery, !is_last && kept < QUEUE_SIZE_MAX / 2)) continue;
        memmove(queue->data + kept, start, (size_t)(in.at - start));
        kept += (size_t)(in.at - start);
    }
    queue->size = kept;
}

void watches_pass_page(struct forward *forward, const struct page_summary *page)
{
    struct watches *watches = &forward->watches;
    for (size_t slot = 0; watches->map.count > 0 && slot < watches->map.capacity; slot++) {
        struct watcher *watcher = watcher_in_slot(watches, slot);
        if (watcher != NULL && checked_through(watcher) + 1 >= page->first_revision)
            watch_skip_quiet(&watcher->watch, &forward->raft.timeline, page->last_revision);
    }
}

void forward_watches_free(struct watches *watches)
{
    for (size_t slot = 0; slot < watches->map.capacity; slot++)
        free(watcher_in_slot(watches, slot));
    id_map_free(&watches->map);
    buffer_free(&watches->queue);
    *watches = (struct watches){0};
}
