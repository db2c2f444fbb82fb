#include "proto/schema/key_range.h"
#include "proto/schema/operation.h"
#include "tests/unit/proto/fixtures.h"

#define STEPS 12
#define ROUNDS 20000

struct transaction {
    Step steps[STEPS];
    Step *pointers[STEPS];
    size_t count;
};

static struct error why;

static Step *add_step(struct transaction *transaction, StepKind kind)
{
    Step *step = transaction->pointers[transaction->count] =
        &transaction->steps[transaction->count];
    transaction->count++;
    *step = (Step)STEP__INIT;
    step->kind = kind;
    return step;
}

static bool is_valid(struct transaction *transaction, Action action)
{
    Request request = REQUEST__INIT;
    request.action = action;
    request.steps = transaction->pointers;
    request.n_steps = transaction->count;
    return request_validate(&request, &why);
}

static ProtobufCBinaryData letter(uint64_t which)
{
    return field_of_bytes(bytes_of(&"\0abcdefghijkl"[which], 1));
}

static void draw(struct transaction *transaction, struct random *random)
{
    size_t ends[STEPS] = {0};
    size_t count = 1 + random_below(random, STEPS);
    for (size_t i = 0; i < count; i++) ends[i] = count;
    for (size_t i = 0; i < count; i++) {
        Step *step = add_step(transaction, (StepKind)random_below(random, 4));
        step->key = letter(1 + random_below(random, 12));
        if (step->kind == STEP_KIND__DELETE_STEP && random_below(random, 2) == 0)
            step->range_end = letter(random_below(random, 13));
        if (step->kind != STEP_KIND__IF_STEP) continue;
        step->then_count = (uint32_t)random_below(random, ends[i] - i);
        step->else_count = (uint32_t)random_below(random, ends[i] - i - step->then_count);
        size_t then_end = i + 1 + step->then_count;
        for (size_t j = i + 1; j < then_end + step->else_count; j++)
            ends[j] = j < then_end ? then_end : then_end + step->else_count;
    }
}

static bool can_run_together(const struct transaction *transaction, size_t earlier, size_t later)
{
    for (size_t i = 0; i < earlier; i++) {
        size_t then_end = i + 1 + transaction->steps[i].then_count;
        if (earlier < then_end && later >= then_end &&
            later < then_end + transaction->steps[i].else_count)
            return false;
    }
    return true;
}

static bool clobbers(const Step *put, const Step *other)
{
    return put->kind == STEP_KIND__PUT_STEP &&
           (other->kind == STEP_KIND__PUT_STEP || other->kind == STEP_KIND__DELETE_STEP) &&
           key_range_has(key_range_of(other->key, other->range_end), bytes_of_field(put->key));
}

static bool changes_a_key_twice(const struct transaction *transaction)
{
    const Step *steps = transaction->steps;
    for (size_t later = 0; later < transaction->count; later++) {
        for (size_t i = 0; i < later; i++) {
            if ((clobbers(&steps[i], &steps[later]) || clobbers(&steps[later], &steps[i])) &&
                can_run_together(transaction, i, later))
                return true;
        }
    }
    return false;
}

Test(steps, a_transaction_is_refused_exactly_if_some_path_changes_a_key_twice)
{
    struct random random = fixture_random();
    size_t refused = 0;
    for (int round = 0; round < ROUNDS; round++) {
        struct transaction transaction = {.count = 0};
        draw(&transaction, &random);
        bool is_refused = !is_valid(&transaction, ACTION__TXN);
        if (is_refused != changes_a_key_twice(&transaction)) cr_assert_fail("round %d", round);
        refused += is_refused;
    }
    cr_assert(refused > ROUNDS / 10 && refused < ROUNDS * 9 / 10);
}

Test(steps, a_branch_stays_within_the_branch_around_it)
{
    struct transaction transaction = {.count = 0};
    add_step(&transaction, STEP_KIND__IF_STEP)->then_count = 1;
    Step *inner = add_step(&transaction, STEP_KIND__IF_STEP);
    add_step(&transaction, STEP_KIND__RANGE_STEP)->key = letter(1);
    cr_assert(is_valid(&transaction, ACTION__READ_TXN));
    inner->else_count = 1;
    cr_assert_not(is_valid(&transaction, ACTION__READ_TXN));
    assert_contains(why.message, "the branches of step 1");
}

Test(steps, a_read_takes_no_write)
{
    struct transaction transaction = {.count = 0};
    add_step(&transaction, STEP_KIND__DELETE_STEP)->key = letter(1);
    cr_assert(is_valid(&transaction, ACTION__TXN));
    cr_assert_not(is_valid(&transaction, ACTION__READ_TXN));
}
