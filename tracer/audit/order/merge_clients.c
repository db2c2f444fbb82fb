/* A client has one connection at a time, so all that it knows came with the last reply it had, and
 * its tag names that reply. The tag is not trusted: it counts only where it names a send that the
 * replica recorded, to that very client. A reply that the receiver has heard of anyway adds
 * nothing, so only the latest are kept. */
#include "tracer/audit/order/merge_internal.h"

#define REPLIES_KEPT 8192
#define REPLIES_KEPT_IN_LONG_TURNS 65536

static uint64_t known_counter(const struct merge *merge, const struct lane *lane,
                              const struct lane *other)
{
    struct order_clock clock = order_clock(merge->order, lane->replica);
    return other->slot < clock.width ? clock.counters[other->slot] : 0;
}

static struct lane *traced_lane(const struct merge *merge, uint32_t replica)
{
    struct lane *lane = merge->lane_of[replica];
    return lane != NULL && lane->has_files ? lane : NULL;
}

bool merge_client_must_wait(struct merge *merge, struct lane *lane)
{
    const struct vector_clock *tag = &lane->held->clock;
    for (size_t i = 0; i < tag->width; i++) {
        struct lane *other = traced_lane(merge, tag->replicas[i]);
        if (other == NULL || other == lane || other->is_given_up ||
            tag->counters[i] <= order_reached(merge->order, other->replica))
            continue;
        lane->state = LANE_WAITS_FOR_CLIENT;
        lane->needed = other;
        lane->needed_counter = tag->counters[i];
        if (other->state == LANE_ASLEEP) merge_wake(merge, other);
        return true;
    }
    return false;
}

/* The next replica that the tag says more of than the lane knows, from entry `*at` on. */
static const struct lane *next_news(const struct merge *merge, const struct lane *lane, size_t *at)
{
    const struct vector_clock *tag = &lane->held->clock;
    struct order_clock clock = order_clock(merge->order, lane->replica);
    for (; *at < tag->width; ++*at) {
        const struct lane *other = traced_lane(merge, tag->replicas[*at]);
        if (other != NULL && other->slot != UINT32_MAX &&
            tag->counters[*at] > (other->slot < clock.width ? clock.counters[other->slot] : 0))
            return other;
    }
    return NULL;
}

static void take_request(struct merge *merge, const struct lane *lane)
{
    const struct record *record = lane->held;
    const struct lane *other;
    bool has_news = false;
    for (size_t i = 0; (other = next_news(merge, lane, &i)) != NULL; i++) {
        has_news = true;
        const struct kept_send *reply = send_queue_find(&other->replies, record->clock.counters[i]);
        if (reply == NULL || reply->mark != record->message.peer) continue;
        for (size_t slot = 0; slot < reply->width; slot++)
            order_learn(merge->order, lane->replica, order_replica(merge->order, slot),
                        reply->clock[slot]);
    }
    for (size_t i = 0; has_news && (other = next_news(merge, lane, &i)) != NULL; i++)
        merge->step.lacks_edge |= record->clock.counters[i] > merge->horizon[other->slot];
}

void merge_take_client_event(struct merge *merge, struct lane *lane)
{
    const struct record *record = lane->held;
    if (record->kind == RECORD_SEND) {
        struct order_clock clock = order_clock(merge->order, lane->replica);
        size_t count_max = merge->options.takes_turns ? REPLIES_KEPT_IN_LONG_TURNS : REPLIES_KEPT;
        send_queue_add(&lane->replies, max_u64(count_max, lane->replies.count), record->counter,
                       clock.counters, clock.width)
            ->mark = record->message.peer;
    } else if (record->message.peer_counter != 0) {
        take_request(merge, lane);
    }
}

uint64_t merge_replies_known(const struct merge *merge, const struct lane *lane)
{
    uint64_t known = UINT64_MAX;
    for (size_t i = 0; i < merge->awake_count; i++) {
        if (merge->awake[i] != lane)
            known = min_u64(known, known_counter(merge, merge->awake[i], lane));
    }
    return known != UINT64_MAX ? known : 0;
}
