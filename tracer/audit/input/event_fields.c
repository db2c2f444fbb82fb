#include "tracer/audit/input/event_fields_internal.h"

#include "proto/support/pages.h"
#include "proto/support/text.h"
#include "tracer/audit/input/datum_text_internal.h"
#include "tracer/audit/input/event_times_internal.h"

#include <ctype.h>
#include <stdlib.h>

#define QUOTED_SIZE_MAX 40

static const char *const field_names[] = {"process", "type",  "f",       "value",
                                          "key",     "clock", "version", "time"};
static const char *const type_names[] = {"invoke", "ok", "fail", "info"};
static const char *const function_names[] = {"read", "write", "cas", "append", "get", "put"};

/* Ignores case, blanks around the word, and the colon of a keyword that became a string. */
static size_t find_word(const struct datum *datum, const char *const *words, size_t count)
{
    if (datum == NULL || datum->kind != DATUM_STRING) return count;
    const char *text = (const char *)datum->text.data;
    size_t size = datum->text.size;
    for (; size > 0 && (*text == ':' || *text == ' '); size--) text++;
    while (size > 0 && text[size - 1] == ' ') size--;
    size_t at = 0;
    while (at < count && !datum_is_word(bytes_of(text, size), words[at])) at++;
    return at;
}

bool event_fields_from_map(struct event_fields *fields, const struct datum *map,
                           struct error *error)
{
    if (map->kind != DATUM_MAP)
        return error_set(error, "an event must be an object such as {\"process\": 1, ...}");
    for (const struct datum *name = map->first; name != NULL; name = name->next->next) {
        size_t field = find_word(name, field_names, COUNT_OF(field_names));
        if (field == COUNT_OF(field_names)) continue;
        if (fields->of[field] != NULL)
            return error_set(error, "the member \"%s\" is there twice", field_names[field]);
        fields->of[field] = name->next;
    }
    return true;
}

bool event_is_nemesis(const struct datum *process)
{
    static const char *const nemesis[] = {"nemesis"};
    return find_word(process, nemesis, 1) == 0;
}

bool event_has_type(const struct event_fields *fields)
{
    return find_word(fields->of[FIELD_TYPE], type_names, COUNT_OF(type_names)) <
           COUNT_OF(type_names);
}

const char *event_function_name(enum event_function function)
{
    REQUIRE(function < FUNCTION_OTHER);
    return function_names[function];
}

static bool is_absent(const struct datum *datum)
{
    return datum == NULL || datum->kind == DATUM_NULL;
}

static bool is_scalar(const struct datum *datum)
{
    return datum != NULL && (datum->kind == DATUM_STRING || datum->kind == DATUM_LITERAL);
}

static bool is_pair(const struct datum *datum)
{
    return datum != NULL && datum->kind == DATUM_LIST && datum->count == 2;
}

bool event_reject(struct event_builder *builder, const char *what, const struct datum *datum,
                  const char *wanted, struct error *error)
{
    if (datum == NULL) return error_set(error, "the event has no %s, which is %s", what, wanted);
    builder->scratch.size = 0;
    datum_put_canonical(&builder->scratch, datum);
    return error_set(error, "%s is %.*s, and must be %s", what, QUOTED_SIZE_MAX,
                     buffer_string(&builder->scratch), wanted);
}

static uint32_t add_name(struct event_builder *builder, struct names *names,
                         const struct datum *datum)
{
    if (is_absent(datum)) return VALUE_NULL;
    builder->scratch.size = 0;
    datum_put_canonical(&builder->scratch, datum);
    return names_add(names, buffer_bytes(&builder->scratch));
}

static bool read_whole_number(const struct datum *datum, uint64_t *number)
{
    return is_scalar(datum) && text_parse_u64(datum->text, number);
}

static int compare_parts(const void *left, const void *right)
{
    const struct clock_part *a = left, *b = right;
    return (a->process > b->process) - (a->process < b->process);
}

static bool read_clock(struct event_builder *builder, const struct datum *clock,
                       struct event *event, struct error *error)
{
    struct event_log *log = builder->log;
    if (log->count == 0) log->has_clocks = !is_absent(clock);
    if (log->has_clocks == is_absent(clock))
        return error_set(error, "this event has %s clock, unlike the one on line %u",
                         log->has_clocks ? "no" : "a", log->events[0].line);
    if (!log->has_clocks) return true;
    if (clock->kind != DATUM_MAP)
        return event_reject(builder, "\"clock\"", clock, "an object such as {\"a\": 1}", error);

    event->clock_start = log->clock_part_count;
    event->clock_width = clock->count / 2;
    log->clock_parts =
        array_reserve(log->clock_parts, &log->clock_part_capacity,
                      log->clock_part_count + event->clock_width, sizeof *log->clock_parts);
    for (const struct datum *name = clock->first; name != NULL; name = name->next->next) {
        struct clock_part *part = &log->clock_parts[log->clock_part_count++];
        if (!is_scalar(name))
            return event_reject(builder, "a name in the clock", name, "a string or a number",
                                error);
        part->process = names_add(&log->processes, name->text);
        if (!read_whole_number(name->next, &part->counter))
            return event_reject(builder, "a counter", name->next, "a whole number below 2^64",
                                error);
    }
    struct clock_part *parts = log->clock_parts + event->clock_start;
    qsort(parts, event->clock_width, sizeof *parts, compare_parts);
    for (size_t i = 1; i < event->clock_width; i++) {
        if (parts[i].process == parts[i - 1].process)
            return error_set(error, "the clock names one process twice");
    }
    return true;
}

static bool leave_independent_form(struct event_builder *builder, struct error *error)
{
    builder->must_restart = builder->independent_read_line == 0;
    return error_set(error, "the value is not a [key value] pair, unlike the one on line %u",
                     builder->independent_read_line);
}

static bool read_operand(struct event_builder *builder, const struct event_fields *fields,
                         struct event *event, struct error *error)
{
    const struct datum *key = fields->of[FIELD_KEY], *value = fields->of[FIELD_VALUE];
    bool is_cas = event->function == FUNCTION_CAS, is_invocation = event->type == EVENT_INVOKE;
    bool is_read_result = event->type == EVENT_OK && event->function == FUNCTION_READ;
    bool is_read_call = is_invocation && event->function == FUNCTION_READ;
    if (is_invocation && event->function == FUNCTION_WRITE && value == NULL)
        return error_set(error, "the write has no \"value\"");
    if (is_read_result && value != NULL) builder->log->has_read_value = true;
    if (is_read_result && value == NULL && builder->log->valueless_read_line == 0)
        builder->log->valueless_read_line = event->line;
    if (builder->is_independent) {
        if (is_absent(key) && is_pair(value) && (!is_cas || is_pair(value->first->next))) {
            key = value->first;
            value = key->next;
            builder->has_read_pair |= is_read_result;
            if (is_read_call && builder->keyless_read_line == 0)
                builder->independent_read_line = event->line;
        } else if (is_read_call && is_absent(key) && is_absent(value) &&
                   builder->independent_read_line == 0) {
            if (builder->keyless_read_line == 0) builder->keyless_read_line = event->line;
        } else if (is_invocation || is_read_result) {
            return leave_independent_form(builder, error);
        } else {
            value = NULL;
        }
    }
    event->has_key = !is_absent(key);
    event->key = add_name(builder, &builder->log->keys, key);
    if (event->type > EVENT_OK || is_read_call) return true;
    event->has_value = !is_absent(value);
    if (!event->has_value && !is_invocation) return true;

    if (is_cas) {
        if (!is_pair(value))
            return event_reject(builder, "a cas's \"value\"", value, "[old, new]", error);
        event->expected = add_name(builder, &builder->log->values, value->first);
        value = value->first->next;
    }
    if (event->function == FUNCTION_APPEND && (value == NULL || value->kind != DATUM_STRING))
        return event_reject(builder, "an append's \"value\"", value, "a string", error);
    event->value = add_name(builder, &builder->log->values, value);
    return true;
}

bool event_builder_add(struct event_builder *builder, const struct event_fields *fields,
                       struct error *error)
{
    const struct datum *process = fields->of[FIELD_PROCESS], *version = fields->of[FIELD_VERSION];
    if (event_is_nemesis(process)) return true;
    if (!is_scalar(process))
        return event_reject(builder, "\"process\"", process, "a string or a number", error);
    size_t type = find_word(fields->of[FIELD_TYPE], type_names, COUNT_OF(type_names));
    if (type == COUNT_OF(type_names))
        return event_reject(builder, "\"type\"", fields->of[FIELD_TYPE], "invoke, ok, fail or info",
                            error);
    size_t function = find_word(fields->of[FIELD_F], function_names, COUNT_OF(function_names));
    bool is_known = function < COUNT_OF(function_names);
    if (!is_known && type <= EVENT_OK)
        return event_reject(builder, "\"f\"", fields->of[FIELD_F],
                            "read, get, write, put, cas or append", error);

    struct event_log *log = builder->log;
    struct event event = {
        .line = fields->line,
        .process = names_add(&log->processes, process->text),
        .type = (enum event_type)type,
        .function = is_known ? (enum event_function)(function % FUNCTION_OTHER) : FUNCTION_OTHER,
        .has_version = type == EVENT_OK && !is_absent(version),
    };
    event.slot = event.process;
    event.has_time = event_time_parse(fields->of[FIELD_TIME], &event.time);
    if (event.has_version && !read_whole_number(version, &event.version))
        return event_reject(builder, "\"version\"", version, "a whole number below 2^64", error);
    if (!read_clock(builder, fields->of[FIELD_CLOCK], &event, error) ||
        !read_operand(builder, fields, &event, error))
        return false;
    log->events = pages_reserve(log->events, &log->capacity, log->count + 1, sizeof event);
    log->events[log->count++] = event;
    return true;
}
