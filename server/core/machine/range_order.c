/* The first keys of a range in an order other than by key. A heap keeps the best so far with the
 * worst on top, so the memory is that of the reply and not of the range. */
#include "server/core/machine/execution_internal.h"

#include <stdlib.h>

struct candidate {
    struct bytes key;
    struct cell cell;
    uint8_t data[];
};

struct ranking {
    const RangeOptions *options;
    size_t size, size_max;
    struct candidate **heap;
    size_t count, capacity;
    /* The best that was left out. A small key behind it must not take its place. */
    struct candidate *cut;
};

struct ranking *ranking_create(const RangeOptions *options, size_t size_max)
{
    struct ranking *ranking = allocate(sizeof *ranking);
    *ranking = (struct ranking){.options = options, .size_max = size_max};
    return ranking;
}

void ranking_destroy(struct ranking *ranking)
{
    for (size_t i = 0; i < ranking->count; i++) free(ranking->heap[i]);
    free(ranking->heap);
    free(ranking->cut);
    free(ranking);
}

static bool precedes(const struct ranking *ranking, const struct candidate *a,
                     const struct candidate *b)
{
    int order = attribute_compare(ranking->options->sort_by, &a->cell, &b->cell);
    if (order == 0) return bytes_compare(a->key, b->key) < 0;
    return ranking->options->descending ? order > 0 : order < 0;
}

static size_t size_of(const struct candidate *candidate)
{
    return STEP_OVERHEAD + candidate->key.size + candidate->cell.value.size;
}

static void push(struct ranking *ranking, struct candidate *candidate)
{
    if (ranking->count == ranking->capacity) {
        ranking->capacity = 2 * ranking->capacity + 2;
        ranking->heap = reallocate(ranking->heap, ranking->capacity, sizeof(struct candidate *));
    }
    struct candidate **heap = ranking->heap;
    size_t at = ranking->count++;
    for (; at > 0 && precedes(ranking, heap[(at - 1) / 2], candidate); at = (at - 1) / 2)
        heap[at] = heap[(at - 1) / 2];
    heap[at] = candidate;
    ranking->size += size_of(candidate);
}

static struct candidate *pop_worst(struct ranking *ranking)
{
    REQUIRE(ranking->count > 0);
    struct candidate **heap = ranking->heap;
    struct candidate *worst = heap[0];
    struct candidate *last = heap[--ranking->count];
    size_t at = 0;
    for (size_t child; (child = 2 * at + 1) < ranking->count; at = child) {
        if (child + 1 < ranking->count && precedes(ranking, heap[child], heap[child + 1])) child++;
        if (!precedes(ranking, last, heap[child])) break;
        heap[at] = heap[child];
    }
    heap[at] = last;
    ranking->size -= size_of(worst);
    return worst;
}

static bool is_overfull(const struct ranking *ranking)
{
    uint64_t limit = ranking->options->limit;
    return ranking->size > ranking->size_max || (limit != 0 && ranking->count > limit);
}

void ranking_offer(struct ranking *ranking, struct bytes key, const struct cell *cell)
{
    if (ranking->cut != NULL && precedes(ranking, ranking->cut, &(struct candidate){key, *cell}))
        return;
    struct candidate *copy = allocate(sizeof *copy + key.size + cell->value.size);
    bytes_copy_to(copy->data, key);
    bytes_copy_to(copy->data + key.size, cell->value);
    copy->key = bytes_of(copy->data, key.size);
    copy->cell = *cell;
    copy->cell.value = bytes_of(copy->data + key.size, cell->value.size);
    push(ranking, copy);
    while (is_overfull(ranking)) {
        free(ranking->cut);
        ranking->cut = pop_worst(ranking);
    }
}

bool ranking_visit(struct ranking *ranking, cell_visitor *visit, void *context)
{
    size_t count = ranking->count;
    while (ranking->count > 0) { /* Heapsort. */
        struct candidate *worst = pop_worst(ranking);
        ranking->heap[ranking->count] = worst;
    }
    ranking->count = count;
    for (size_t i = 0; i < count; i++) {
        if (!visit(context, ranking->heap[i]->key, &ranking->heap[i]->cell)) return true;
    }
    return ranking->cut != NULL;
}
