#include "proto/clock/vector_clock.h"
#include "proto/schema/operation.h"
#include "proto/wire/frame.h"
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
    assert_contains(verdict(put_of(0, 1)), "a key must be 1 to 4096 bytes");
    assert_contains(verdict(put_of(KEY_SIZE_MAX + 1, 1)), "this one is 4097");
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

static void assert_counts_from_0(const ProtobufCEnumDescriptor *type, unsigned count)
{
    cr_assert_eq(type->n_values, count, "%s has %u values", type->name, type->n_values);
    for (unsigned i = 0; i < count; i++) cr_assert_eq(type->values[i].value, (int)i);
}

Test(schema, the_counts_cover_every_value)
{
    assert_counts_from_0(&store__descriptor, STORE_COUNT);
    assert_counts_from_0(&action__descriptor, ACTION_COUNT);
    assert_counts_from_0(&condition__descriptor, CONDITION_COUNT);
    assert_counts_from_0(&consistency__descriptor, CONSISTENCY_COUNT);
    assert_counts_from_0(&outcome__descriptor, OUTCOME_COUNT);
}

Test(schema, the_choices_of_a_flag_are_in_the_order_of_their_numbers)
{
    struct buffer stores = {0}, consistencies = {0};
    for (Store i = 0; i < STORE_COUNT; i++) buffer_printf(&stores, "|%s", store_name(i));
    for (Consistency i = 0; i < CONSISTENCY_COUNT; i++)
        buffer_printf(&consistencies, "|%s", consistency_name(i));
    cr_assert_str_eq(buffer_string(&stores), "|" STORE_CHOICES);
    cr_assert_str_eq(buffer_string(&consistencies), "|" CONSISTENCY_CHOICES);
    buffer_free(&stores);
    buffer_free(&consistencies);
}

Test(schema, an_outcome_is_a_result_or_a_refusal_unless_it_is_unknown)
{
    for (Outcome outcome = 0; outcome <= OUTCOME_COUNT; outcome++) {
        bool is_known = outcome != OUTCOME__UNKNOWN && outcome < OUTCOME_COUNT;
        cr_assert_eq(outcome_is_result(outcome) + outcome_is_refusal(outcome), is_known);
        cr_assert(!outcome_is_transient(outcome) || outcome_is_refusal(outcome));
    }
}

static const ProtobufCMessageDescriptor *type_in_frame(enum frame_field number)
{
    return protobuf_c_message_descriptor_get_field(&frame__descriptor, number)->descriptor;
}

Test(schema, the_frame_builder_has_the_schemas_field_numbers)
{
    cr_assert_eq(type_in_frame(FRAME_REQUEST), &request__descriptor);
    cr_assert_eq(type_in_frame(FRAME_REPLY), &reply__descriptor);
    cr_assert_eq(type_in_frame(FRAME_RAFT), &raft_message__descriptor);
    cr_assert_eq(type_in_frame(FRAME_REGISTER), &register_message__descriptor);
    cr_assert_eq(type_in_frame(FRAME_RELAY), &relay__descriptor);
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
