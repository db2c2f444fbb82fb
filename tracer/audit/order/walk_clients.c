/* A client has one connection at a time, so all that it knows came with the last reply it had, and
 * its tag names that reply. The tag is not trusted: it counts only where it names a send that the
 * replica recorded, to that very client. */
#include "tracer/audit/order/walk_internal.h"

#include "proto/support/pages.h"
#include "proto/support/random.h"

static uint32_t hash_client(uint64_t client)
{
    return (uint32_t)mix_u64(client);
}

static uint64_t known_counter(const struct walk *walk, const struct lane *lane, uint32_t axis)
{
    struct order_clock clock = order_clock(walk->order, lane->replica);
    return axis < clock.width ? clock.counters[axis] : 0;
}

bool walk_client_must_wait(const struct walk *walk, struct lane *lane)
{
    const struct vector_clock *tag = &lane->held->clock;
    for (size_t i = 0; i < tag->width; i++) {
        const struct lane *other = walk->lane_of[tag->replicas[i]];
        if (other == NULL || other == lane ||
            tag->counters[i] <= order_reached(walk->order, other->replica))
            continue;
        lane->state = LANE_WAITS_FOR_CLIENT;
        lane->needed_replica = other->replica;
        lane->needed_counter = tag->counters[i];
        return true;
    }
    return false;
}

static uint32_t reply_tick(const struct walk *walk, const struct lane *lane, size_t at)
{
    return walk->spacetime->moments[lane->replies[at].moment].at.tick;
}

/* The index of the first reply from `tick` on. It is nearly always among the latest. */
static size_t seek_reply(const struct walk *walk, const struct lane *lane, uint32_t tick)
{
    REQUIRE(lane->reply_count > 0);
    size_t guess = lane->recent_replies[tick % RECENT_TICKS];
    if (reply_tick(walk, lane, guess) == tick) return guess;
    size_t low = 0, high = lane->reply_count;
    if (reply_tick(walk, lane, high - 1) < tick) return high;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (reply_tick(walk, lane, middle) < tick) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

static uint32_t find_reply(const struct walk *walk, const struct lane *lane, uint64_t client,
                           uint64_t counter)
{
    if (lane->reply_count == 0) return NONE;
    uint32_t tick = axis_tick_exactly(&walk->spacetime->axes[lane->axis], counter);
    if (tick == 0) return NONE;
    size_t at = seek_reply(walk, lane, tick);
    bool found = at < lane->reply_count && reply_tick(walk, lane, at) == tick &&
                 lane->replies[at].client_hash == hash_client(client);
    return found ? lane->replies[at].moment : NONE;
}

uint32_t walk_client_moment(const struct walk *walk, uint64_t client,
                            const struct vector_clock *tag)
{
    uint32_t latest = NONE;
    for (size_t i = 0; i < tag->width; i++) {
        const struct lane *lane = walk->lane_of[tag->replicas[i]];
        uint32_t moment = lane != NULL ? find_reply(walk, lane, client, tag->counters[i]) : NONE;
        if (moment != NONE && (latest == NONE || moment > latest)) latest = moment;
    }
    return latest;
}

static uint32_t keep_moment(struct walk *walk, const struct lane *lane)
{
    struct spacetime *spacetime = walk->spacetime;
    for (uint32_t axis = 0; axis < walk->lane_count; axis++) {
        uint32_t tick = axis_tick(&spacetime->axes[axis], known_counter(walk, lane, axis));
        spacetime_add_stamp(spacetime, (struct stamp){axis, tick});
    }
    return spacetime_add_moment(spacetime, lane->step.at);
}

static void note_lost_edges(struct walk *walk, const struct lane *lane)
{
    const struct vector_clock *tag = &lane->held->clock;
    for (size_t i = 0; i < tag->width; i++) {
        const struct lane *other = walk->lane_of[tag->replicas[i]];
        if (other == NULL || tag->counters[i] <= known_counter(walk, lane, other->axis)) continue;
        walk->lost_edges = array_reserve(walk->lost_edges, &walk->lost_edge_capacity,
                                         walk->lost_edge_count + 1, sizeof *walk->lost_edges);
        walk->lost_edges[walk->lost_edge_count++] =
            (struct lost_edge){lane->step.at, other->axis, tag->counters[i]};
    }
}

uint32_t walk_take_client_event(struct walk *walk, struct lane *lane)
{
    const struct trace_message *message = &lane->held->message;
    if (lane->held->kind == RECORD_SEND) {
        lane->replies = pages_reserve(lane->replies, &lane->reply_capacity, lane->reply_count + 1,
                                      sizeof *lane->replies);
        uint32_t moment = keep_moment(walk, lane);
        /* `seek_reply` bisects them by tick. */
        REQUIRE(lane->reply_count == 0 ||
                reply_tick(walk, lane, lane->reply_count - 1) < lane->step.at.tick);
        lane->recent_replies[lane->step.at.tick % RECENT_TICKS] = (uint32_t)lane->reply_count;
        lane->replies[lane->reply_count++] =
            (struct reply_send){hash_client(message->peer), moment};
        return moment;
    }
    if (message->peer_counter == 0) return keep_moment(walk, lane);

    uint32_t moment = walk_client_moment(walk, message->peer, &lane->held->clock);
    if (moment != NONE && walk->spacetime->moments[moment].at.axis != lane->axis) {
        struct clock_view clock = moment_clock(walk->spacetime, moment);
        for (size_t i = 0; i < clock.width; i++) {
            const struct axis *axis = &walk->spacetime->axes[clock.stamps[i].axis];
            order_learn(walk->order, lane->replica, axis->replica,
                        axis_counter(axis, clock.stamps[i].tick));
        }
    }
    note_lost_edges(walk, lane);
    return moment;
}

void walk_mark_lost_edges(struct walk *walk)
{
    struct axis *axes = walk->spacetime->axes;
    for (size_t i = 0; i < walk->lost_edge_count; i++) {
        const struct lost_edge *edge = &walk->lost_edges[i];
        if (axis_tick(&axes[edge->from_axis], edge->from_counter) <= axes[edge->from_axis].horizon)
            continue;
        struct axis *into = &axes[edge->into.axis];
        REQUIRE(edge->into.tick >= 1 && edge->into.tick <= into->length);
        into->doubt_from = (uint32_t)min_u64(into->doubt_from, edge->into.tick);
    }
}
