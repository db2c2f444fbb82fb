#include "tracer/audit/check/graph/ranking.h"

void ranking_reserve(struct ranking *ranking, size_t extra)
{
    sequence_reserve(&ranking->order, extra);
    buffer_reserve(&ranking->marks, extra);
}

void ranking_add_found(struct ranking *ranking, const struct history *history,
                       const struct sequence *order)
{
    unsigned marks = MARK_OPENS_OBJECT | MARK_OPENS_RANK;
    for (size_t i = 0; i < order->count; i++) {
        const struct operation *operation = &history->operations[order->items[i]];
        unsigned alone = operation_is_read(operation) ? 0 : MARK_OPENS_RANK;
        ranking_add(ranking, order->items[i], marks | alone | MARK_IS_CHOSEN);
        marks = alone;
    }
}

size_t ranking_next(const struct ranking *ranking, size_t at, unsigned mark)
{
    REQUIRE(ranking->marks.size == ranking->order.count);
    for (at++; at < ranking->order.count && !(ranking->marks.data[at] & mark);) at++;
    return at;
}

void ranking_append(struct ranking *ranking, const struct ranking *more)
{
    sequence_append(&ranking->order, more->order.items, more->order.count);
    buffer_put(&ranking->marks, buffer_bytes(&more->marks));
}

void ranking_free(struct ranking *ranking)
{
    sequence_free(&ranking->order);
    buffer_free(&ranking->marks);
}
