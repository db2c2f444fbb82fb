#include "server/storage/index.h"
#include "tests/unit/proto/fixtures.h"

#include <stdlib.h>

#define KEY_COUNT 12000

static struct arena arena;
static struct bytes keys[KEY_COUNT]; /* In order. */
static size_t key_count;
static bool is_there[KEY_COUNT];
static struct index keys_index;

static void tear_down(void)
{
    index_free(&keys_index);
    arena_free(&arena);
}

TestSuite(index, .fini = tear_down, .timeout = 120);

static int compare_keys(const void *a, const void *b)
{
    return bytes_compare(*(const struct bytes *)a, *(const struct bytes *)b);
}

/* Each key goes on from part of an earlier one, with few letters and many zeroes. That makes long
 * shared prefixes, keys that are prefixes, and equal heads. */
static void draw_keys(struct random *random)
{
    static uint8_t key[RECORD_KEY_SIZE_MAX];
    for (size_t i = 0; i < KEY_COUNT; i++) {
        struct bytes stem = i > 0 ? keys[random_below(random, i)] : bytes_of("", 0);
        stem.size -= random_below(random, min_u64(stem.size, 3) + 1);
        bytes_copy_to(key, stem);
        size_t added = 1 + random_below(random, random_below(random, 500) == 0 ? 5000 : 6);
        size_t size = min_u64(stem.size + added, sizeof key);
        for (size_t at = stem.size; at < size; at++) key[at] = "\0\0a\xff"[random_below(random, 4)];
        keys[i] = arena_copy(&arena, bytes_of(key, size));
    }
    qsort(keys, KEY_COUNT, sizeof *keys, compare_keys);
    for (size_t i = 0; i < KEY_COUNT; i++) {
        if (key_count == 0 || !bytes_equal(keys[i], keys[key_count - 1]))
            keys[key_count++] = keys[i];
    }
}

static void set(size_t i, bool is_wanted)
{
    uint64_t hash = index_hash(&keys_index, keys[i]);
    struct index_entry *entry = index_find(&keys_index, keys[i], hash);
    if ((entry != NULL) != is_there[i] || (entry != NULL && entry->version != i))
        cr_assert_fail("the lookup of key %zu is wrong", i);
    if (is_wanted && entry == NULL) index_add(&keys_index, keys[i], hash)->version = i;
    if (!is_wanted && entry != NULL) index_remove(&keys_index, entry, hash);
    is_there[i] = is_wanted;
}

static void assert_order_after(size_t after, size_t count)
{
    struct index_cursor cursor;
    const struct index_entry *entry = index_first_after(&keys_index, keys[after], &cursor);
    size_t i = after + 1;
    for (; i < key_count && i <= after + count; i++) {
        if (!is_there[i]) continue;
        if (entry == NULL || entry->version != i) cr_assert_fail("the order misses key %zu", i);
        entry = index_next(&cursor);
    }
    if (i == key_count && entry != NULL) cr_assert_fail("the order goes on after the last key");
}

Test(index, lookups_and_order_are_right_however_it_fills_and_empties)
{
    struct random random = fixture_random();
    draw_keys(&random);
    for (size_t round = 0; round < 18; round++) {
        bool fills = round % 2 == 0;
        size_t pattern = fills ? round / 6 : round / 2 % 3;
        for (size_t step = 0; step < key_count; step++) {
            size_t i = pattern == 0   ? step
                       : pattern == 1 ? key_count - 1 - step
                                      : random_below(&random, key_count);
            set(i, fills);
            if (step % 16 == 0) assert_order_after(random_below(&random, key_count), 70);
        }
        assert_order_after(0, key_count);
    }
    for (size_t i = 0; i < key_count; i++) set(i, false);
    cr_assert(keys_index.count == 0 && keys_index.root == NULL);
}

Test(index, keys_that_come_and_go_take_no_more_memory)
{
    size_t settled_size = 0;
    for (uint64_t i = 0; i < 40000; i++) {
        uint64_t numbers[] = {__builtin_bswap64(i + 1000), __builtin_bswap64(i)};
        struct bytes added = bytes_of(&numbers[0], 8);
        struct bytes removed = bytes_of(&numbers[1], 8);
        index_add(&keys_index, added, index_hash(&keys_index, added));
        uint64_t hash = index_hash(&keys_index, removed);
        if (i >= 1000) index_remove(&keys_index, index_find(&keys_index, removed, hash), hash);
        if (i == 5000) settled_size = keys_index.arena.allocated;
    }
    cr_assert_leq(keys_index.arena.allocated, settled_size + 2 * KIB);
}
