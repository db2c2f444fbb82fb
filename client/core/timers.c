#include "client/core/timers.h"

#include <stdlib.h>

void timers_free(struct timers *timers)
{
    free(timers->heap);
}

static void place(struct timers *timers, size_t slot, struct timer *timer)
{
    timers->heap[slot] = timer;
    timer->slot = slot;
}

static void sift(struct timers *timers, size_t slot, struct timer *timer)
{
    struct timer **heap = timers->heap;
    for (; slot > 1 && heap[slot / 2]->due_ms > timer->due_ms; slot /= 2)
        place(timers, slot, heap[slot / 2]);
    for (size_t child; (child = 2 * slot) <= timers->count; slot = child) {
        child += child < timers->count && heap[child + 1]->due_ms < heap[child]->due_ms;
        if (heap[child]->due_ms >= timer->due_ms) break;
        place(timers, slot, heap[child]);
    }
    place(timers, slot, timer);
}

void timers_set(struct timers *timers, struct timer *timer, uint64_t due_ms)
{
    timer->due_ms = due_ms;
    if (timer->slot == 0) {
        timer->slot = ++timers->count;
        timers->heap = array_reserve(timers->heap, &timers->capacity, timers->count + 1,
                                     sizeof(struct timer *));
    }
    sift(timers, timer->slot, timer);
}

void timers_clear(struct timers *timers, struct timer *timer)
{
    if (timer->slot == 0) return;
    REQUIRE(timers->heap[timer->slot] == timer);
    struct timer *last = timers->heap[timers->count--];
    if (last != timer) sift(timers, timer->slot, last);
    timer->slot = 0;
}

uint64_t timers_next_ms(const struct timers *timers)
{
    return timers->count > 0 ? timers->heap[1]->due_ms : UINT64_MAX;
}

struct timer *timers_take_due(struct timers *timers, uint64_t now_ms)
{
    if (timers_next_ms(timers) > now_ms) return NULL;
    struct timer *timer = timers->heap[1];
    timers_clear(timers, timer);
    return timer;
}
