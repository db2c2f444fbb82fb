#include "tests/sim/world/requests.h"

ProtobufCBinaryData field_of_text(struct arena *arena, const char *text)
{
    return field_of_bytes(arena_copy(arena, bytes_of_string(text)));
}

Request *new_request(struct arena *arena, Action action)
{
    Request *request = arena_allocate(arena, sizeof *request);
    request__init(request);
    request->action = action;
    return request;
}

Request *new_lease_request(struct arena *arena, Action action, int64_t id, uint64_t ttl_ms)
{
    Request *request = new_request(arena, action);
    lease__init(request->lease = arena_allocate(arena, sizeof(Lease)));
    request->lease->id = id;
    request->lease->ttl_ms = ttl_ms;
    return request;
}

Request *new_watch_request(struct arena *arena, const char *key, const char *end,
                           uint64_t start_revision)
{
    Request *request = new_request(arena, ACTION__WATCH);
    watch__init(request->watch = arena_allocate(arena, sizeof(Watch)));
    request->key = field_of_text(arena, key);
    request->watch->range_end = field_of_text(arena, end);
    request->watch->start_revision = start_revision;
    return request;
}

Step *add_step(struct arena *arena, Request *request, StepKind kind, const char *key,
               const char *end)
{
    REQUIRE(request->n_steps < SIM_STEPS_MAX);
    if (request->steps == NULL)
        request->steps = arena_allocate(arena, SIM_STEPS_MAX * sizeof(Step *));
    Step *step = request->steps[request->n_steps++] = arena_allocate(arena, sizeof *step);
    step__init(step);
    step->kind = kind;
    step->key = field_of_text(arena, key);
    step->range_end = field_of_text(arena, end);
    return step;
}

Step *add_put(struct arena *arena, Request *request, const char *key, const char *value)
{
    Step *step = add_step(arena, request, STEP_KIND__PUT_STEP, key, "");
    step->value = field_of_text(arena, value);
    return step;
}

RangeOptions *add_range(struct arena *arena, Request *request, const char *key, const char *end)
{
    Step *step = add_step(arena, request, STEP_KIND__RANGE_STEP, key, end);
    range_options__init(step->options = arena_allocate(arena, sizeof(RangeOptions)));
    return step->options;
}

Compare *add_compare(struct arena *arena, Step *step, const char *key, Attribute attribute,
                     int64_t number)
{
    REQUIRE(step->n_compares < SIM_COMPARES_MAX);
    if (step->compares == NULL)
        step->compares = arena_allocate(arena, SIM_COMPARES_MAX * sizeof(Compare *));
    Compare *compare = step->compares[step->n_compares++] = arena_allocate(arena, sizeof *compare);
    compare__init(compare);
    compare->key = field_of_text(arena, key);
    compare->attribute = attribute;
    compare->number = number;
    return compare;
}

Request *new_import_request(struct arena *arena, uint64_t revision)
{
    Request *request = new_request(arena, ACTION__IMPORT);
    request->revision = revision;
    import__init(request->import = arena_allocate(arena, sizeof(Import)));
    request->import->keys = arena_allocate(arena, SIM_STEPS_MAX * sizeof(KeyValue *));
    request->import->leases = arena_allocate(arena, SIM_STEPS_MAX * sizeof(Lease *));
    return request;
}

KeyValue *add_imported_key(struct arena *arena, Import *part, const char *key, const char *value)
{
    REQUIRE(part->n_keys < SIM_STEPS_MAX);
    KeyValue *added = part->keys[part->n_keys++] = arena_allocate(arena, sizeof *added);
    key_value__init(added);
    added->key = field_of_text(arena, key);
    added->value = field_of_text(arena, value);
    return added;
}

Lease *add_imported_lease(struct arena *arena, Import *part, int64_t id, uint64_t ttl_ms)
{
    REQUIRE(part->n_leases < SIM_STEPS_MAX);
    Lease *added = part->leases[part->n_leases++] = arena_allocate(arena, sizeof *added);
    lease__init(added);
    added->id = id;
    added->ttl_ms = ttl_ms;
    return added;
}
