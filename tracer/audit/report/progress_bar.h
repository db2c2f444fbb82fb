/* Progress on standard error, if that is a terminal and the work takes long enough to need it. */
#pragma once

#include "tracer/audit/input/progress.h"

struct progress_bar {
    struct progress progress;
    uint64_t next_ns;
    bool is_shown;
};

void progress_bar_init(struct progress_bar *bar);

/* Before anything else is printed. */
void progress_bar_clear(struct progress_bar *bar);
