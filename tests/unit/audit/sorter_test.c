#include "tracer/audit/check/certificate/sorter.h"

#include "proto/support/cursor.h"
#include "proto/support/random.h"
#include "tests/unit/proto/fixtures.h"

#include <stdlib.h>

#define RECORD_COUNT 3000

static uint64_t key_of(uint64_t serial)
{
    return mix_u64(serial) % 100;
}

/* A few are larger than what is read at a time. */
static size_t size_of(uint64_t serial)
{
    return 8 + (serial % 500 == 7 ? 200 * KIB : serial % 40);
}

static struct sorter *fill(size_t run_length, size_t fan_in)
{
    struct sorter *sorter = sorter_create(run_length, fan_in);
    struct buffer payload = {0};
    for (uint64_t serial = 0; serial < RECORD_COUNT; serial++) {
        payload.size = 0;
        buffer_put_u64(&payload, serial);
        memset(buffer_extend(&payload, size_of(serial) - 8), 'x', size_of(serial) - 8);
        sorter_add(sorter, (struct sort_key){{1, key_of(serial) / 10, UINT64_MAX, key_of(serial)}},
                   buffer_bytes(&payload));
    }
    buffer_free(&payload);
    return sorter;
}

Test(sorter, it_is_stable_in_memory_in_one_merge_and_in_several)
{
    const size_t shapes[][2] = {{RECORD_COUNT, 2}, {100, 64}, {7, 3}};
    for (size_t i = 0; i < COUNT_OF(shapes); i++) {
        struct sorter *sorter = fill(shapes[i][0], shapes[i][1]);
        struct sort_key key;
        struct bytes payload;
        uint64_t count = 0, last = 0;
        for (; sorter_next(sorter, &key, &payload); count++) {
            uint64_t serial = load_u64(payload.data);
            uint64_t rank = 1 + key_of(serial) * RECORD_COUNT + serial;
            cr_assert(key.words[3] == key_of(serial) && payload.size == size_of(serial));
            cr_assert(rank > last);
            last = rank;
        }
        cr_assert_eq(count, RECORD_COUNT);
        cr_assert(sorter_check(sorter, &(struct error){0}));
        sorter_destroy(sorter);
    }
}

Test(sorter, a_file_that_cannot_be_made_is_an_error)
{
    setenv("TMPDIR", "/dev/null", 1);
    struct sorter *sorter = fill(100, 4);
    struct error error;
    cr_assert_not(sorter_next(sorter, &(struct sort_key){0}, &(struct bytes){0}));
    cr_assert_not(sorter_check(sorter, &error));
    assert_contains(error.message, "create a temporary file in /dev/null");
    sorter_destroy(sorter);
}
