/* Random histories with clocks, as plain data and as JSON Lines. */
#pragma once

#include "proto/support/buffer.h"
#include "proto/support/random.h"

#define SAMPLE_PROCESSES_MAX 8
#define SAMPLE_OPERATIONS_MAX 80

/* A value is a string of digits, held as a number. 0 is unset. */
struct sample_operation {
    enum { SAMPLE_READ, SAMPLE_WRITE, SAMPLE_CAS, SAMPLE_APPEND } function;
    enum { SAMPLE_PENDING, SAMPLE_OK, SAMPLE_FAILED } outcome;
    unsigned process, key;
    uint64_t value, expected, version;
    unsigned clocks[2][SAMPLE_PROCESSES_MAX]; /* Of the invocation and the response. */
    unsigned lines[2];
};

struct sample_shape {
    size_t operation_count;
    unsigned process_count, key_count;
    bool has_versions, has_one_observer, has_unique_values, has_cas, has_appends;
    bool is_mostly_reads;
    unsigned chatter;       /* Messages for each step, in percent. */
    unsigned wrong_percent; /* Of the results. */
    unsigned lost_percent;  /* Of the responses. */
};

struct sample {
    struct sample_shape shape;
    struct sample_operation operations[SAMPLE_OPERATIONS_MAX];
    size_t count;
};

/* Appends its text to `text`. */
void sample_make(struct sample *sample, const struct sample_shape *shape, struct random *random,
                 struct buffer *text);

/* Whether one event causally precedes another. Event 0 of an operation is its invocation. */
bool sample_precedes(const struct sample_operation *a, int a_event,
                     const struct sample_operation *b, int b_event);
bool sample_has_heard(const struct sample_operation *b, const struct sample_operation *a);
