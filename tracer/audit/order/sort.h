/* A stable sort of numbered items by an integer key, in linear time. */
#pragma once

#include "proto/support/base.h"

/* Packed, because there is one for each operation. */
struct __attribute__((packed, aligned(4))) keyed {
    uint64_t key;
    uint32_t item;
};

void sort_keyed(struct keyed *items, size_t count);
void keyed_reverse(struct keyed *items, size_t count);

/* In sorted items: the index of the first whose key is at least `key`, or `count`. */
size_t keyed_lower_bound(const struct keyed *items, size_t count, uint64_t key);

/* A growing list of them. All zeroes is empty. Release `items` with free(). */
struct keyed_list {
    struct keyed *items;
    size_t count, capacity;
};

static inline void keyed_list_add(struct keyed_list *list, uint64_t key, uint32_t item)
{
    if (list->count == list->capacity)
        list->items =
            array_reserve(list->items, &list->capacity, list->count + 1, sizeof *list->items);
    list->items[list->count++] = (struct keyed){key, item};
}

void keyed_list_append(struct keyed_list *list, const struct keyed_list *more);

/* A growing list of operations' numbers. All zeroes is empty. Release `items` with free(). */
struct sequence {
    uint32_t *items;
    size_t count, capacity;
};

void sequence_reserve(struct sequence *sequence, size_t extra);

static inline void sequence_add(struct sequence *sequence, uint32_t item)
{
    if (sequence->count == sequence->capacity) sequence_reserve(sequence, 1);
    sequence->items[sequence->count++] = item;
}

void sequence_append(struct sequence *sequence, const uint32_t *items, size_t count);
bool sequence_contains(const struct sequence *sequence, uint32_t item);
void sequence_free(struct sequence *sequence);

static inline uint64_t pair_key(uint32_t high, uint32_t low)
{
    return (uint64_t)high << 32 | low;
}
