/* Recent positions of a merge, from which a stretch around some events can be read again.
 *
 * Distance is measured in weight: about the bytes that the in-memory checker would need for the
 * records. So a stretch of limited weight fits in memory, whatever the workload. */
#pragma once

#include "tracer/audit/check/forward/forward.h"

#define POSITION_INTERVAL MIB /* Some 8,000 operations. */
#define STRETCH_WEIGHT_MAX (12 * POSITION_INTERVAL)
#define POSITIONS_MAX 96
#define POSITIONS_SIZE_MAX (4 * MIB)

struct position {
    uint64_t weight, operation_count; /* Of all that came before it. */
    struct buffer saved;              /* By merge_save. */
    struct forward_event *cut;        /* Each replica's latest event. */
    size_t cut_size;
};

/* Of one span, oldest first. All zeroes is empty. */
struct positions {
    struct position items[POSITIONS_MAX];
    size_t count;
    uint64_t weight, operation_count; /* Now. */
};

/* Takes every step. It adds a position when one is due, and returns whether it did. That changes
 * the merge, so it comes last among the uses of a step. */
bool positions_take(struct positions *positions, struct merge *merge,
                    const struct merge_step *step);

/* Adds one now, unless the newest is here. */
void positions_add(struct positions *positions, struct merge *merge);

/* The index of the last position before the event. SIZE_MAX if that has been dropped. */
size_t positions_before(const struct positions *positions, struct forward_event event);

void positions_save(const struct positions *positions, struct buffer *out);
void positions_restore(struct positions *positions, struct cursor *in);
void positions_free(struct positions *positions);
