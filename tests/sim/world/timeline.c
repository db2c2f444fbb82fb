#include "tests/sim/world/timeline.h"

#include <stdlib.h>

static bool is_earlier(const struct event *a, const struct event *b)
{
    return a->at_us != b->at_us ? a->at_us < b->at_us : a->order < b->order;
}

void timeline_after(struct timeline *timeline, uint64_t delay_us, event_handler *handle,
                    void *subject, uint64_t detail)
{
    struct event event = {timeline->now_us + delay_us, timeline->scheduled_count++, handle, subject,
                          detail};
    struct event *heap = timeline->heap =
        array_reserve(timeline->heap, &timeline->capacity, timeline->count + 1, sizeof event);
    size_t at = timeline->count++;
    for (; at > 0 && is_earlier(&event, &heap[(at - 1) / 2]); at = (at - 1) / 2)
        heap[at] = heap[(at - 1) / 2];
    heap[at] = event;
}

static void remove_first(struct timeline *timeline)
{
    struct event *heap = timeline->heap;
    struct event last = heap[--timeline->count];
    size_t at = 0;
    for (size_t child = 1; child < timeline->count; at = child, child = 2 * at + 1) {
        if (child + 1 < timeline->count && is_earlier(&heap[child + 1], &heap[child])) child++;
        if (is_earlier(&last, &heap[child])) break;
        heap[at] = heap[child];
    }
    heap[at] = last;
}

bool timeline_step(struct timeline *timeline, uint64_t until_us)
{
    if (timeline->count == 0 || timeline->heap[0].at_us > until_us) {
        timeline->now_us = max_u64(timeline->now_us, until_us);
        return false;
    }
    struct event event = timeline->heap[0];
    remove_first(timeline);
    timeline->now_us = event.at_us;
    event.handle(event.subject, event.detail);
    return true;
}

void timeline_clear(struct timeline *timeline)
{
    free(timeline->heap);
}
