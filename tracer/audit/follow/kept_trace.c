#include "tracer/audit/follow/kept_trace.h"

#include "proto/schema/limits.h"

_Static_assert(KEPT_RANGES_MAX > REPLICA_ID_MAX + 1, "a full table has two ranges of one replica");

static bool overlap(const struct kept_range *a, const struct kept_range *b)
{
    return a->replica == b->replica && !position_is_before(a->last, b->first) &&
           !position_is_before(b->last, a->first);
}

static void widen(struct kept_range *range, const struct kept_range *other)
{
    if (position_is_before(other->first, range->first)) range->first = other->first;
    if (position_is_before(range->last, other->last)) range->last = other->last;
}

/* What lay between the oldest two of a replica has most likely been pruned already. */
static void join_oldest(struct kept_trace *kept)
{
    for (size_t later = 1; later < kept->count; later++) {
        for (size_t i = 0; i < later; i++) {
            if (kept->ranges[i].replica != kept->ranges[later].replica) continue;
            widen(&kept->ranges[i], &kept->ranges[later]);
            kept->count--;
            memmove(&kept->ranges[later], &kept->ranges[later + 1],
                    (kept->count - later) * sizeof *kept->ranges);
            return;
        }
    }
}

void kept_trace_add(struct kept_trace *kept, struct kept_range range)
{
    for (size_t i = 0; i < kept->count; i++) {
        if (!overlap(&kept->ranges[i], &range)) continue;
        widen(&kept->ranges[i], &range);
        return;
    }
    if (kept->count == KEPT_RANGES_MAX) join_oldest(kept);
    REQUIRE(kept->count < KEPT_RANGES_MAX);
    kept->ranges[kept->count++] = range;
}

bool kept_trace_has(const struct kept_trace *kept, uint32_t replica, struct trace_position start)
{
    for (size_t i = 0; i < kept->count; i++)
        if (overlap(&kept->ranges[i], &(struct kept_range){replica, start, start})) return true;
    return false;
}

static void put_position(struct buffer *out, struct trace_position position)
{
    buffer_put_varint(out, position.incarnation);
    buffer_put_varint(out, position.block);
}

static struct trace_position take_position(struct cursor *in)
{
    uint32_t incarnation = cursor_bounded(in, UINT32_MAX);
    return (struct trace_position){incarnation, cursor_varint(in)};
}

void kept_trace_encode(const struct kept_trace *kept, struct buffer *out)
{
    buffer_put_varint(out, kept->count);
    for (size_t i = 0; i < kept->count; i++) {
        buffer_put_varint(out, kept->ranges[i].replica);
        put_position(out, kept->ranges[i].first);
        put_position(out, kept->ranges[i].last);
    }
}

void kept_trace_decode(struct kept_trace *kept, struct cursor *in)
{
    kept->count = cursor_bounded(in, KEPT_RANGES_MAX);
    for (size_t i = 0; i < kept->count; i++) {
        kept->ranges[i].replica = cursor_bounded(in, REPLICA_ID_MAX);
        kept->ranges[i].first = take_position(in);
        kept->ranges[i].last = take_position(in);
    }
}
