#include "server/front/redis/view/steps.h"

/* Returns an array of pointers with room for one more. */
static void *make_room(struct arena *arena, void *array, size_t count, size_t *capacity)
{
    if (count < *capacity) return array;
    *capacity = 4 * (count + 1);
    void *larger = arena_allocate(arena, *capacity * sizeof(void *));
    bytes_copy_to(larger, bytes_of(array, count * sizeof(void *)));
    return larger;
}

struct steps steps_begin(struct arena *arena, Request *request)
{
    REQUIRE(request->n_steps == 0);
    request->action = ACTION__READ_TXN;
    return (struct steps){.arena = arena, .request = request};
}

static Step *add(struct steps *steps, StepKind kind, struct bytes key)
{
    Request *request = steps->request;
    Step *step = arena_allocate(steps->arena, sizeof *step);
    *step = (Step)STEP__INIT;
    step->kind = kind;
    step->key = field_of_bytes(key);
    request->steps = make_room(steps->arena, request->steps, request->n_steps, &steps->capacity);
    request->steps[request->n_steps++] = step;
    return step;
}

Step *steps_read(struct steps *steps, struct bytes key)
{
    Step *step = add(steps, STEP_KIND__RANGE_STEP, key);
    step->options = arena_allocate(steps->arena, sizeof *step->options);
    *step->options = (RangeOptions)RANGE_OPTIONS__INIT;
    return step;
}

Step *steps_put(struct steps *steps, struct bytes key, struct bytes value)
{
    steps->request->action = ACTION__TXN;
    Step *step = add(steps, STEP_KIND__PUT_STEP, key);
    step->value = field_of_bytes(value);
    return step;
}

Step *steps_delete(struct steps *steps, struct bytes key)
{
    steps->request->action = ACTION__TXN;
    return add(steps, STEP_KIND__DELETE_STEP, key);
}

Step *steps_if(struct steps *steps)
{
    steps->compare_capacity = 0;
    return add(steps, STEP_KIND__IF_STEP, (struct bytes){0});
}

Compare *steps_compare(struct steps *steps, struct bytes key, Attribute attribute,
                       Relation relation, int64_t number)
{
    Step *step = steps->request->steps[steps->request->n_steps - 1];
    REQUIRE(step->kind == STEP_KIND__IF_STEP);
    Compare *compare = arena_allocate(steps->arena, sizeof *compare);
    *compare = (Compare)COMPARE__INIT;
    compare->key = field_of_bytes(key);
    compare->attribute = attribute;
    compare->relation = relation;
    compare->number = number;
    step->compares =
        make_room(steps->arena, step->compares, step->n_compares, &steps->compare_capacity);
    step->compares[step->n_compares++] = compare;
    return compare;
}

void steps_compare_existence(struct steps *steps, struct bytes key, bool exists)
{
    steps_compare(steps, key, ATTRIBUTE__BY_CREATE_REVISION,
                  exists ? RELATION__NOT_EQUAL : RELATION__EQUAL, 0);
}
