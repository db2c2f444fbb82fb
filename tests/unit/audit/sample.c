#include "tests/unit/audit/sample.h"

#include <inttypes.h>

#define KEYS_MAX 3

struct maker {
    struct sample *sample;
    struct random *random;
    struct buffer *text;
    unsigned line;
    unsigned clocks[SAMPLE_PROCESSES_MAX][SAMPLE_PROCESSES_MAX];
    struct sample_operation *running[SAMPLE_PROCESSES_MAX];
    bool is_applied[SAMPLE_PROCESSES_MAX];
    struct version {
        uint64_t value, number;
    } versions[KEYS_MAX][SAMPLE_OPERATIONS_MAX + 1];
    size_t latest[KEYS_MAX];
};

bool sample_precedes(const struct sample_operation *a, int a_event,
                     const struct sample_operation *b, int b_event)
{
    return (a != b || a_event != b_event) &&
           b->clocks[b_event][a->process] >= a->clocks[a_event][a->process];
}

bool sample_has_heard(const struct sample_operation *b, const struct sample_operation *a)
{
    return b->outcome != SAMPLE_OK || sample_precedes(a, 0, b, 1);
}

static bool happens(struct maker *maker, unsigned percent)
{
    return random_below(maker->random, 100) < percent;
}

static void tell(struct maker *maker, unsigned from, unsigned to)
{
    for (size_t i = 0; i < SAMPLE_PROCESSES_MAX; i++)
        maker->clocks[to][i] = (unsigned)max_u64(maker->clocks[to][i], maker->clocks[from][i]);
}

static void put_value(struct buffer *text, uint64_t value)
{
    buffer_printf(text, value == 0 ? "null" : "\"%" PRIu64 "\"", value);
}

static void record(struct maker *maker, struct sample_operation *operation, int event,
                   const char *type)
{
    static const char *const functions[] = {"read", "write", "cas", "append"};
    const struct sample_shape *shape = &maker->sample->shape;
    unsigned *clock = maker->clocks[operation->process];
    clock[operation->process]++;
    memcpy(operation->clocks[event], clock, sizeof operation->clocks[event]);
    operation->lines[event] = ++maker->line;
    for (unsigned i = 0; shape->has_one_observer && i < shape->process_count; i++)
        tell(maker, operation->process, i);

    struct buffer *text = maker->text;
    buffer_printf(text, "{\"process\":%u,\"type\":\"%s\",\"f\":\"%s\",\"key\":%u,\"value\":",
                  operation->process, type, functions[operation->function], operation->key);
    if (operation->function == SAMPLE_CAS) {
        buffer_put_u8(text, '[');
        put_value(text, operation->expected);
        buffer_put_u8(text, ',');
    }
    put_value(text, operation->value);
    if (operation->function == SAMPLE_CAS) buffer_put_u8(text, ']');
    if (shape->has_versions && event == 1)
        buffer_printf(text, ",\"version\":%" PRIu64, operation->version);
    for (unsigned i = 0; !shape->has_one_observer && i < shape->process_count; i++)
        buffer_printf(text, "%s\"%u\":%u", i == 0 ? ",\"clock\":{" : ",", i, clock[i]);
    buffer_put_string(text, shape->has_one_observer ? "}\n" : "}}\n");
}

static void invoke(struct maker *maker, unsigned process)
{
    struct sample *sample = maker->sample;
    const struct sample_shape *shape = &sample->shape;
    struct sample_operation *operation = &sample->operations[sample->count++];
    *operation = (struct sample_operation){
        .process = process, .key = (unsigned)random_below(maker->random, shape->key_count)};
    if (happens(maker, shape->is_mostly_reads ? 4 : 55)) {
        operation->function = shape->has_cas && happens(maker, 35)       ? SAMPLE_CAS
                              : shape->has_appends && happens(maker, 60) ? SAMPLE_APPEND
                                                                         : SAMPLE_WRITE;
        operation->value =
            shape->has_unique_values ? sample->count : 1 + random_below(maker->random, 2);
        if (operation->function == SAMPLE_WRITE && !shape->has_unique_values && happens(maker, 10))
            operation->value = 0;
        operation->expected = maker->versions[operation->key][maker->latest[operation->key]].value;
    }
    maker->running[process] = operation;
    maker->is_applied[process] = false;
    record(maker, operation, 0, "invoke");
}

/* On one shared register, now and then against an older version of it. */
static void apply(struct maker *maker, struct sample_operation *operation)
{
    size_t *latest = &maker->latest[operation->key];
    bool is_wrong = happens(maker, maker->sample->shape.wrong_percent);
    struct version seen =
        maker->versions[operation->key]
                       [is_wrong ? random_below(maker->random, *latest + 1) : *latest];
    operation->outcome = SAMPLE_OK;
    if (operation->function == SAMPLE_READ) {
        operation->value = seen.value;
        operation->version = seen.number;
    } else if (operation->function == SAMPLE_CAS && seen.value != operation->expected) {
        operation->outcome = SAMPLE_FAILED;
    } else {
        uint64_t value =
            operation->value + (operation->function == SAMPLE_APPEND ? 10 * seen.value : 0);
        operation->version = seen.number + 1 + random_below(maker->random, 2);
        maker->versions[operation->key][++*latest] = (struct version){value, operation->version};
    }
}

static void step(struct maker *maker, unsigned process)
{
    struct sample_operation *operation = maker->running[process];
    if (operation == NULL) {
        if (maker->sample->count < maker->sample->shape.operation_count) invoke(maker, process);
        return;
    }
    bool is_lost = happens(maker, maker->sample->shape.lost_percent);
    if (!maker->is_applied[process] && !is_lost) {
        apply(maker, operation);
        maker->is_applied[process] = true;
        return;
    }
    if (is_lost) operation->outcome = SAMPLE_PENDING;
    record(maker, operation, 1, is_lost ? "info" : operation->outcome == SAMPLE_OK ? "ok" : "fail");
    maker->running[process] = NULL;
}

void sample_make(struct sample *sample, const struct sample_shape *shape, struct random *random,
                 struct buffer *text)
{
    *sample = (struct sample){.shape = *shape};
    struct maker maker = {.sample = sample, .random = random, .text = text};
    while (maker.line < 2 * shape->operation_count) {
        step(&maker, (unsigned)random_below(random, shape->process_count));
        for (uint64_t left = shape->chatter + random_below(random, 100); left >= 100; left -= 100)
            tell(&maker, (unsigned)random_below(random, shape->process_count),
                 (unsigned)random_below(random, shape->process_count));
    }
}
