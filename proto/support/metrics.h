/* Prometheus's text format. Names get the prefix "lightcone_". Labels are the program's own text,
 * such as `store="raft"`, or NULL. */
#pragma once

#include "proto/support/buffer.h"

#define DURATION_BUCKET_COUNT 18

/* All zeroes is empty. */
struct duration_histogram {
    uint64_t counts[DURATION_BUCKET_COUNT]; /* Not cumulative. The last has no bound. */
    uint64_t sum_us;
};

void duration_histogram_add(struct duration_histogram *histogram, uint64_t duration_us);

/* Opens a family, whose samples follow. `type` is counter, gauge or histogram. */
void metrics_begin(struct buffer *out, const char *name, const char *type, const char *help);
void metrics_put(struct buffer *out, const char *name, const char *labels, uint64_t value);
void metrics_put_histogram(struct buffer *out, const char *name, const char *labels,
                           const struct duration_histogram *histogram);

/* A family of one sample. */
void metrics_put_gauge(struct buffer *out, const char *name, const char *help, uint64_t value);
void metrics_put_seconds(struct buffer *out, const char *name, const char *help, uint64_t ms);
void metrics_put_counter(struct buffer *out, const char *name, const char *help, uint64_t value);
