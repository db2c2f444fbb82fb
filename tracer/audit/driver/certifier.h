/* The certificate of a streamed run. The checker places each object's operations in order, but the
 * objects interleave, and a certificate has one after another. So they are sorted on disk. */
#pragma once

#include "tracer/audit/check/forward/forward.h"
#include "tracer/audit/report/output.h"

#define WITHDRAWALS_MAX 262144

/* All zeroes is empty. */
struct certifier {
    struct sorter *sorter;
    struct id_map withdrawn; /* Answers to reads that were placed, and that no client got. */
    bool has_too_many;
};

void certifier_place(struct certifier *certifier, const struct placement *placement);

/* The highest level that its order shows, where the findings say that R3 holds. */
enum level certifier_level(const struct findings *findings);

/* Once only. */
bool certifier_write(struct certifier *certifier, struct output *output,
                     const struct history *history, const struct findings *findings,
                     struct error *error);
void certifier_free(struct certifier *certifier);
