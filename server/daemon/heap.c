#include "server/daemon/heap.h"

#include <malloc.h>
#include <time.h>

#define MAPPED_SIZE_MIN (32 * MIB) /* The most that glibc takes. */
#define KEPT_SIZE_MAX (256 * MIB)

#define LOOK_INTERVAL_MS 1000
#define BUSY_PERCENT 5
#define BUSY_MS_MAX 60000 /* So that a steady load does not keep what one burst took. */

void heap_configure(void)
{
    mallopt(M_MMAP_THRESHOLD, MAPPED_SIZE_MIN);
    mallopt(M_TRIM_THRESHOLD, KEPT_SIZE_MAX);
}

void heap_tick(struct heap *heap, uint64_t now_ms)
{
    uint64_t elapsed_ms = now_ms - heap->looked_ms;
    if (elapsed_ms < LOOK_INTERVAL_MS) return;
    struct timespec cpu;
    REQUIRE(clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &cpu) == 0);
    uint64_t cpu_us = (uint64_t)cpu.tv_sec * 1000000 + (uint64_t)cpu.tv_nsec / 1000;
    bool is_first = heap->looked_ms == 0; /* Recovery has just ended. */
    bool is_busy = (cpu_us - heap->cpu_us) * 100 >= elapsed_ms * 1000 * BUSY_PERCENT;
    heap->looked_ms = now_ms;
    heap->cpu_us = cpu_us;
    if (is_busy && heap->busy_since_ms == 0) heap->busy_since_ms = now_ms;
    bool is_due =
        heap->busy_since_ms != 0 && (!is_busy || now_ms - heap->busy_since_ms >= BUSY_MS_MAX);
    if (!is_first && !is_due) return;
    heap->busy_since_ms = 0;
    malloc_trim(0);
}
