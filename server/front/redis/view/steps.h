/* Building the steps of a transaction. They live in the arena, and borrow their keys and values. */
#pragma once

#include "proto/schema/operation.h"

/* As a range's first key it is the least there is, and as its end it sets no bound. */
#define ZERO_BYTE ((struct bytes){(const uint8_t *)"", 1})

struct steps {
    struct arena *arena;
    Request *request;
    size_t capacity, compare_capacity;
};

/* The request is a READ_TXN until a step writes. */
struct steps steps_begin(struct arena *arena, Request *request);

/* Each is for one key, until the caller sets `range_end`. A range has `options`. */
Step *steps_read(struct steps *steps, struct bytes key);
Step *steps_put(struct steps *steps, struct bytes key, struct bytes value);
Step *steps_delete(struct steps *steps, struct bytes key);

/* The caller sets the counts of its branches. */
Step *steps_if(struct steps *steps);
/* Adds to the last step, which is an IF. */
Compare *steps_compare(struct steps *steps, struct bytes key, Attribute attribute,
                       Relation relation, int64_t number);
void steps_compare_existence(struct steps *steps, struct bytes key, bool exists);
