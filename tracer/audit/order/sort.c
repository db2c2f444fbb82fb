/* A radix sort from the least significant digit, which skips the bits that all keys share. Input
 * that is one or two sorted runs, as positions often are, takes one pass. */
#include "tracer/audit/order/sort.h"

#include "proto/support/pages.h"

#include <stdlib.h>

#define INSERTION_COUNT_MAX 48
#define DIGIT_BITS 8
#define DIGIT_COUNT (1U << DIGIT_BITS)

static void sort_by_insertion(struct keyed *items, size_t count)
{
    for (size_t i = 1; i < count; i++) {
        struct keyed moved = items[i];
        size_t at = i;
        for (; at > 0 && items[at - 1].key > moved.key; at--) items[at] = items[at - 1];
        items[at] = moved;
    }
}

static void distribute(const struct keyed *from, struct keyed *to, size_t count, unsigned shift)
{
    size_t starts[DIGIT_COUNT + 1] = {0};
    for (size_t i = 0; i < count; i++) starts[(from[i].key >> shift) % DIGIT_COUNT + 1]++;
    for (size_t digit = 1; digit < DIGIT_COUNT; digit++) starts[digit] += starts[digit - 1];
    for (size_t i = 0; i < count; i++) to[starts[(from[i].key >> shift) % DIGIT_COUNT]++] = from[i];
}

/* The items before `middle` are sorted, and so are the rest. */
static void merge(struct keyed *items, size_t middle, size_t count)
{
    struct keyed *first = pages_allocate(middle, sizeof *first);
    memcpy(first, items, middle * sizeof *first);
    for (size_t taken = 0, second = middle, at = 0; taken < middle; at++) {
        bool takes_second = second < count && items[second].key < first[taken].key;
        items[at] = takes_second ? items[second++] : first[taken++];
    }
    free(first);
}

void sort_keyed(struct keyed *items, size_t count)
{
    if (count <= INSERTION_COUNT_MAX) {
        sort_by_insertion(items, count);
        return;
    }
    uint64_t varying = 0;
    size_t descent_count = 0, last_descent = 0;
    for (size_t i = 1; i < count; i++) {
        varying |= items[i].key ^ items[0].key;
        if (items[i - 1].key <= items[i].key) continue;
        descent_count++;
        last_descent = i;
    }
    if (descent_count == 1) merge(items, last_descent, count);
    if (descent_count <= 1) return;

    struct keyed *spare = pages_allocate(count, sizeof *spare);
    struct keyed *from = items, *to = spare;
    for (unsigned shift = 0; shift < 64 && varying >> shift != 0; shift += DIGIT_BITS) {
        shift += (unsigned)__builtin_ctzll(varying >> shift);
        distribute(from, to, count, shift);
        struct keyed *filled = to;
        to = from;
        from = filled;
    }
    if (from != items) memcpy(items, from, count * sizeof *items);
    free(spare);
}

size_t keyed_lower_bound(const struct keyed *items, size_t count, uint64_t key)
{
    size_t low = 0;
    while (low < count) {
        size_t middle = low + (count - low) / 2;
        if (items[middle].key < key) {
            low = middle + 1;
        } else {
            count = middle;
        }
    }
    return low;
}

void keyed_list_append(struct keyed_list *list, const struct keyed_list *more)
{
    for (size_t i = 0; i < more->count; i++)
        keyed_list_add(list, more->items[i].key, more->items[i].item);
}

void keyed_reverse(struct keyed *items, size_t count)
{
    for (size_t i = 0; i < count / 2; i++) {
        struct keyed moved = items[i];
        items[i] = items[count - 1 - i];
        items[count - 1 - i] = moved;
    }
}

void sequence_reserve(struct sequence *sequence, size_t extra)
{
    sequence->items = array_reserve(sequence->items, &sequence->capacity, sequence->count + extra,
                                    sizeof *sequence->items);
}

void sequence_append(struct sequence *sequence, const uint32_t *items, size_t count)
{
    sequence_reserve(sequence, count);
    bytes_copy_to(sequence->items + sequence->count, bytes_of(items, count * sizeof *items));
    sequence->count += count;
}

bool sequence_contains(const struct sequence *sequence, uint32_t item)
{
    for (size_t i = 0; i < sequence->count; i++) {
        if (sequence->items[i] == item) return true;
    }
    return false;
}

void sequence_free(struct sequence *sequence)
{
    free(sequence->items);
    *sequence = (struct sequence){0};
}
