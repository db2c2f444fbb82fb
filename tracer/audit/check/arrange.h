/* Finds one order that respects both a ranking and a relation, or else a cycle among them. */
#pragma once

#include "tracer/audit/check/findings.h"
#include "tracer/audit/order/causality.h"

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

/* The first place after `at` that has the mark, or the end. */
size_t ranking_next(const struct ranking *ranking, size_t at, unsigned mark);
void ranking_append(struct ranking *ranking, const struct ranking *more);
void ranking_free(struct ranking *ranking);

struct cycle {
    struct link *links; /* The caller frees them. */
    size_t count;
    bool is_minimal;
    bool rests_on_choice; /* It has a link by a chosen rank, so it proves nothing. */
};

/* `marks` is NULL for operations that have no ranks. Appends to `order`, or fills `cycle`. */
bool arrange(struct relation relation, const uint32_t *operations, const uint8_t *marks,
             size_t count, struct sequence *order, struct cycle *cycle);
