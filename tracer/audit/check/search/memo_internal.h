/* Lowe's memo: the configurations that a search has been in. What can follow one does not depend
 * on how it was reached, so none is explored twice. All zeroes is empty. */
#pragma once

#include "proto/support/base.h"

/* The exclusive or of a 128-bit hash of each part, so that a part is added or taken out in one
 * step. Two configurations are as likely to share one as two values are to share a digest. */
struct fingerprint {
    uint64_t high, low;
};

struct fingerprint fingerprint_of(uint64_t a, uint64_t b, uint64_t c);

static inline void fingerprint_toggle(struct fingerprint *whole, struct fingerprint part)
{
    whole->high ^= part.high;
    whole->low ^= part.low;
}

struct memo {
    struct memo_slot *slots;
    size_t slot_count, count;
    /* For each visit: the index of the one before it plus one, then its set of `used_words`. */
    uint64_t *visits;
    size_t visit_size, visit_capacity;
    size_t used_words; /* Set it while the memo is empty. */
};

/* Returns false if the configuration was reached before with no more than these pending operations
 * used up: whatever can follow now could follow then. */
bool memo_add(struct memo *memo, struct fingerprint fingerprint, const uint64_t *used);

/* Counting the room it needs to grow once more. */
size_t memo_size(const struct memo *memo);
void memo_free(struct memo *memo);
