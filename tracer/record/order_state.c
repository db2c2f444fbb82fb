/* An order as bytes: the replicas by slot, and then each one's clocks and unreceived sends. */
#include "tracer/record/order_internal.h"

static void save_timeline(const struct replica_order *timeline, struct buffer *out)
{
    buffer_put_varint(out, timeline->reached);
    buffer_put_varint(out, timeline->unbroken_from);
    buffer_put_varint(out, timeline->depth);
    buffer_put_varint(out, timeline->has_tag);
    buffer_put_varint(out, timeline->tag.width);
    for (size_t i = 0; i < timeline->tag.width; i++) {
        buffer_put_varint(out, timeline->tag.replicas[i]);
        buffer_put_varint(out, timeline->tag.counters[i]);
    }
    buffer_put_varint(out, timeline->width);
    for (size_t slot = 0; slot < timeline->width; slot++)
        buffer_put_varint(out, timeline->rebuilt[slot]);
    for (uint32_t peer = 1; peer <= REPLICA_ID_MAX; peer++) {
        if (timeline->links[peer] == NULL) continue;
        buffer_put_varint(out, peer);
        send_queue_save(timeline->links[peer], 0, out);
    }
    buffer_put_varint(out, 0);
}

void order_save(const struct order *order, struct buffer *out)
{
    buffer_put_varint(out, order->slot_count);
    for (size_t slot = 0; slot < order->slot_count; slot++)
        buffer_put_varint(out, order->slots[slot]->replica);
    for (size_t slot = 0; slot < order->slot_count; slot++) save_timeline(order->slots[slot], out);
}

static void restore_timeline(const struct order *order, struct replica_order *timeline,
                             struct cursor *in)
{
    timeline->reached = cursor_varint(in);
    timeline->unbroken_from = cursor_varint(in);
    timeline->depth = cursor_varint(in);
    timeline->has_tag = cursor_bounded(in, 1) == 1;
    timeline->tag.width = cursor_bounded(in, CLOCK_WIDTH_MAX);
    for (size_t i = 0; i < timeline->tag.width; i++) {
        timeline->tag.replicas[i] = cursor_bounded(in, REPLICA_ID_MAX);
        timeline->tag.counters[i] = cursor_varint(in);
    }
    if (!clock_is_valid(&timeline->tag)) cursor_fail(in);
    timeline->width = cursor_bounded(in, (uint32_t)order->slot_count);
    timeline->rebuilt = allocate_zeroed(timeline->width, sizeof *timeline->rebuilt);
    for (size_t slot = 0; slot < timeline->width; slot++)
        timeline->rebuilt[slot] = cursor_varint(in);
    for (uint32_t peer, last = 0; (peer = cursor_bounded(in, REPLICA_ID_MAX)) > last; last = peer) {
        timeline->links[peer] = allocate_zeroed(1, sizeof(struct send_queue));
        send_queue_restore(timeline->links[peer], order->sends_kept, order->slot_count, in);
    }
}

void order_restore(struct order *order, struct cursor *in)
{
    REQUIRE(order->slot_count == 0);
    size_t count = cursor_bounded(in, REPLICA_ID_MAX);
    for (size_t slot = 0; slot < count && !in->failed; slot++) {
        uint32_t replica = cursor_bounded(in, REPLICA_ID_MAX);
        if (replica == 0 || order_slot(order, replica) != slot) cursor_fail(in);
    }
    for (size_t slot = 0; slot < order->slot_count; slot++)
        restore_timeline(order, order->slots[slot], in);
}
