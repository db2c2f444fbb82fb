#include "proto/clock/vector_clock.h"
#include "proto/schema/operation.h"
#include "tests/unit/proto/fixtures.h"

static uint8_t zeroes[VALUE_SIZE_MAX + 1];

static Request put_of(size_t key_size, size_t value_size)
{
    Request request = REQUEST__INIT;
    request.action = ACTION__PUT;
    request.key = field_of_bytes(bytes_of(zeroes, key_size));
    request.value = field_of_bytes(bytes_of(zeroes, value_size));
    return request;
}

static const char *verdict(Request request)
{
    static struct error error;
    return request_validate(&request, &error) ? "valid" : error.message;
}

Test(request, sizes_reach_their_limits_and_no_further)
{
    cr_assert_str_eq(verdict(put_of(1, 0)), "valid");
    cr_assert_str_eq(verdict(put_of(KEY_SIZE_MAX, VALUE_SIZE_MAX)), "valid");
    assert_contains(verdict(put_of(0, 1)), "a key must be 1 to 511 bytes");
    assert_contains(verdict(put_of(KEY_SIZE_MAX + 1, 1)), "this one is 512");
    assert_contains(verdict(put_of(1, VALUE_SIZE_MAX + 1)), "a value may be at most");
}

Test(request, a_store_refuses_what_it_does_not_offer)
{
    Request request = put_of(1, 1);
    request.store = STORE__ABD;
    cr_assert_str_eq(verdict(request), "valid");
    request.condition = CONDITION__IF_ABSENT;
    assert_contains(verdict(request), "no conditional put");
    request.condition = CONDITION__ALWAYS;
    request.action = ACTION__INCR;
    assert_contains(verdict(request), "the abd store has no incr");
    request.action = (Action)-1;
    assert_contains(verdict(request), "unknown to Lightcone");
}

Test(clock, merging_raises_only_what_is_tracked)
{
    struct vector_clock clock = {0};
    clock_set(&clock, 3, 30);
    clock_set(&clock, 1, 10);
    clock_merge(&clock, &(struct vector_clock){3, {1, 2, 3}, {5, 99, 31}});
    cr_assert(clock_equal(&clock, &(struct vector_clock){2, {1, 3}, {10, 31}}));

    clock_track(&clock, &(struct vector_clock){2, {3, 4}, {99, 99}});
    cr_assert(clock_equal(&clock, &(struct vector_clock){2, {3, 4}, {31, 0}}));
}

Test(clock, a_restart_moves_the_counter_forward)
{
    uint64_t last = counter_make(1, ((uint64_t)1 << COUNTER_EVENT_BITS) - 1);
    cr_assert(last < counter_make(2, 0));
    cr_assert_eq(counter_incarnation(last), 1);
    cr_assert_eq(counter_event(counter_make(INCARNATION_MAX, 7)), 7);
    cr_assert(counter_make(INCARNATION_MAX, 7) <= INT64_MAX);
}
