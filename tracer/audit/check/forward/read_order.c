/* Reads of one rank can stand in any order, and R3 needs one in which each has heard of those
 * before it. Any read that all the remaining ones have heard of can come next. A replica's answers
 * know more and more, so the least that the remaining ones know is found among each replica's
 * first. If no read can come next there is a cycle, also among those first answers. */
#include "tracer/audit/check/forward/internal.h"

#include <stdlib.h>

#define CYCLE_LENGTH_MAX 64

struct queue {
    size_t next, end;
};

struct orderer {
    struct forward *forward;
    struct attempt **reads;
    /* Indexes of `reads`, by slot and then by entry or by answer. Taken ones become NULL there. */
    const struct keyed *by_entry, *by_answer;
    struct queue entries[SLOTS_MAX], answers[SLOTS_MAX];
};

static bool is_in_order(const struct forward *forward, struct attempt *const *reads, size_t count)
{
    uint64_t needed[SLOTS_MAX];
    memset(needed, 0, forward->width * sizeof *needed);
    for (size_t i = 0; i < count; i++) {
        if (first_unheard(forward, answer_clock(forward, reads[i]), needed) != NONE) return false;
        needed[reads[i]->entry_slot] = max_u64(needed[reads[i]->entry_slot], reads[i]->entry);
    }
    return true;
}

static void fill_queues(struct orderer *orderer, struct keyed *keyed, size_t count, bool by_answer)
{
    struct queue *queues = by_answer ? orderer->answers : orderer->entries;
    size_t width = orderer->forward->width;
    memset(queues, 0, width * sizeof *queues);
    struct attempt **reads = orderer->reads;
    for (size_t i = 0; i < count; i++)
        queues[by_answer ? reads[i]->answer_slot : reads[i]->entry_slot].end++;
    for (size_t slot = 0, start = 0; slot < width; slot++) {
        size_t size = queues[slot].end;
        queues[slot] = (struct queue){start, start};
        start += size;
    }
    for (uint32_t i = 0; i < count; i++)
        keyed[queues[by_answer ? reads[i]->answer_slot : reads[i]->entry_slot].end++] =
            (struct keyed){by_answer ? reads[i]->answered : reads[i]->entry, i};
    for (size_t slot = 0; slot < width; slot++)
        sort_keyed(keyed + queues[slot].next, queues[slot].end - queues[slot].next);
}

static struct attempt **head_of(const struct orderer *orderer, struct queue *queue,
                                const struct keyed *keyed)
{
    for (; queue->next < queue->end; queue->next++) {
        struct attempt **read = &orderer->reads[keyed[queue->next].item];
        if (*read != NULL) return read;
    }
    return NULL;
}

/* The first remaining answer that knows least of the slot. */
static struct attempt *least_aware(struct orderer *orderer, size_t of_slot, uint64_t *known)
{
    struct attempt *least = NULL;
    *known = UINT64_MAX;
    for (size_t slot = 0; slot < orderer->forward->width; slot++) {
        struct attempt **head = head_of(orderer, &orderer->answers[slot], orderer->by_answer);
        if (head == NULL) continue;
        uint64_t counter = counter_in(answer_clock(orderer->forward, *head), of_slot);
        if (least != NULL && counter >= *known) continue;
        least = *head;
        *known = counter;
    }
    return least;
}

static void take_known(struct orderer *orderer, struct attempt_list *order)
{
    for (size_t slot = 0; slot < orderer->forward->width; slot++) {
        struct attempt **head = head_of(orderer, &orderer->entries[slot], orderer->by_entry);
        uint64_t known = 0;
        if (head != NULL) least_aware(orderer, slot, &known);
        for (; head != NULL && (*head)->entry <= known;
             head = head_of(orderer, &orderer->entries[slot], orderer->by_entry)) {
            attempt_list_add(order, *head);
            *head = NULL;
        }
    }
}

/* Goes from each read to one that has not heard of it, until that goes round. */
static void report_cycle(struct orderer *orderer, struct object *object)
{
    struct forward *forward = orderer->forward;
    uint64_t known;
    struct attempt *start = least_aware(orderer, 0, &known), *next = NULL;
    for (size_t i = 0; i < forward->width; i++)
        start = least_aware(orderer, start->entry_slot, &known);
    bool is_certain = !object->has_raised_reads;
    size_t length = 0;
    for (struct attempt *read = start; next != start; read = next, length++) {
        next = least_aware(orderer, read->entry_slot, &known);
        struct witness witness = witness_of(forward, next);
        is_certain &= known < read->entry && is_surely_unheard(forward, read, &witness) &&
                      !read->is_unranked == !next->is_unranked;
        if (length == CYCLE_LENGTH_MAX) break;
    }
    is_certain &= next == start;
    forward->span.tallies[object->store].is_disconnected |= is_certain && length == 2;
    object->has_read_cycle = true;
    suspect(forward,
            &(struct charge){LEVEL_R3, is_certain, EVIDENCE_CYCLE,
                             "Reads of one version have not heard of each other.", .culprit = start,
                             .other = least_aware(orderer, start->entry_slot, &known)});
}

static void order_rank(struct forward *forward, struct object *object, struct attempt **reads,
                       size_t count)
{
    struct orderer orderer;
    struct keyed_list *keyed = &forward->keyed;
    keyed->items = array_reserve(keyed->items, &keyed->capacity, 2 * count, sizeof *keyed->items);
    orderer.forward = forward;
    orderer.reads = reads;
    orderer.by_entry = keyed->items;
    orderer.by_answer = keyed->items + count;
    fill_queues(&orderer, keyed->items, count, false);
    fill_queues(&orderer, keyed->items + count, count, true);

    struct attempt_list *order = &forward->scratch;
    order->count = 0;
    for (size_t before = SIZE_MAX; order->count < count && order->count != before;) {
        before = order->count;
        take_known(&orderer, order);
    }
    if (order->count < count) report_cycle(&orderer, object);
    for (size_t i = 0; i < count; i++) {
        if (reads[i] != NULL) attempt_list_add(order, reads[i]);
    }
    memcpy(reads, order->items, count * sizeof(struct attempt *));
}

/* Those that began before the span go first, since they need no place. */
static size_t set_given_aside(const struct forward *forward, struct attempt **reads, size_t count)
{
    size_t given = 0;
    for (size_t i = 0; forward->span.is_mid_life && i < count; i++) {
        if (!operation_is_given(forward, reads[i])) continue;
        struct attempt *moved = reads[i];
        reads[i] = reads[given];
        reads[given++] = moved;
    }
    return given;
}

void order_reads(struct forward *forward, struct object *object)
{
    struct attempt **ranked = object->ranked.items;
    for (size_t first = 0, end; first < object->ranked.count; first = end) {
        end = first + 1;
        if (ranked[first]->is_logged) continue;
        while (end < object->ranked.count && ranked[end]->rank == ranked[first]->rank) end++;
        if (end - first == 1) continue;
        first += set_given_aside(forward, ranked + first, end - first);
        if (!is_in_order(forward, ranked + first, end - first))
            order_rank(forward, object, ranked + first, end - first);
    }
}
