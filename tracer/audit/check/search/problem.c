/* A search needs to tell values apart only as far as some operation can. So each value that is
 * tested for gets a small number, and all others are one dead value. That merges many
 * configurations, and shows which pending writes nothing could have seen. */
#include "tracer/audit/check/search/problem_internal.h"

#include "proto/support/random.h"

#include <stdlib.h>

/* A value that some operation tests for, on an object with appends. */
struct observed {
    struct bytes text;
    uint32_t object, value;
};

static uint32_t remember(struct problem *problem, struct id_map *map, uint64_t high, uint64_t low,
                         uint32_t number)
{
    uint32_t *kept = arena_allocate(&problem->arena, sizeof *kept);
    id_map_put(map, high, low, kept);
    return *kept = number;
}

static uint32_t find_value(const struct problem *problem, uint32_t object, struct value value)
{
    const uint32_t *number = id_map_get(&problem->numbers, value.high + mix_u64(object), value.low);
    return number != NULL ? *number : VALUE_DEAD;
}

static uint32_t new_value(struct problem *problem, struct bytes text)
{
    if (text.data != NULL) {
        problem->texts = array_reserve(problem->texts, &problem->text_capacity,
                                       problem->value_count + 1, sizeof text);
        problem->texts[problem->value_count] = text;
    }
    return problem->value_count++;
}

static uint32_t add_value(struct problem *problem, uint32_t object, struct value value)
{
    uint32_t number = find_value(problem, object, value);
    if (number != VALUE_DEAD) return number;
    bool has_text = problem->objects[object].has_appends;
    number =
        new_value(problem, has_text ? access_text(problem->history, value) : (struct bytes){0});
    return remember(problem, &problem->numbers, value.high + mix_u64(object), value.low, number);
}

/* A text matters only as the start of an observed one, and is named by the first of those. */
static uint32_t value_of_text(struct problem *problem, const struct object *object,
                              struct bytes text)
{
    size_t low = 0, high = object->observed_count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (bytes_compare(object->observed[middle].text, text) < 0) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    if (low == object->observed_count || !bytes_start_with(object->observed[low].text, text))
        return VALUE_DEAD;
    const struct observed *first = &object->observed[low];
    if (first->text.size == text.size) return first->value;
    uint64_t name = pair_key(NONE, first->value);
    const uint32_t *number = id_map_get(&problem->appended, name, text.size);
    if (number != NULL) return *number;
    return remember(problem, &problem->appended, name, text.size,
                    new_value(problem, bytes_of(first->text.data, text.size)));
}

static uint32_t append(struct problem *problem, const struct step *step, uint32_t value)
{
    if (value == VALUE_DEAD) return VALUE_DEAD;
    const uint32_t *known = id_map_get(&problem->appended, value, step->written);
    if (known != NULL) return *known;
    problem->scratch.size = 0;
    buffer_put(&problem->scratch, problem->texts[value]);
    buffer_put(&problem->scratch,
               access_appended_text(problem->history, (struct value){0, step->written}));
    uint32_t result =
        value_of_text(problem, &problem->objects[step->object], buffer_bytes(&problem->scratch));
    return remember(problem, &problem->appended, value, step->written, result);
}

bool problem_leads_to(const struct problem *problem, uint32_t from, uint32_t to)
{
    return from != VALUE_DEAD && bytes_start_with(problem->texts[to], problem->texts[from]);
}

static bool apply_version(const struct problem *problem, uint32_t at, struct state *state)
{
    const struct step *step = &problem->steps[at];
    if (at >= problem->completed_count) {
        state->is_open = true;
        return state->version++ != UINT64_MAX;
    }
    uint64_t version = problem->history->operations[step->operation].version;
    bool fits = step->change != CHANGE_NONE
                    ? version > state->version
                    : version == state->version || (state->is_open && version > state->version);
    state->version = version;
    state->is_open = false;
    return fits;
}

static bool passes_test(const struct problem *problem, const struct step *step, uint32_t value)
{
    switch (step->test) {
    case TEST_NONE: return true;
    case TEST_EQUAL: return value == step->tested;
    case TEST_UNEQUAL: return value != step->tested;
    case TEST_EQUAL_OR_UNSET:
        return value == step->tested || value == problem->objects[step->object].unset;
    }
    REQUIRE(false);
}

bool problem_apply(struct problem *problem, uint32_t step, struct state *state)
{
    const struct step *taken = &problem->steps[step];
    if (!passes_test(problem, taken, state->value)) return false;
    struct state next = *state;
    if (problem->uses_versions && !apply_version(problem, step, &next)) return false;
    switch (taken->change) {
    case CHANGE_NONE: break;
    case CHANGE_SET: next.value = taken->written; break;
    case CHANGE_APPEND: next.value = append(problem, taken, next.value); break;
    }
    *state = next;
    return true;
}

static struct access access_at(const struct problem *problem, const struct step *step)
{
    struct access access;
    enum access_status status =
        access_of(problem->history, &problem->history->operations[step->operation], &access);
    REQUIRE(status == ACCESS_KNOWN);
    return access;
}

static void list_steps(struct problem *problem, const struct search_query *query)
{
    const struct history *history = problem->history;
    struct keyed *sorted = arena_allocate(&problem->arena, query->count * sizeof *sorted);
    for (size_t i = 0; i < query->count; i++) {
        const struct operation *operation = &history->operations[query->operations[i]];
        bool is_open = operation_is_open(history, operation);
        if (is_open && operation_is_read(operation)) continue;
        problem->completed_count += !is_open;
        sorted[problem->count++] =
            (struct keyed){is_open ? NONE : operation->responded, query->operations[i]};
    }
    sort_keyed(sorted, problem->count);
    problem->steps = arena_allocate(&problem->arena, problem->count * sizeof *problem->steps);
    struct id_map objects = {0};
    for (size_t i = 0; i < problem->count; i++) {
        const struct operation *operation = &history->operations[sorted[i].item];
        const uint32_t *known = id_map_get(&objects, operation->store, operation->key);
        uint32_t object = known != NULL ? *known
                                        : remember(problem, &objects, operation->store,
                                                   operation->key, problem->object_count++);
        problem->steps[i] = (struct step){.operation = sorted[i].item, .object = object};
    }
    id_map_free(&objects);
}

static int compare_observed(const void *left, const void *right)
{
    const struct observed *a = left, *b = right;
    if (a->object != b->object) return a->object < b->object ? -1 : 1;
    return bytes_compare(a->text, b->text);
}

static void number_tested_values(struct problem *problem)
{
    struct observed *observed = NULL;
    size_t observed_count = 0;
    for (size_t i = 0; i < problem->count; i++) {
        struct step *step = &problem->steps[i];
        struct object *object = &problem->objects[step->object];
        struct access access = access_at(problem, step);
        step->test = access.test;
        step->change = access.change;
        if (access.test == TEST_NONE) continue;
        uint32_t next_value = problem->value_count;
        step->tested = add_value(problem, step->object, access.tested);
        object->is_simple &= access.test == TEST_EQUAL;
        if (access.test == TEST_EQUAL_OR_UNSET)
            object->unset = add_value(problem, step->object, (struct value){0});
        if (!object->has_appends || step->tested != next_value) continue;
        if (observed == NULL)
            observed = arena_allocate(&problem->arena, problem->count * sizeof *observed);
        observed[observed_count++] =
            (struct observed){problem->texts[step->tested], step->object, step->tested};
    }
    if (observed == NULL) return;
    qsort(observed, observed_count, sizeof *observed, compare_observed);
    for (size_t i = observed_count; i-- > 0;) {
        problem->objects[observed[i].object].observed = &observed[i];
        problem->objects[observed[i].object].observed_count++;
    }
}

static uint32_t number_written(struct problem *problem, uint32_t object, struct value value)
{
    if (!problem->objects[object].has_appends) return find_value(problem, object, value);
    return value_of_text(problem, &problem->objects[object], access_text(problem->history, value));
}

static int compare_pending(const void *left, const void *right)
{
    const struct step *a = left, *b = right;
    const uint32_t first[] = {a->object, a->test, a->change, a->tested, a->written, a->operation};
    const uint32_t second[] = {b->object, b->test, b->change, b->tested, b->written, b->operation};
    for (size_t i = 0; i < COUNT_OF(first); i++) {
        if (first[i] != second[i]) return first[i] < second[i] ? -1 : 1;
    }
    return 0;
}

static void number_written_values(struct problem *problem)
{
    uint32_t kept = 0;
    for (uint32_t i = 0; i < problem->count; i++) {
        struct step step = problem->steps[i];
        struct value written = access_at(problem, &step).written;
        if (step.change == CHANGE_SET) step.written = number_written(problem, step.object, written);
        if (step.change == CHANGE_APPEND) step.written = (uint32_t)written.low;
        bool is_unseen = step.change == CHANGE_NONE ||
                         (step.change == CHANGE_SET && step.written == VALUE_DEAD &&
                          problem->objects[step.object].is_simple);
        if (i < problem->completed_count || !is_unseen) problem->steps[kept++] = step;
    }
    problem->count = kept;
    qsort(problem->steps + problem->completed_count, kept - problem->completed_count,
          sizeof *problem->steps, compare_pending);
}

void problem_init(struct problem *problem, const struct search_query *query)
{
    const struct history *history = query->relation.history;
    *problem = (struct problem){
        .history = history, .uses_versions = query->uses_versions, .value_count = 1};
    list_steps(problem, query);
    problem->objects =
        arena_allocate(&problem->arena, problem->object_count * sizeof *problem->objects);
    for (size_t i = 0; i < problem->object_count; i++)
        problem->objects[i] = (struct object){.unset = NONE, .is_simple = true};
    for (size_t i = 0; i < problem->count; i++) {
        const struct step *step = &problem->steps[i];
        problem->objects[step->object].has_appends |=
            history->operations[step->operation].is_append;
    }
    number_tested_values(problem);
    number_written_values(problem);
    for (uint32_t i = 0; i < problem->object_count; i++) {
        problem->objects[i].initial = number_written(problem, i, history->initial);
        problem->objects[i].is_simple &= !problem->uses_versions;
    }
}

void problem_free(struct problem *problem)
{
    id_map_free(&problem->numbers);
    id_map_free(&problem->appended);
    free(problem->texts);
    buffer_free(&problem->scratch);
    arena_free(&problem->arena);
}
