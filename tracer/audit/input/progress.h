/* How a long task says how far it has got. */
#pragma once

#include "proto/support/base.h"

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
