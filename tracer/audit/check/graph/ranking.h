/* A ranking orders each object's operations up to ties: a write has a rank to itself, and the reads
 * that return it share the next one. */
#pragma once

#include "tracer/audit/history/history.h"

enum {
    MARK_OPENS_OBJECT = 1,
    MARK_OPENS_RANK = 2, /* Reads of one version share a rank. */
    MARK_IS_CHOSEN = 4,  /* Another rank might have served as well. */
};

/* The operations of each object in turn, by rank. All zeroes is empty. */
struct ranking {
    struct sequence order;
    struct buffer marks; /* One byte for each. */
};

static inline void ranking_add(struct ranking *ranking, uint32_t operation, unsigned marks)
{
    sequence_add(&ranking->order, operation);
    buffer_put_u8(&ranking->marks, (uint8_t)marks);
}

void ranking_reserve(struct ranking *ranking, size_t extra);

/* Adds one object whose order a search found. */
void ranking_add_found(struct ranking *ranking, const struct history *history,
                       const struct sequence *order);

/* The first index after `at` that has the mark, or the end. */
size_t ranking_next(const struct ranking *ranking, size_t at, unsigned mark);
void ranking_append(struct ranking *ranking, const struct ranking *more);
void ranking_free(struct ranking *ranking);
