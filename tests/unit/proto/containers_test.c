#include "proto/support/arena.h"
#include "proto/support/cursor.h"
#include "proto/support/id_map.h"
#include "proto/support/pool.h"
#include "tests/unit/proto/fixtures.h"

Test(buffer, integers_come_back_through_a_cursor)
{
    struct random random = fixture_random();
    struct random again = random;
    struct buffer buffer = {0};
    for (int i = 0; i < 2000; i++) {
        uint64_t value = fixture_number(&random);
        buffer_put_varint(&buffer, value);
        buffer_put_delta(&buffer, value, fixture_number(&random));
        buffer_put_u32(&buffer, (uint32_t)value);
        buffer_put_u64(&buffer, value);
    }
    struct cursor cursor = cursor_over(buffer_bytes(&buffer));
    for (int i = 0; i < 2000; i++) {
        uint64_t value = fixture_number(&again);
        cr_assert_eq(cursor_varint(&cursor), value);
        cr_assert_eq(cursor_delta(&cursor, fixture_number(&again)), value);
        cr_assert_eq(cursor_u32(&cursor), (uint32_t)value);
        cr_assert_eq(cursor_u64(&cursor), value);
    }
    cr_assert(cursor.left == 0 && !cursor.failed);
    buffer_free(&buffer);
}

Test(buffer, stored_forms_and_checksums_never_change)
{
    struct buffer buffer = {0};
    buffer_put_u32(&buffer, 0x04030201);
    buffer_put_varint(&buffer, 300);
    buffer_put_delta(&buffer, 4, 5);
    buffer_put_sized(&buffer, bytes_of_string("z"));
    cr_assert_str_eq(buffer_string(&buffer), "\x01\x02\x03\x04\xac\x02\x01\x01z");
    cr_assert_eq(bytes_hash(bytes_of_string(""), 0), 0x2d06800538d394c2);
    buffer_free(&buffer);
}

Test(buffer, formats_past_its_capacity_and_drops_its_front)
{
    struct buffer buffer = {0};
    buffer_printf(&buffer, "%5000s|%d", "end", 7);
    buffer_drop_front(&buffer, 4997);
    cr_assert_str_eq(buffer_string(&buffer), "end|7");
    buffer_reset(&buffer, 16);
    cr_assert_eq(buffer.capacity, 0);
}

Test(cursor, bad_input_fails_for_good)
{
    struct cursor cut = cursor_over(bytes_of_string("\x05kv"));
    cr_assert_eq(cursor_sized(&cut).size, 0);
    cr_assert(cut.failed && cursor_u8(&cut) == 0);

    struct cursor endless =
        cursor_over(bytes_of_string("\x80\x80\x80\x80\x80\x80\x80\x80\x80\x80\1"));
    cr_assert(cursor_varint(&endless) == 0 && endless.failed);

    struct cursor large = cursor_over(bytes_of_string("\x0b"));
    cr_assert(cursor_bounded(&large, 10) == 0 && large.failed);
}

Test(bytes, order_is_unsigned_with_a_prefix_first)
{
    cr_assert(bytes_compare(bytes_of_string("a"), bytes_of_string("ab")) < 0);
    cr_assert(bytes_compare(bytes_of_string("\xff"), bytes_of_string("ab")) > 0);
    cr_assert(bytes_compare((struct bytes){0}, bytes_of_string("")) == 0);
}

Test(arena, allocations_are_aligned_and_do_not_overlap)
{
    struct random random = fixture_random();
    struct arena arena = {0};
    for (int round = 0; round < 3; round++) {
        uint8_t *blocks[200];
        size_t sizes[200];
        for (size_t i = 0; i < COUNT_OF(blocks); i++) {
            sizes[i] = 1 + random_below(&random, i == 100 ? 3 * MIB : 5000);
            blocks[i] = memset(arena_allocate(&arena, sizes[i]), (int)i, sizes[i]);
        }
        for (size_t i = 0; i < COUNT_OF(blocks); i++)
            cr_assert((uintptr_t)blocks[i] % 8 == 0 && blocks[i][0] == i &&
                      blocks[i][sizes[i] - 1] == i);
        arena_reset(&arena);
        cr_assert_eq(arena.allocated, 0);
    }
    arena_free(&arena);
}

Test(id_map, agrees_with_an_array)
{
    struct random random = fixture_random();
    static char values[64];
    void *model[512] = {0};
    size_t count = 0;
    struct id_map map = {0};
    for (int step = 0; step < 50000; step++) {
        uint64_t key = random_below(&random, COUNT_OF(model));
        cr_assert_eq(id_map_get(&map, key / 16, key % 16), model[key]);
        count -= model[key] != NULL;
        if (random_below(&random, 2) == 0) {
            cr_assert_eq(id_map_remove(&map, key / 16, key % 16), model[key]);
            model[key] = NULL;
        } else {
            model[key] = &values[step % 64];
            id_map_put(&map, key / 16, key % 16, model[key]);
            count++;
        }
        cr_assert_eq(map.count, count);
    }
    id_map_free(&map);
}

Test(arena, keeps_every_allocation_apart_as_it_moves_to_huge_pages)
{
    struct random random = fixture_random();
    struct arena arena = {0};
    struct bytes pieces[250];
    for (size_t i = 0; i < COUNT_OF(pieces); i++) {
        size_t size = 1 + random_below(&random, i % 50 == 0 ? 3 * MIB : 100 * KIB);
        pieces[i] = bytes_of(memset(arena_allocate(&arena, size), (int)i, size), size);
    }
    cr_assert_gt(arena.allocated, 8 * MIB);
    for (size_t i = 0; i < COUNT_OF(pieces); i++)
        cr_assert(pieces[i].data[0] == i && pieces[i].data[pieces[i].size - 1] == i);
    arena_reset(&arena);
    arena_free(&arena);
}

Test(arena, recycled_pages_are_used_before_new_ones_and_each_only_once)
{
    struct arena dead = {0}, heir = {0}, next = {0};
    uint8_t *old[64], *fresh[64];
    for (size_t i = 0; i < COUNT_OF(old); i++) old[i] = arena_allocate(&dead, 200 * KIB);
    arena_recycle(&dead, &heir);
    arena_free(&dead);
    arena_pass_spares(&heir, &next);
    arena_drop_spare(&next);
    cr_assert(heir.spares == NULL && next.spares != NULL);

    size_t reused = 0;
    for (size_t i = 0; i < COUNT_OF(fresh); i++) {
        fresh[i] = memset(arena_allocate(&next, 200 * KIB), (int)i, 200 * KIB);
        for (size_t j = 0; j < COUNT_OF(old) && i < 10; j++) reused += fresh[i] == old[j];
    }
    cr_assert(reused > 0 && next.spares == NULL);
    for (size_t i = 0; i < COUNT_OF(fresh); i++)
        cr_assert(fresh[i][0] == i && fresh[i][200 * KIB - 1] == i);
    arena_free(&next);
}

Test(pool, blocks_of_every_size_keep_their_bytes_as_they_grow_and_are_reused)
{
    struct pool pool = {0};
    uint8_t *blocks[1000];
    for (int round = 0; round < 2; round++) {
        for (size_t size = 0; size < COUNT_OF(blocks); size++)
            blocks[size] = memset(pool_allocate(&pool, size), (int)size, size);
        for (size_t size = 0; size < COUNT_OF(blocks); size++) {
            blocks[size] = pool_reallocate(&pool, blocks[size], 2 * size);
            memset(blocks[size] + size, 0, size);
        }
        for (size_t size = 0; size < COUNT_OF(blocks); size++) {
            cr_assert(size == 0 || (blocks[size][0] == (uint8_t)size &&
                                    blocks[size][size - 1] == (uint8_t)size));
            pool_release(&pool, blocks[size]);
        }
    }
    pool_trim(&pool);
    cr_assert_eq(pool.free_size, 0);
}
