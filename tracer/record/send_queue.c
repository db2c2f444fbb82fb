/* Clocks differ in width, so the sends lie end to end in one array of words. */
#include "tracer/record/send_queue.h"

#include "proto/schema/limits.h"

#include <stdlib.h>

#define HEADER_WORDS (sizeof(struct kept_send) / sizeof(uint64_t))
#define IDLE_WORDS_MAX 8192

static struct kept_send *send_at(const struct send_queue *queue, size_t at)
{
    return (struct kept_send *)(queue->words + at);
}

static size_t after(const struct send_queue *queue, size_t at)
{
    return at + HEADER_WORDS + send_at(queue, at)->width;
}

static void drop_oldest(struct send_queue *queue)
{
    REQUIRE(queue->count > 0);
    queue->head = after(queue, queue->head);
    queue->count--;
    REQUIRE(queue->head <= queue->tail && (queue->head == queue->tail) == (queue->count == 0));
}

static void move_to_front(struct send_queue *queue)
{
    queue->tail -= queue->head;
    if (queue->tail > 0)
        memmove(queue->words, queue->words + queue->head, queue->tail * sizeof *queue->words);
    queue->head = 0;
}

struct kept_send *send_queue_add(struct send_queue *queue, size_t count_max, uint64_t counter,
                                 const uint64_t *clock, size_t width)
{
    if (queue->count == count_max) {
        queue->forgotten = send_at(queue, queue->head)->counter;
        drop_oldest(queue);
    }
    if (queue->head > queue->tail / 2) move_to_front(queue);
    size_t end = queue->tail + HEADER_WORDS + width;
    if (end > queue->capacity)
        queue->words = array_reserve(queue->words, &queue->capacity, end, sizeof *queue->words);
    struct kept_send *send = send_at(queue, queue->tail);
    *send = (struct kept_send){.counter = counter, .width = width};
    for (size_t slot = 0; slot < width; slot++) send->clock[slot] = clock[slot];
    queue->tail = end;
    queue->count++;
    return send;
}

void send_queue_drop_through(struct send_queue *queue, uint64_t counter)
{
    while (queue->count > 0 && send_at(queue, queue->head)->counter <= counter) drop_oldest(queue);
    if (queue->count == 0 && queue->capacity > IDLE_WORDS_MAX) send_queue_trim(queue);
}

const struct kept_send *send_queue_find(const struct send_queue *queue, uint64_t counter)
{
    for (size_t at = queue->head; at < queue->tail; at = after(queue, at)) {
        const struct kept_send *send = send_at(queue, at);
        if (send->counter >= counter) return send->counter == counter ? send : NULL;
    }
    return NULL;
}

void send_queue_trim(struct send_queue *queue)
{
    move_to_front(queue);
    queue->capacity = max_u64(queue->tail, 1);
    queue->words = reallocate(queue->words, queue->capacity, sizeof *queue->words);
}

void send_queue_free(struct send_queue *queue)
{
    free(queue->words);
    *queue = (struct send_queue){0};
}

/* Each send is written as its difference from the one before. A width of 0 ends them. */
void send_queue_save(const struct send_queue *queue, uint64_t counter, struct buffer *out)
{
    static const struct kept_send none;
    const struct kept_send *last = &none;
    for (size_t at = queue->head; at < queue->tail; at = after(queue, at)) {
        const struct kept_send *send = send_at(queue, at);
        if (send->counter <= counter) continue;
        REQUIRE(send->width > 0);
        buffer_put_varint(out, send->width);
        for (size_t slot = 0; slot < send->width; slot++)
            buffer_put_delta(out, send->clock[slot], slot < last->width ? last->clock[slot] : 0);
        buffer_put_delta(out, send->counter, last->counter);
        buffer_put_delta(out, send->depth, last->depth);
        buffer_put_u64(out, send->mark);
        last = send;
    }
    buffer_put_varint(out, 0);
    buffer_put_varint(out, queue->forgotten);
}

void send_queue_restore(struct send_queue *queue, size_t count_max, size_t width_max,
                        struct cursor *in)
{
    REQUIRE(queue->count == 0 && width_max <= REPLICA_ID_MAX);
    uint64_t clock[REPLICA_ID_MAX], counter = 0, depth = 0;
    for (size_t width, last_width = 0; (width = cursor_bounded(in, (uint32_t)width_max)) > 0;
         last_width = width) {
        for (size_t slot = 0; slot < width; slot++)
            clock[slot] = cursor_delta(in, slot < last_width ? clock[slot] : 0);
        counter = cursor_delta(in, counter);
        struct kept_send *send = send_queue_add(queue, count_max, counter, clock, width);
        send->depth = depth = cursor_delta(in, depth);
        send->mark = cursor_u64(in);
    }
    queue->forgotten = max_u64(queue->forgotten, cursor_varint(in));
}
