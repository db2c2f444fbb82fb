/* Each replica has two clocks here. `rebuilt` comes from the events alone: a send waits in its link
 * with a copy of the sender's, and the receive merges that copy. `tag` is what the replica's own
 * clock must be if it merged the tags that it received, and each tag that it sends is held to it.
 *
 * Records come from outside, so a bad one is an obstacle. Only our own bookkeeping is asserted. */
#include "tracer/record/order_internal.h"

#include "proto/support/random.h"

#include <inttypes.h>
#include <stdlib.h>

struct order *order_create(size_t sends_kept)
{
    REQUIRE(sends_kept > 0);
    struct order *order = allocate_zeroed(1, sizeof *order);
    order->sends_kept = sends_kept;
    return order;
}

void order_destroy(struct order *order)
{
    if (order == NULL) return;
    for (size_t slot = 0; slot < order->slot_count; slot++) {
        struct replica_order *timeline = order->slots[slot];
        for (size_t peer = 0; peer < COUNT_OF(timeline->links); peer++) {
            if (timeline->links[peer] != NULL) send_queue_free(timeline->links[peer]);
            free(timeline->links[peer]);
        }
        free(timeline->rebuilt);
        free(timeline);
    }
    free(order);
}

static struct replica_order *timeline_of(struct order *order, uint32_t replica)
{
    REQUIRE(replica >= 1 && replica <= REPLICA_ID_MAX);
    if (order->timelines[replica] == NULL) {
        order->timelines[replica] = allocate_zeroed(1, sizeof(struct replica_order));
        order->timelines[replica]->replica = replica;
        order->timelines[replica]->slot = order->slot_count;
        order->slots[order->slot_count++] = order->timelines[replica];
    }
    return order->timelines[replica];
}

static void raise_slot(struct replica_order *timeline, size_t slot, uint64_t counter)
{
    REQUIRE(slot < REPLICA_ID_MAX);
    if (slot >= timeline->width) {
        timeline->rebuilt = reallocate(timeline->rebuilt, slot + 1, sizeof *timeline->rebuilt);
        while (timeline->width <= slot) timeline->rebuilt[timeline->width++] = 0;
    }
    timeline->rebuilt[slot] = max_u64(timeline->rebuilt[slot], counter);
}

size_t order_slot(struct order *order, uint32_t replica)
{
    return timeline_of(order, replica)->slot;
}

uint32_t order_replica(const struct order *order, size_t slot)
{
    return slot < order->slot_count ? order->slots[slot]->replica : 0;
}

void order_learn(struct order *order, uint32_t replica, uint32_t other, uint64_t counter)
{
    struct replica_order *timeline = timeline_of(order, replica);
    raise_slot(timeline, order_slot(order, other), counter);
}

uint64_t order_reached(const struct order *order, uint32_t replica)
{
    const struct replica_order *timeline =
        replica <= REPLICA_ID_MAX ? order->timelines[replica] : NULL;
    return timeline != NULL ? timeline->reached : 0;
}

struct order_clock order_clock(const struct order *order, uint32_t replica)
{
    const struct replica_order *timeline =
        replica <= REPLICA_ID_MAX ? order->timelines[replica] : NULL;
    if (timeline == NULL) return (struct order_clock){0};
    return (struct order_clock){timeline->rebuilt, timeline->width};
}

uint64_t order_depth(const struct order *order, uint32_t replica)
{
    return order->timelines[replica] != NULL ? order->timelines[replica]->depth : 0;
}

bool order_link_is_full(const struct order *order, uint32_t replica, uint32_t peer)
{
    const struct replica_order *timeline = order->timelines[replica];
    return timeline != NULL && timeline->links[peer] != NULL &&
           timeline->links[peer]->count == order->sends_kept;
}

bool order_has_dropped(const struct order *order, uint32_t replica, uint32_t other)
{
    const struct replica_order *own = order->timelines[replica], *theirs = order->timelines[other];
    if (own == NULL || theirs == NULL || !own->has_tag) return false;
    for (size_t i = 0; i < own->tag.width; i++)
        if (own->tag.replicas[i] == other) return false;
    return theirs->slot < own->width && own->rebuilt[theirs->slot] != 0;
}

struct order_progress order_progress(const struct order *order)
{
    return order->progress;
}

static uint64_t hash_tag(const struct vector_clock *tag)
{
    uint64_t hash = 0;
    for (size_t i = 0; i < tag->width; i++)
        hash = mix_u64(hash + tag->counters[i]) + tag->replicas[i];
    return hash;
}

static void keep_send(struct order *order, struct replica_order *timeline,
                      const struct record *record)
{
    if (record->message.peer == timeline->replica) return; /* It is never received. */
    struct send_queue **link = &timeline->links[record->message.peer];
    if (*link == NULL) *link = allocate_zeroed(1, sizeof **link);
    REQUIRE(timeline->slot < timeline->width); /* The copy holds the send itself. */
    struct kept_send *send = send_queue_add(*link, order->sends_kept, record->counter,
                                            timeline->rebuilt, timeline->width);
    send->mark = hash_tag(&record->clock);
    send->depth = timeline->depth;
}

static bool is_between_replicas(const struct record *record)
{
    return (record->kind == RECORD_SEND || record->kind == RECORD_RECEIVE) &&
           record->message.peer <= REPLICA_ID_MAX;
}

static bool shows_own_clock(enum record_kind kind)
{
    switch (kind) {
    case RECORD_CONTEXT:
    case RECORD_START:
    case RECORD_SEND:
    case RECORD_TRACK: return true;
    case RECORD_STOP:
    case RECORD_RECEIVE:
    case RECORD_REQUEST:
    case RECORD_REPLY:
    case RECORD_EFFECT:
    case RECORD_ROLE:
    case RECORD_CLIENT_EVENTS:
    case RECORD_GAP:
    default: return false;
    }
}

static bool has_room_for(const struct vector_clock *tag, uint32_t replica)
{
    return tag->width < CLOCK_WIDTH_MAX || clock_get(tag, replica) != 0;
}

static enum order_status lacks(struct order_obstacle *obstacle, enum order_status status,
                               uint32_t replica, uint64_t counter)
{
    obstacle->replica = replica;
    obstacle->counter = counter;
    obstacle->is_forgotten = false;
    return status;
}

static enum order_status contradicts(struct order_obstacle *obstacle, uint32_t replica,
                                     const struct record *record, const char *how)
{
    error_set(&obstacle->contradiction, "replica %u, incarnation %u, event %" PRIu64 ": %s",
              replica, counter_incarnation(record->counter), counter_event(record->counter), how);
    return lacks(obstacle, ORDER_CONTRADICTED, replica, record->counter);
}

static enum order_status judge_context(const struct replica_order *timeline, uint32_t replica,
                                       const struct record *record, struct order_obstacle *obstacle)
{
    if (record->counter < timeline->reached)
        return contradicts(obstacle, replica, record, "the counter goes back");
    if (counter_event(record->counter) == 0) {
        /* A new incarnation: the clock on its disk says how far the last one got, at least. */
        uint64_t previous = clock_get(&record->clock, replica);
        if (previous > timeline->reached) return lacks(obstacle, ORDER_MISSING, replica, previous);
        return ORDER_TAKEN;
    }
    if (record->counter > timeline->reached)
        return lacks(obstacle, ORDER_MISSING, replica, record->counter);
    if (timeline->has_tag && !clock_equal(&record->clock, &timeline->tag))
        return contradicts(obstacle, replica, record, "its clock is not what it had received");
    return ORDER_TAKEN;
}

static enum order_status judge_start(const struct order *order, uint32_t replica,
                                     const struct record *record, struct order_obstacle *obstacle)
{
    const struct replica_order *timeline = order->timelines[replica];
    if (record->counter <= timeline->reached)
        return contradicts(obstacle, replica, record, "the counter goes back");
    if (counter_event(record->counter) != 1 ||
        clock_get(&record->clock, replica) != record->counter)
        return contradicts(obstacle, replica, record, "it starts in the middle of an incarnation");
    for (size_t i = 0; i < record->clock.width; i++) {
        if (record->clock.replicas[i] == replica) continue;
        const struct replica_order *other = order->timelines[record->clock.replicas[i]];
        bool heard = other != NULL && other->slot < timeline->width;
        if (record->clock.counters[i] > (heard ? timeline->rebuilt[other->slot] : 0))
            return contradicts(obstacle, replica, record,
                               "its stored clock knows of an event that it never heard of");
    }
    return ORDER_TAKEN;
}

static enum order_status judge_receive(const struct order *order, uint32_t replica,
                                       const struct record *record, struct order_obstacle *obstacle)
{
    uint32_t peer = (uint32_t)record->message.peer;
    uint64_t sent = record->message.peer_counter;
    if (sent == 0) return contradicts(obstacle, replica, record, "a replica's frame has no tag");
    if (sent > order_reached(order, peer)) return lacks(obstacle, ORDER_WAITING, peer, sent);

    const struct send_queue *link = order->timelines[peer]->links[replica];
    const struct kept_send *send = link != NULL ? send_queue_find(link, sent) : NULL;
    if (send != NULL) {
        if (send->mark == hash_tag(&record->clock)) return ORDER_TAKEN;
        return contradicts(obstacle, replica, record, "the tag received is not the tag sent");
    }
    bool is_forgotten = link != NULL && sent <= link->forgotten;
    if (is_forgotten || sent < order->timelines[peer]->unbroken_from) {
        lacks(obstacle, ORDER_MISSING, peer, sent);
        obstacle->is_forgotten = is_forgotten;
        return ORDER_MISSING;
    }
    return contradicts(obstacle, replica, record,
                       "it receives a frame twice, out of order, or that was not sent to it");
}

/* Whether a send or a track has the clock that it makes of `tag`. */
static bool shows_next_clock(const struct vector_clock *tag, uint32_t replica,
                             const struct record *record)
{
    struct vector_clock expected = *tag;
    if (record->kind == RECORD_TRACK) {
        clock_track(&expected, &record->clock);
    } else {
        clock_set(&expected, replica, record->counter);
    }
    return clock_equal(&expected, &record->clock);
}

static enum order_status judge(const struct order *order, uint32_t replica,
                               const struct record *record, struct order_obstacle *obstacle)
{
    const struct replica_order *timeline = order->timelines[replica];
    if (record->kind == RECORD_CONTEXT) return judge_context(timeline, replica, record, obstacle);
    if (record->kind == RECORD_START) return judge_start(order, replica, record, obstacle);

    if (record_is_event(record->kind) &&
        (record->counter != timeline->reached + 1 || counter_event(record->counter) <= 1 ||
         !has_room_for(&timeline->tag, replica)))
        return contradicts(obstacle, replica, record, "it does not follow the event before it");
    if (shows_own_clock(record->kind) && !shows_next_clock(&timeline->tag, replica, record))
        return contradicts(obstacle, replica, record,
                           "its tag is not the merge of the tags that it had received");
    if (record->kind == RECORD_RECEIVE && is_between_replicas(record))
        return judge_receive(order, replica, record, obstacle);
    return ORDER_TAKEN;
}

static void take_receive(struct order *order, uint32_t replica, const struct record *record)
{
    struct replica_order *timeline = order->timelines[replica];
    clock_merge(&timeline->tag, &record->clock);
    const struct replica_order *sender = order->timelines[record->message.peer];
    struct send_queue *link = sender != NULL ? sender->links[replica] : NULL;
    if (link == NULL) return;
    const struct kept_send *send = send_queue_find(link, record->message.peer_counter);
    if (send != NULL) {
        for (size_t slot = send->width; slot-- > 0;) raise_slot(timeline, slot, send->clock[slot]);
        timeline->depth = max_u64(timeline->depth, send->depth + 1);
        order->progress.matched++;
    }
    /* Frames arrive in order or not at all, so the sends before this one are lost. */
    send_queue_drop_through(link, record->message.peer_counter);
}

static void take(struct order *order, uint32_t replica, const struct record *record)
{
    struct replica_order *timeline = order->timelines[replica];
    if (shows_own_clock(record->kind)) {
        timeline->tag = record->clock;
        timeline->has_tag = true;
    }
    if (!record_is_event(record->kind)) return;

    if (record->counter != timeline->reached + 1) timeline->unbroken_from = record->counter;
    timeline->reached = record->counter;
    timeline->depth++;
    if (has_room_for(&timeline->tag, replica)) clock_set(&timeline->tag, replica, record->counter);
    raise_slot(timeline, timeline->slot, record->counter);
    order->progress.events++;
    if (!is_between_replicas(record)) return;
    if (record->kind == RECORD_SEND) {
        keep_send(order, timeline, record);
    } else {
        take_receive(order, replica, record);
    }
}

enum order_status order_offer(struct order *order, uint32_t replica, const struct record *record,
                              struct order_obstacle *obstacle)
{
    if (!order_depends_on(record->kind)) return ORDER_TAKEN;
    timeline_of(order, replica);
    enum order_status status = judge(order, replica, record, obstacle);
    if (status != ORDER_TAKEN) return status;

    /* What has been taken is causally complete: a receive from a replica has met its send. */
    bool needs_send = record->kind == RECORD_RECEIVE && is_between_replicas(record);
    uint64_t matched = order->progress.matched;
    take(order, replica, record);
    REQUIRE(!needs_send || order->progress.matched > matched);
    return ORDER_TAKEN;
}

void order_force(struct order *order, uint32_t replica, const struct record *record)
{
    if (!order_depends_on(record->kind)) return;
    struct replica_order *timeline = timeline_of(order, replica);
    order->progress.forced++;
    if (record->kind == RECORD_CONTEXT && counter_event(record->counter) != 0 &&
        record->counter != timeline->reached) {
        timeline->reached = record->counter;
        timeline->unbroken_from = record->counter + 1;
    }
    bool has_replica_tag = record->kind == RECORD_RECEIVE ? is_between_replicas(record)
                                                          : shows_own_clock(record->kind);
    for (size_t i = 0; has_replica_tag && i < record->clock.width; i++)
        order_learn(order, replica, record->clock.replicas[i], record->clock.counters[i]);
    take(order, replica, record);
}
