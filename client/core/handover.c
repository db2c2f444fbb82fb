#include "client/core/handover.h"

#include <stdlib.h>

struct run {
    struct list link;
    uint64_t through;
    size_t size;
    uint8_t records[];
};

static struct run *run_at(struct list *link)
{
    return CONTAINER_OF(link, struct run, link);
}

static void drop(struct handover *handover, struct run *run)
{
    if (handover->unsent == &run->link) handover->unsent = run->link.next;
    handover->size -= sizeof *run + run->size;
    list_remove(&run->link);
    free(run);
}

void handover_init(struct handover *handover)
{
    *handover = (struct handover){.unsent = &handover->runs};
    list_init(&handover->runs);
}

void handover_free(struct handover *handover)
{
    LIST_FOR_EACH (link, &handover->runs) free(run_at(link));
    buffer_free(&handover->joined);
}

void handover_take(struct handover *handover, struct recorder *recorder)
{
    struct bytes records = buffer_bytes(&recorder->records);
    /* Only a frame far larger than replicas send could make a run that fits in none. */
    if (records.size > 0 && records.size <= HANDOVER_FRAME_SIZE_MAX) {
        struct run *run = allocate(sizeof *run + records.size);
        run->through = recorder->counter;
        run->size = records.size;
        bytes_copy_to(run->records, records);
        list_append(&handover->runs, &run->link);
        if (!handover_has_unsent(handover)) handover->unsent = &run->link;
        handover->size += sizeof *run + run->size;
    }
    recorder_clear(recorder);
    LIST_FOR_EACH (link, &handover->runs) {
        if (handover->size <= HANDOVER_SIZE_MAX) break;
        drop(handover, run_at(link));
    }
}

struct bytes handover_next(struct handover *handover, uint64_t *through)
{
    buffer_reset(&handover->joined, HANDOVER_RUN_SIZE_FULL);
    for (; handover_has_unsent(handover); handover->unsent = handover->unsent->next) {
        const struct run *run = run_at(handover->unsent);
        if (handover->joined.size + run->size > HANDOVER_FRAME_SIZE_MAX) break;
        buffer_put(&handover->joined, bytes_of(run->records, run->size));
        *through = run->through;
    }
    return buffer_bytes(&handover->joined);
}

void handover_release(struct handover *handover, uint64_t stored_through)
{
    LIST_FOR_EACH (link, &handover->runs) {
        if (run_at(link)->through > stored_through) break;
        drop(handover, run_at(link));
    }
}

void handover_rewind(struct handover *handover)
{
    handover->unsent = handover->runs.next;
}
