/* Gathers the operations of a trace's causally closed part. */
#pragma once

#include "tracer/audit/order/history.h"

/* Optional. Told from time to time how far a long task has got. `total` is 0 if unknown. */
struct progress {
    void *context;
    void (*show)(void *context, const char *task, uint64_t done, uint64_t total);
};

static inline void progress_show(const struct progress *progress, const char *task, uint64_t done,
                                 uint64_t total)
{
    if (progress != NULL && progress->show != NULL)
        progress->show(progress->context, task, done, total);
}

/* `history` is empty before, must be freed afterwards in any case, and borrows nothing. */
bool history_from_trace(struct history *history, const struct trace_set *traces,
                        const struct progress *progress, struct error *error);
