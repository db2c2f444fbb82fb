/* Replicas that lag behind the log, in an audit as promised. One that was stopped, paused or cut
 * off can answer a stale read from its old state at any later time, and from the states that follow
 * while it catches up. The clocks say where that old state is: where it stopped hearing of the
 * writes, or where they stopped hearing of it. The second counts too, because a paused replica
 * later receives heartbeats, which tell of writes that it lacks. The checker keeps the images
 * around that position. */
#include "tracer/audit/check/forward/internal.h"

/* Positions. A replica has heard of more writes than it has applied, by those that are in flight.
 */
#define UNAPPLIED_MAX 8192
#define CATCH_UP_MAX 65536

void lagging_take_receive(struct lane *lane, const struct merge_step *step)
{
    struct news *news = &lane->news;
    if (step->clock.width > news->width)
        news->counters = reallocate(news->counters, step->clock.width, sizeof *news->counters);
    news->width = step->clock.width;
    for (size_t slot = 0; slot < news->width; slot++)
        news->counters[slot] = step->clock.counters[slot];
    news->received = step->record->counter;
}

void lagging_take_effect(struct forward *forward, const struct merge_step *step)
{
    if (step->record->effect.store != STORE__RAFT) return;
    for (size_t slot = 0; slot < forward->width; slot++) {
        struct lane_progress *at = &forward->lanes[slot].at;
        if (counter_in(step->clock, slot) <= at->acknowledged_at) continue;
        at->acknowledged_at = counter_in(step->clock, slot);
        at->acknowledged = step->record->effect.position;
    }
}

static uint64_t heard_from(const struct news *news, size_t slot)
{
    return counter_in((struct order_clock){news->counters, news->width}, slot);
}

void lagging_begin_replay(struct forward *forward)
{
    for (struct lane *lane = forward->lanes; lane < forward->lanes + forward->width; lane++) {
        lane->news.first_unheard = UINT64_MAX;
        for (size_t slot = 0; slot < forward->width; slot++)
            lane->news.first_unheard = min_u64(
                lane->news.first_unheard, staircase_first_above(&forward->lanes[slot].written,
                                                                heard_from(&lane->news, slot)));
    }
}

void lagging_take_write(struct forward *forward, const struct attempt *write)
{
    for (struct lane *lane = forward->lanes; lane < forward->lanes + forward->width; lane++) {
        if (heard_from(&lane->news, write->entry_slot) < write->entry)
            lane->news.first_unheard = min_u64(lane->news.first_unheard, write->position);
    }
}

void lagging_end_replay(struct forward *forward)
{
    for (struct lane *lane = forward->lanes; lane < forward->lanes + forward->width; lane++) {
        struct lane_progress *at = &lane->at;
        if (lane->news.received == 0 || lane->news.first_unheard == 0) continue;
        uint64_t through = min_u64(lane->news.first_unheard - 1, forward->raft.at.written);
        if (through > at->informed_through) {
            at->informed_through = through;
            at->informed_at = lane->news.received;
        }
        through = min_u64(at->informed_through, at->acknowledged);
        if (through > at->in_step_through + limit(forward, IMAGES_MAX - UNAPPLIED_MAX))
            at->resumed_from = at->in_step_through;
        at->in_step_through = through;
    }
}

static bool is_around(const struct forward *forward, const struct image *image, uint64_t position)
{
    return position != 0 && image->until + limit(forward, UNAPPLIED_MAX) > position &&
           image->from <= position + limit(forward, CATCH_UP_MAX);
}

bool lagging_may_ask_for(const struct forward *forward, const struct lane *lane,
                         const struct image *image)
{
    return is_around(forward, image, lane->at.in_step_through) ||
           is_around(forward, image, lane->at.resumed_from);
}
