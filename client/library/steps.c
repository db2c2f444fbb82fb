/* A transaction as a program writes it, a tree, into the flat steps of the wire. */
#include "client/library/translate.h"

#define STEP_SIZE_OLDEST (offsetof(struct lightcone_step, else_count) + sizeof(size_t))
#define COMPARE_SIZE_OLDEST                                                                        \
    (offsetof(struct lightcone_compare, value) + sizeof(struct lightcone_bytes))

/* The least key. As the end of a range it sets no bound. */
static const struct bytes zero_byte = {(const uint8_t *)"", 1};

/* The least key above all that have the prefix, or nothing if there is none. */
static struct bytes prefix_end(struct bytes prefix, struct arena *arena)
{
    while (prefix.size > 0 && prefix.data[prefix.size - 1] == UINT8_MAX) prefix.size--;
    if (prefix.size == 0) return prefix;
    uint8_t *end = arena_allocate(arena, prefix.size);
    bytes_copy_to(end, prefix);
    end[prefix.size - 1]++;
    return bytes_of(end, prefix.size);
}

bool translate_span(struct lightcone_span span, ProtobufCBinaryData *key,
                    ProtobufCBinaryData *range_end, struct arena *arena, struct error *error)
{
    if (!translate_bytes(key, span.key, error)) return false;
    switch (span.kind) {
    case LIGHTCONE_ONE_KEY: return true;
    case LIGHTCONE_PREFIX:
        *range_end = field_of_bytes(prefix_end(bytes_of_field(*key), arena));
        break;
    case LIGHTCONE_BETWEEN:
        if (!translate_bytes(range_end, span.end, error)) return false;
        /* No key lies below that end, which on the wire would mean the opposite. */
        if (bytes_equal(bytes_of_field(*range_end), zero_byte))
            *key = *range_end = field_of_bytes(bytes_of_string("\1"));
        break;
    default: return error_set(error, "a span is a key, a prefix, or the keys between two");
    }
    if (key->len == 0) *key = field_of_bytes(zero_byte);
    if (range_end->len == 0) *range_end = field_of_bytes(zero_byte);
    return true;
}

struct flattening {
    Request *request;
    size_t capacity;
    size_t room; /* For more steps and compares. */
    bool writes;
    struct arena *arena;
    struct error *error;
};

/* The caller's structs may be longer or shorter than ours. The first says by how much. */
static const void *element_at(const void *array, size_t index)
{
    return (const uint8_t *)array + index * *(const size_t *)array;
}

static bool make_room(struct flattening *work, const void *array, size_t count)
{
    if (array == NULL && count > 0)
        return error_set(work->error, "a list of %zu steps or compares is NULL", count);
    if (count > work->room)
        return error_set(work->error, "a transaction may have at most %d steps and compares",
                         STEPS_MAX);
    work->room -= count;
    return true;
}

static bool take_compares(struct flattening *work, const struct lightcone_step *given, Step *step)
{
    if (!make_room(work, given->compares, given->compare_count)) return false;
    if (given->compare_count > 0)
        step->compares = arena_allocate(work->arena, given->compare_count * sizeof(Compare *));
    for (size_t i = 0; i < given->compare_count; i++) {
        struct lightcone_compare known = {0};
        if (!translate_sized(&known, sizeof known, COMPARE_SIZE_OLDEST,
                             element_at(given->compares, i), work->error))
            return false;
        Compare *compare = step->compares[step->n_compares++] =
            arena_allocate(work->arena, sizeof *compare);
        compare__init(compare);
        compare->attribute = (Attribute)known.attribute;
        compare->relation = (Relation)known.relation;
        compare->number = known.number;
        if (!translate_span(known.span, &compare->key, &compare->range_end, work->arena,
                            work->error) ||
            !translate_bytes(&compare->value, known.value, work->error))
            return false;
    }
    return true;
}

static RangeOptions *options_of(const struct lightcone_step *given, struct arena *arena)
{
    RangeOptions *options = arena_allocate(arena, sizeof *options);
    range_options__init(options);
    options->revision = given->revision;
    options->limit = given->limit;
    options->keys_only = given->keys_only;
    options->count_only = given->count_only;
    options->sort_by = (Attribute)given->sort_by;
    options->descending = given->descending;
    options->min_mod_revision = given->min_mod_revision;
    options->max_mod_revision = given->max_mod_revision;
    options->min_create_revision = given->min_create_revision;
    options->max_create_revision = given->max_create_revision;
    options->with_remaining = given->with_remaining;
    return options;
}

static Step *add_step(struct flattening *work, const struct lightcone_step *given)
{
    Request *request = work->request;
    if (request->n_steps == work->capacity) {
        work->capacity = 4 * work->capacity + 4;
        Step **steps = arena_allocate(work->arena, work->capacity * sizeof(Step *));
        for (size_t i = 0; i < request->n_steps; i++) steps[i] = request->steps[i];
        request->steps = steps;
    }
    Step *step = request->steps[request->n_steps++] = arena_allocate(work->arena, sizeof *step);
    step__init(step);
    step->kind = (StepKind)given->kind;
    step->lease = given->lease;
    step->ttl_ms = given->ttl_ms;
    step->keeps_value = given->keep_value;
    step->keeps_lease = given->keep_lease;
    step->return_previous = given->return_previous;
    if (given->kind == LIGHTCONE_RANGE_STEP) step->options = options_of(given, work->arena);
    work->writes |= given->kind == LIGHTCONE_PUT_STEP || given->kind == LIGHTCONE_DEL_STEP;
    return step;
}

/* A delete that ignored a limit or a filter would take more keys than was meant. */
static bool check_bounds(const struct lightcone_step *given, struct error *error)
{
    uint64_t bounds = given->revision | given->limit | given->min_create_revision |
                      given->max_create_revision | given->min_mod_revision |
                      given->max_mod_revision;
    return given->kind == LIGHTCONE_RANGE_STEP || (bounds == 0 && !given->count_only) ||
           error_set(error, "only a range takes a revision, a limit, a filter or count_only");
}

// NOLINTNEXTLINE(misc-no-recursion): STEP_DEPTH_MAX bounds it.
static bool flatten(struct flattening *work, const struct lightcone_step *steps, size_t count,
                    size_t depth)
{
    if (count > 0 && depth > STEP_DEPTH_MAX)
        return error_set(work->error, "a transaction may be nested %d deep", STEP_DEPTH_MAX);
    if (!make_room(work, steps, count)) return false;
    for (size_t i = 0; i < count; i++) {
        struct lightcone_step known = {0};
        if (!translate_sized(&known, sizeof known, STEP_SIZE_OLDEST, element_at(steps, i),
                             work->error) ||
            !check_bounds(&known, work->error))
            return false;
        Step *step = add_step(work, &known);
        size_t then_start = work->request->n_steps;
        if (!translate_span(known.span, &step->key, &step->range_end, work->arena, work->error) ||
            !translate_bytes(&step->value, known.value, work->error) ||
            !take_compares(work, &known, step) ||
            !flatten(work, known.then_steps, known.then_count, depth + 1))
            return false;
        size_t else_start = work->request->n_steps;
        if (!flatten(work, known.else_steps, known.else_count, depth + 1)) return false;
        step->then_count = (uint32_t)(else_start - then_start);
        step->else_count = (uint32_t)(work->request->n_steps - else_start);
    }
    return true;
}

bool translate_steps(const struct lightcone_step *steps, size_t count, Request *request,
                     struct arena *arena, struct error *error)
{
    struct flattening work = {
        .request = request, .room = STEPS_MAX, .arena = arena, .error = error};
    if (!flatten(&work, steps, count, 0)) return false;
    if (request->action == ACTION__TXN && !work.writes) request->action = ACTION__READ_TXN;
    return true;
}
