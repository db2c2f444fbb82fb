/* The keys are sorted once, and membership is a bitmap in that order. A second bitmap of its
 * non-empty words makes it quick to skip the absent. */
#include "tracer/audit/check/model/key_order_internal.h"

#include <stdlib.h>

struct key_order {
    size_t count;
    struct sorted_key {
        struct bytes text;
        uint32_t number;
    } * sorted;
    uint32_t *indexes; /* For each key. */
    uint64_t *members; /* A bit for each index. */
    uint64_t *summary; /* A bit for each word of `members` that has any. */
};

static int compare_keys(const void *left, const void *right)
{
    const struct sorted_key *a = left, *b = right;
    return bytes_compare(a->text, b->text);
}

struct key_order *key_order_create(const struct names *keys)
{
    struct key_order *order = allocate(sizeof *order);
    *order = (struct key_order){
        .count = keys->count,
        .sorted = reallocate(NULL, keys->count, sizeof *order->sorted),
        .indexes = reallocate(NULL, keys->count, sizeof *order->indexes),
        .members = allocate_zeroed(keys->count / 64 + 1, sizeof *order->members),
        .summary = allocate_zeroed(keys->count / 64 / 64 + 1, sizeof *order->summary),
    };
    for (uint32_t i = 0; i < keys->count; i++)
        order->sorted[i] = (struct sorted_key){keys->texts[i], i};
    qsort(order->sorted, keys->count, sizeof *order->sorted, compare_keys);
    for (uint32_t i = 0; i < keys->count; i++) order->indexes[order->sorted[i].number] = i;
    return order;
}

void key_order_destroy(struct key_order *order)
{
    if (order == NULL) return;
    free(order->sorted);
    free(order->indexes);
    free(order->members);
    free(order->summary);
    free(order);
}

static void set_bit(uint64_t *words, size_t at, bool value)
{
    words[at / 64] = (words[at / 64] & ~(1ULL << at % 64)) | (uint64_t)value << at % 64;
}

void key_order_set(struct key_order *order, uint32_t key, bool is_member)
{
    REQUIRE(key < order->count);
    size_t index = order->indexes[key];
    set_bit(order->members, index, is_member);
    set_bit(order->summary, index / 64, order->members[index / 64] != 0);
}

static size_t next_member(const struct key_order *order, size_t index)
{
    uint64_t rest = order->members[index / 64] >> index % 64;
    if (rest != 0) return index + (size_t)__builtin_ctzll(rest);
    for (size_t word = index / 64 + 1; word <= order->count / 64; word += 64 - word % 64) {
        rest = order->summary[word / 64] >> word % 64;
        if (rest == 0) continue;
        word += (size_t)__builtin_ctzll(rest);
        return word * 64 + (size_t)__builtin_ctzll(order->members[word]);
    }
    return order->count;
}

uint32_t key_order_next(const struct key_order *order, struct bytes prefix, struct bytes after)
{
    size_t low = 0, high = order->count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        struct bytes text = order->sorted[middle].text;
        if (bytes_compare(text, prefix) < 0 || bytes_compare(text, after) <= 0) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    size_t index = next_member(order, low);
    if (index == order->count || !bytes_start_with(order->sorted[index].text, prefix))
        return UINT32_MAX;
    return order->sorted[index].number;
}
