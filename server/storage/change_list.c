#include "server/storage/change_list.h"

#include <stdlib.h>

_Static_assert(sizeof(struct change) <= 48,
               "docs/internals/storage.md gives the memory that a change takes");

static uint64_t chunk_start(uint64_t number)
{
    return number - number % CHANGES_PER_CHUNK;
}

static struct change_list copy_ring(const struct change_list *list, uint64_t first,
                                    size_t ring_size)
{
    struct change_list copy = {
        first, list->end, allocate_zeroed(ring_size, sizeof(struct change_chunk *)), ring_size};
    for (uint64_t at = chunk_start(first); list->ring != NULL && at < list->end;
         at += CHANGES_PER_CHUNK)
        *change_list_slot(&copy, at) = *change_list_slot(list, at);
    return copy;
}

static void add_chunk(struct change_list *list)
{
    if (list->ring == NULL || *change_list_slot(list, list->end) != NULL) {
        struct change_list larger = copy_ring(list, list->first, max_u64(2, 2 * list->ring_size));
        free(list->ring);
        list->ring = larger.ring;
        list->ring_size = larger.ring_size;
    }
    struct change_chunk *chunk = allocate(sizeof *chunk);
    chunk->user_count = 1;
    chunk->weight = 0;
    *change_list_slot(list, list->end) = chunk;
}

struct change *change_list_add(struct change_list *list)
{
    REQUIRE(list->end - list->first < UINT32_MAX); /* The links between changes are that wide. */
    if (list->ring == NULL || list->end % CHANGES_PER_CHUNK == 0) add_chunk(list);
    return change_at(list, list->end++);
}

static void leave_chunk(struct change_chunk **slot)
{
    if (*slot != NULL && --(*slot)->user_count == 0) free(*slot);
    *slot = NULL;
}

void change_list_drop_first(struct change_list *list)
{
    REQUIRE(list->first < list->end);
    if (++list->first % CHANGES_PER_CHUNK == 0)
        leave_chunk(change_list_slot(list, list->first - 1));
}

uint64_t change_list_after(const struct change_list *list, uint64_t revision)
{
    if (list->first == list->end) return list->end;
    uint64_t last = change_at(list, list->end - 1)->revision;
    if (revision >= last) return list->end;
    /* Each later revision has a change, and most have just one. So this is usually the answer. */
    uint64_t high = list->end - min_u64(last - revision, list->end - list->first);
    uint64_t low = list->first;
    if (high == low || change_at(list, high - 1)->revision <= revision) return high;
    while (low < high) {
        uint64_t middle = low + (high - low) / 2;
        if (change_at(list, middle)->revision <= revision) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

struct change_list change_list_share(const struct change_list *list, uint64_t first)
{
    REQUIRE(first >= list->first && first <= list->end);
    struct change_list copy = copy_ring(list, first, max_u64(1, list->ring_size));
    for (size_t i = 0; i < copy.ring_size; i++) {
        if (copy.ring[i] != NULL) copy.ring[i]->user_count++;
    }
    return copy;
}

void change_list_free(struct change_list *list)
{
    for (size_t i = 0; i < list->ring_size; i++) leave_chunk(&list->ring[i]);
    free(list->ring);
    *list = (struct change_list){0};
}
