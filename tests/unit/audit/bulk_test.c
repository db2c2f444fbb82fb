/* The paths that only long traces take. */
#include "proto/support/pages.h"
#include "proto/support/random.h"
#include "tests/unit/audit/story.h"

#include <stdio.h>

Test(bulk, an_array_keeps_its_items_as_it_moves_to_pages_of_its_own)
{
    uint64_t(*items)[3] = NULL;
    size_t capacity = 0, count = 17 * MIB / sizeof *items, kept = 0;
    for (size_t i = 0; i < count; i++) {
        items = pages_reserve(items, &capacity, i + 1, sizeof *items);
        items[i][2] = mix_u64(i);
    }
    for (size_t i = 0; i < count; i++) kept += items[i][2] == mix_u64(i);
    cr_assert_eq(kept, count);
    pages_free(items, capacity, sizeof *items);
}

Test(bulk, the_sort_is_stable_however_many_runs_it_is_given)
{
    struct random random = {1};
    for (uint32_t run_size = 1; run_size <= 200; run_size++) {
        struct keyed items[200];
        uint64_t keys[COUNT_OF(items)];
        for (uint32_t i = 0; i < COUNT_OF(items); i++) {
            keys[i] = (i % run_size == 0 ? 0 : keys[i - 1]) + random_below(&random, 3);
            items[i] = (struct keyed){keys[i], i};
        }
        sort_keyed(items, COUNT_OF(items));
        bool is_right = items[0].key == keys[items[0].item];
        for (size_t i = 1; i < COUNT_OF(items); i++)
            is_right &= items[i].key == keys[items[i].item] &&
                        pair_key((uint32_t)items[i - 1].key, items[i - 1].item) <
                            pair_key((uint32_t)items[i].key, items[i].item);
        cr_assert(is_right, "with runs of %u", run_size);
    }
}

Test(bulk, every_operation_keeps_its_key_across_batches, .init = story_begin, .fini = story_end)
{
    char key[16];
    size_t count = 2 * NAMES_BATCH_MAX + 3;
    for (size_t i = 0; i < count; i++) {
        snprintf(key, sizeof key, "%zu", i % 100);
        story_run(&alice, 1, REQUEST(.action = ACTION__GET, .key = bytes_of_string(key)),
                  NOTHING(1));
    }
    assert_levels(story_audit(), "HHHH");
    const struct history *history = &audit.history;
    cr_assert_eq(history->keys.count, 100);
    for (size_t i = 0; i < count; i++) {
        snprintf(key, sizeof key, "%zu", i % 100);
        cr_assert(
            bytes_equal(history->keys.texts[history->operations[i].key], bytes_of_string(key)));
    }
}
