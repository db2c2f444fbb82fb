/* What lies beyond the consistent cut is read but not checked. Streams of a live cluster always
 * end at different points, so that alone is no loss. It is one if anything beyond the cut, or
 * missing, had to do with an operation (docs/verdicts.md, "Incomplete traces"). */
#include "tracer/audit/order/walk_internal.h"

#include <inttypes.h>

/* A frame with one of these, from a part that is missing, shows that the part had operations. */
#define OPERATION_TOPICS                                                                           \
    (TOPIC_OPERATION | TOPIC_REPLICATION | TOPIC_READ_INDEX | TOPIC_FORWARD |                      \
     TOPIC_REGISTER_QUERY | TOPIC_REGISTER_STORE)

#define ADVICE "Restart that replica so that it uploads its spool, or add its data directory."

void walk_note_gap(struct walk *walk, const struct lane *lane, const struct trace_gap *gap)
{
    if (trace_reader_covers(&lane->reader, gap)) return;
    diagnostics_add(walk->diagnostics, DIAGNOSTIC_LOSS,
                    "Replica %u dropped %" PRIu64
                    " blocks of its trace (incarnation %u) before they "
                    "were collected. Keep the collector running, or raise --spool-size.",
                    lane->replica, gap->block_count, gap->incarnation);
}

static bool is_beyond_files(const struct walk *walk, uint64_t replica, uint64_t counter)
{
    return walk->lane_of[replica] == NULL || counter > walk->lane_of[replica]->last_read;
}

static bool shows_operation(enum record_kind kind)
{
    switch (kind) {
    case RECORD_REQUEST:
    case RECORD_REPLY:
    case RECORD_EFFECT: return true;
    case RECORD_CONTEXT:
    case RECORD_START:
    case RECORD_STOP:
    case RECORD_SEND:
    case RECORD_RECEIVE:
    case RECORD_ROLE:
    case RECORD_TRACK:
    case RECORD_CLIENT_EVENTS:
    case RECORD_GAP: return false;
    }
    REQUIRE(false);
}

/* Returns whether the lane's remaining records show any operation. `busy` gets, for each replica,
 * the latest of its sends that had to do with one. */
static bool drain(struct walk *walk, struct lane *lane, uint64_t *busy)
{
    bool has_operations = false;
    for (; lane->held != NULL; lane->held = trace_reader_next(&lane->reader)) {
        const struct record *record = lane->held;
        walk->summary->events_left_out += record_is_event(record->kind);
        if (record->kind == RECORD_REQUEST && record->request.attempt == 0)
            walk->summary->requests_left_out++;
        has_operations |= shows_operation(record->kind);
        has_operations |= lane->reader.follows_hole;
        if (record->kind == RECORD_GAP) walk_note_gap(walk, lane, &record->gap);
        if (record->kind == RECORD_RECEIVE && record->message.peer <= REPLICA_ID_MAX &&
            (record->message.topics & OPERATION_TOPICS) != 0)
            busy[record->message.peer] =
                max_u64(busy[record->message.peer], record->message.peer_counter);
        struct walk_step step = {.record = record, .replica = lane->replica, .moment = NONE};
        walk->visitor->visit(walk->visitor->context, &step);
    }
    lane->last_read = lane->reader.last_event;
    return has_operations;
}

/* A lane that waits for another one which itself waits is not a cause. */
static bool is_cause(const struct walk *walk, const struct lane *lane)
{
    return lane->state == LANE_STUCK ||
           (lane->state == LANE_WAITS_FOR_SEND &&
            is_beyond_files(walk, lane->needed_replica, lane->needed_counter));
}

static void explain(struct walk *walk, const struct lane *lane, enum diagnostic_kind kind)
{
    uint32_t replica = lane->needed_replica;
    if (walk->lane_of[replica] == NULL) {
        diagnostics_add(walk->diagnostics, DIAGNOSTIC_LOSS,
                        "The trace of replica %u is missing, and replica %u heard from it. " ADVICE,
                        replica, lane->replica);
    } else if (kind == DIAGNOSTIC_LOSS) {
        diagnostics_add(
            walk->diagnostics, DIAGNOSTIC_LOSS,
            "The trace of replica %u %s event %" PRIu64 " of incarnation %u. %s", replica,
            lane->state == LANE_STUCK ? "has lost events at or before" : "ends before",
            counter_event(lane->needed_counter), counter_incarnation(lane->needed_counter),
            lane->state == LANE_STUCK
                ? "Add its data directory if the spool there still has them, or audit "
                  "only the later segments."
                : "If it is running, audit again in a moment. If not, restart it so that "
                  "it uploads its spool, or add its data directory.");
    }
}

/* The tail of an incarnation is lost: the next one may have known more than the order shows. */
static void doubt_restart(struct walk *walk, const struct lane *stuck)
{
    const struct lane *sender = walk->lane_of[stuck->needed_replica];
    REQUIRE(sender != NULL);
    struct axis *axis = &walk->spacetime->axes[sender->axis];
    uint32_t after = axis_tick(axis, stuck->needed_counter) + 1;
    if (after <= axis->length) axis->doubt_from = (uint32_t)min_u64(axis->doubt_from, after);
}

void walk_remainder(struct walk *walk)
{
    uint64_t busy[REPLICA_ID_MAX + 1] = {0};
    bool is_loss = false;
    for (size_t i = 0; i < walk->lane_count; i++) {
        struct lane *lane = &walk->lanes[i];
        /* The cut is the largest there is, and no client has held it back. */
        REQUIRE(lane->state != LANE_RUNNING && lane->state != LANE_WAITS_FOR_CLIENT);
        REQUIRE((lane->state == LANE_ENDED) == (lane->held == NULL));
        is_loss |= drain(walk, lane, busy) || lane->state == LANE_STUCK;
        if (lane->state == LANE_STUCK) doubt_restart(walk, lane);
    }
    for (uint32_t replica = 1; replica <= REPLICA_ID_MAX; replica++)
        is_loss |= busy[replica] != 0 && is_beyond_files(walk, replica, busy[replica]);

    bool explained[REPLICA_ID_MAX + 1] = {false};
    for (size_t i = 0; i < walk->lane_count; i++) {
        const struct lane *lane = &walk->lanes[i];
        if (!is_cause(walk, lane) || explained[lane->needed_replica]) continue;
        explained[lane->needed_replica] = true;
        explain(walk, lane, is_loss ? DIAGNOSTIC_LOSS : DIAGNOSTIC_NOTE);
    }
    if (is_loss)
        diagnostics_add(walk->diagnostics, DIAGNOSTIC_LOSS,
                        "Left out because they follow missing events: %" PRIu64
                        " events, in which %" PRIu64 " operations begin.",
                        walk->summary->events_left_out, walk->summary->requests_left_out);
}
