#include "client/core/outbox.h"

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

static void drop(struct outbox *outbox, struct run *run)
{
    if (outbox->unsent == &run->link) outbox->unsent = run->link.next;
    REQUIRE(outbox->size >= sizeof *run + run->size);
    outbox->size -= sizeof *run + run->size;
    list_remove(&run->link);
    free(run);
}

void outbox_init(struct outbox *outbox)
{
    *outbox = (struct outbox){.unsent = &outbox->runs};
    list_init(&outbox->runs);
}

void outbox_free(struct outbox *outbox)
{
    LIST_FOR_EACH (link, &outbox->runs) free(run_at(link));
    buffer_free(&outbox->joined);
}

void outbox_take(struct outbox *outbox, struct recorder *recorder)
{
    struct bytes records = buffer_bytes(&recorder->records);
    /* The audit uses the replicas' records in place of a run that fits in no frame. */
    if (records.size > 0 && records.size <= OUTBOX_RUN_SIZE_MAX) {
        /* Runs are released from the front, by the number of their last event. */
        REQUIRE(outbox_is_empty(outbox) ||
                run_at(outbox->runs.previous)->through <= recorder->counter);
        struct run *run = allocate(sizeof *run + records.size);
        run->through = recorder->counter;
        run->size = records.size;
        bytes_copy_to(run->records, records);
        list_append(&outbox->runs, &run->link);
        if (!outbox_has_unsent(outbox)) outbox->unsent = &run->link;
        outbox->size += sizeof *run + run->size;
    }
    recorder_clear(recorder);
    LIST_FOR_EACH (link, &outbox->runs) {
        if (outbox->size <= OUTBOX_SIZE_MAX) break;
        drop(outbox, run_at(link));
    }
}

struct bytes outbox_next(struct outbox *outbox, uint64_t *through)
{
    buffer_reset(&outbox->joined, OUTBOX_RUN_SIZE_FULL);
    for (; outbox_has_unsent(outbox); outbox->unsent = outbox->unsent->next) {
        const struct run *run = run_at(outbox->unsent);
        if (outbox->joined.size > 0 && outbox->joined.size + run->size > OUTBOX_FRAME_SIZE_MAX)
            break;
        buffer_put(&outbox->joined, bytes_of(run->records, run->size));
        *through = run->through;
    }
    return buffer_bytes(&outbox->joined);
}

void outbox_release(struct outbox *outbox, uint64_t stored_through)
{
    LIST_FOR_EACH (link, &outbox->runs) {
        if (run_at(link)->through > stored_through) break;
        drop(outbox, run_at(link));
    }
}

void outbox_rewind(struct outbox *outbox)
{
    outbox->unsent = outbox->runs.next;
}
