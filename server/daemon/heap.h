/* Keeps freed memory in the process while it is busy, and gives it back afterwards.
 *
 * A large value passes through several buffers. By default glibc returns such buffers to the kernel
 * as they are freed, the sooner the more of them there are, and each of the next ones then costs a
 * page fault for every 4 KiB. That was most of the time that deep pipelines of large puts took. */
#pragma once

#include "proto/support/base.h"

/* All zeroes to begin with. */
struct heap {
    uint64_t looked_ms, cpu_us;
    uint64_t busy_since_ms; /* 0 if it has been quiet since memory was last given back. */
};

void heap_configure(void);
void heap_tick(struct heap *heap, uint64_t now_ms);
