/* Porcupine has no file format: each user writes its Operation, which is a client, an input, an
 * output and two times, with a struct of their own. So this reads the usual spellings, and refuses
 * a record that it could read in two ways. An operation that did not clearly succeed or clearly
 * take no effect stays pending. */
#include "tracer/audit/input/call_record_internal.h"

#include "tracer/audit/input/call_members_internal.h"
#include "tracer/audit/input/event_times_internal.h"

/* A record may give several, and the latest in this list counts. */
enum ending { ENDED_WELL, ENDED_NOT_FOUND, ENDED_UNKNOWN, ENDED_WITHOUT_EFFECT, ENDING_COUNT };

static const char *const ending_words[ENDING_COUNT] = {
    [ENDED_WELL] = "ok success succeeded done completed ",
    [ENDED_NOT_FOUND] = "notfound keynotfound errnotfound nokey errnokey missing absent ",
    [ENDED_UNKNOWN] = "info unknown indeterminate pending timeout timedout error failed maybe ",
    [ENDED_WITHOUT_EFFECT] = "fail rejected refused aborted ",
};

struct call {
    struct call_members members;
    enum event_function function;
    bool is_delete;
    enum ending ending;
    const struct datum *result; /* Of a read. */
};

static const struct datum null = {.kind = DATUM_NULL};

static struct datum string(const char *text)
{
    return (struct datum){.kind = DATUM_STRING, .text = bytes_of_string(text)};
}

bool call_record_is_one(const struct datum *entry)
{
    struct event_fields fields = {0};
    struct error ignored;
    return event_fields_from_map(&fields, entry, &ignored) && !event_has_type(&fields) &&
           call_members_have_start(entry);
}

/* The numbers of Porcupine's example, which most users keep, if the operands bear them out. */
static bool read_numbered_function(struct call *call)
{
    const struct datum *const *of = call->members.of, *number = of[CALL_FUNCTION];
    if (of[CALL_KEY] == NULL || !call_datum_is_unset(of[CALL_EXPECTED])) return false;
    bool has_value = !call_datum_is_unset(of[CALL_VALUE]);
    if (call_datum_is(number, "1")) {
        call->function = FUNCTION_WRITE;
        return has_value || call_datum_is(of[CALL_VALUE], "0");
    }
    call->function = has_value ? FUNCTION_APPEND : FUNCTION_READ;
    return call_datum_is(number, has_value ? "2" : "0");
}

static bool read_function(struct event_builder *builder, struct call *call, struct error *error)
{
    static const char *const words[FUNCTION_OTHER] = {
        [FUNCTION_READ] = "get read ",
        [FUNCTION_WRITE] = "put write set delete del ",
        [FUNCTION_CAS] = "cas compareandswap compareandset ",
        [FUNCTION_APPEND] = "append ",
    };
    const struct datum *name = call->members.of[CALL_FUNCTION];
    call->is_delete = call_word_is_among(name, "delete del ");
    for (call->function = FUNCTION_READ; call->function < FUNCTION_OTHER; call->function++) {
        if (call_word_is_among(name, words[call->function])) return true;
    }
    builder->log->has_numbered_functions = true;
    return read_numbered_function(call) ||
           event_reject(builder, "\"op\"", name,
                        "get, put, delete, cas or append; or with a key 0 for a get, which has no "
                        "value, 1 for a put or 2 for an append",
                        error);
}

static enum ending ending_named(const struct datum *word)
{
    enum ending ending = ENDED_WELL;
    while (ending < ENDING_COUNT && !call_word_is_among(word, ending_words[ending])) ending++;
    return ending;
}

static void add_ending(struct call *call, enum ending ending)
{
    REQUIRE(ending < ENDING_COUNT);
    if (ending > call->ending) call->ending = ending;
}

static bool is_truth_value(const struct datum *datum)
{
    return call_datum_is(datum, "true") || call_datum_is(datum, "false");
}

static bool read_flags(struct event_builder *builder, struct call *call, struct error *error)
{
    const struct datum *const *of = call->members.of;
    for (enum call_member flag = CALL_OK; flag <= CALL_UNKNOWN; flag++) {
        if (of[flag] != NULL && of[flag]->kind != DATUM_NULL && !is_truth_value(of[flag]))
            return event_reject(builder, "a member such as \"ok\" or \"found\"", of[flag],
                                "true or false", error);
    }
    if (call_datum_is(of[CALL_UNKNOWN], "true")) add_ending(call, ENDED_UNKNOWN);
    if (call_datum_is(of[CALL_OK], "false") && call->ending == ENDED_WELL)
        add_ending(call, ENDED_UNKNOWN);
    if (call->ending >= ENDED_UNKNOWN) return true;

    bool is_denied = call_datum_is(of[CALL_OUTPUT_OK], "false");
    bool is_absent = call_datum_is(of[CALL_FOUND], "false");
    switch (call->function) {
    case FUNCTION_READ:
        if (is_absent) add_ending(call, ENDED_NOT_FOUND);
        /* Go writes a cas's flag for a read too, so beside "found" it means nothing. */
        return !is_denied || call->ending == ENDED_NOT_FOUND ||
               call_datum_is(of[CALL_FOUND], "true") ||
               error_set(error, "the read's \"ok\" is false, so either it failed or the key was "
                                "unset: say which with \"error\" or \"found\"");
    case FUNCTION_CAS:
        if (is_denied || call_datum_is(of[CALL_SWAPPED], "false"))
            add_ending(call, ENDED_WITHOUT_EFFECT);
        return true;
    case FUNCTION_WRITE:
    case FUNCTION_APPEND:
        if (is_denied) add_ending(call, ENDED_UNKNOWN);
        return true;
    case FUNCTION_OTHER: break;
    }
    REQUIRE(false);
}

static bool read_status(struct event_builder *builder, struct call *call, struct error *error)
{
    const struct datum *status = call->members.of[CALL_STATUS];
    if (status != NULL && status->kind != DATUM_NULL) {
        if (ending_named(status) == ENDING_COUNT)
            return event_reject(builder, "\"status\"", status, "ok, not_found, fail or unknown",
                                error);
        add_ending(call, ending_named(status));
    }
    const struct datum *fault = call->members.of[CALL_ERROR];
    if (!call_datum_is_unset(fault) && !call_datum_is(fault, "false"))
        add_ending(call,
                   ending_named(fault) <= ENDED_NOT_FOUND ? ending_named(fault) : ENDED_UNKNOWN);
    return true;
}

static bool is_same_scalar(const struct datum *a, const struct datum *b)
{
    return a != NULL && b != NULL && a->text.size > 0 && bytes_equal(a->text, b->text);
}

/* An output that is no object is a read's value, or says how the operation ended. */
static bool read_output(struct event_builder *builder, struct call *call, struct error *error)
{
    const struct datum *const *of = call->members.of, *output = of[CALL_OUTPUT];
    bool is_read = call->function == FUNCTION_READ;
    call->result =
        of[CALL_RESULT] != NULL || of[CALL_INPUT] != NULL ? of[CALL_RESULT] : of[CALL_VALUE];
    if (output == NULL || output->kind == DATUM_MAP) return true;
    bool is_word = ending_named(output) < ENDING_COUNT;
    if (is_read && is_word && call->result == NULL && call->ending == ENDED_WELL)
        return event_reject(builder, "the read's output", output,
                            "an object with a \"value\" or a \"status\", since it may be either",
                            error);
    if (is_read && !is_word && call_datum_is_unset(call->result)) {
        if (call->result == NULL || output->kind != DATUM_NULL) call->result = output;
    } else if (is_same_scalar(output, is_read ? call->result : of[CALL_VALUE])) {
        return true;
    } else if (is_word) {
        add_ending(call, ending_named(output));
    } else if (call_datum_is(output, "false")) {
        bool is_answer = call->function == FUNCTION_CAS && call->ending == ENDED_WELL;
        add_ending(call, is_answer ? ENDED_WITHOUT_EFFECT : ENDED_UNKNOWN);
    } else if (!call_datum_is_unset(output) && !call_datum_is(output, "true")) {
        return event_reject(builder, "the output", output,
                            "an object, the operation's value, or a status such as \"ok\"", error);
    }
    return true;
}

/* For "never", people write nothing, -1, 0, Go's zero date, or the largest integer. */
static bool read_times(struct event_builder *builder, struct call *call, struct error *error)
{
    const struct datum *start = call->members.of[CALL_START], *end = call->members.of[CALL_END];
    struct event_time called, returned = {.whole = INT64_MAX};
    if (!event_time_parse(start, &called))
        return event_reject(builder, "the time of the call", start, "a number or a date", error);
    if (end != NULL && end->kind != DATUM_NULL && !event_time_parse(end, &returned))
        return event_reject(builder, "the time of the return", end, "a number or a date", error);
    bool is_early = event_time_is_before(returned, called);
    bool is_positive = event_time_is_before((struct event_time){0}, returned);
    if (is_early && is_positive) return error_set(error, "it returns before it is called");
    if (is_early || returned.whole == INT64_MAX) add_ending(call, ENDED_UNKNOWN);
    builder->log->has_returns |= end != NULL;
    return true;
}

static bool add_event(struct event_builder *builder, const struct call *call, const char *type_name,
                      const struct datum *value, enum call_member time, uint32_t line,
                      struct error *error)
{
    const struct datum *const *of = call->members.of;
    struct datum type = string(type_name), function = string(event_function_name(call->function));
    struct datum nobody = string("0");
    struct event_fields fields = {
        .of = {[FIELD_PROCESS] = of[CALL_CLIENT] != NULL ? of[CALL_CLIENT] : &nobody,
               [FIELD_TYPE] = &type,
               [FIELD_F] = &function,
               [FIELD_VALUE] = value,
               [FIELD_KEY] = of[CALL_KEY],
               [FIELD_TIME] = of[time]},
        .line = line,
    };
    return event_builder_add(builder, &fields, error);
}

static bool add_invocation(struct event_builder *builder, const struct call *call, uint32_t line,
                           struct error *error)
{
    const struct datum *value = call->is_delete ? &null : call->members.of[CALL_VALUE];
    const struct datum *expected = call->members.of[CALL_EXPECTED];
    if (call->function != FUNCTION_CAS && !call_datum_is_unset(expected))
        return error_set(error, "it has an expected value, but is not a cas");
    if (call->function != FUNCTION_CAS || expected == NULL || value == NULL)
        return add_event(builder, call, "invoke", value, CALL_START, line, error);
    struct datum second = *value, first = *expected;
    first.next = &second;
    second.next = NULL;
    struct datum pair = {.kind = DATUM_LIST, .first = &first, .count = 2};
    return add_event(builder, call, "invoke", &pair, CALL_START, line, error);
}

static bool add_completion(struct event_builder *builder, const struct call *call, uint32_t line,
                           struct error *error)
{
    bool is_read = call->function == FUNCTION_READ;
    const struct datum *value = is_read ? call->result : NULL;
    switch (call->ending) {
    case ENDED_WELL:
        if (is_read && value == NULL && call_datum_is(call->members.of[CALL_FOUND], "true"))
            return error_set(error, "the read found its key, but has no \"value\"");
        return add_event(builder, call, "ok", value, CALL_END, line, error);
    case ENDED_NOT_FOUND:
        return add_event(builder, call, is_read || call->is_delete ? "ok" : "fail", &null, CALL_END,
                         line, error);
    case ENDED_UNKNOWN: return true;
    /* The time of a failure orders nothing, and the return may have none. */
    case ENDED_WITHOUT_EFFECT:
        return add_event(builder, call, "fail", NULL, CALL_START, line, error);
    case ENDING_COUNT: break;
    }
    REQUIRE(false);
}

/* In Go an unset key reads as "", unless a flag tells the two apart. */
static bool takes_empty_for_unset(const struct call *call)
{
    const struct datum *seen = NULL;
    if (call->function == FUNCTION_CAS) seen = call->members.of[CALL_EXPECTED];
    if (call->function == FUNCTION_READ && call->ending == ENDED_WELL &&
        call->members.of[CALL_FOUND] == NULL)
        seen = call->result;
    return seen != NULL && seen->kind == DATUM_STRING && seen->text.size == 0;
}

bool call_record_add(struct event_builder *builder, const struct datum *record, uint32_t line,
                     struct error *error)
{
    struct event_log *log = builder->log;
    struct call call = {0};
    if (record->kind != DATUM_MAP || !call_members_have_start(record))
        return error_set(error, "this is not a record with the time of a call, unlike the first");
    builder->is_independent = false;
    log->has_call_records = true;
    if (!call_members_read(&call.members, record, &log->ignored_members, error) ||
        !read_function(builder, &call, error) || !read_times(builder, &call, error) ||
        !read_status(builder, &call, error) || !read_flags(builder, &call, error) ||
        !read_output(builder, &call, error))
        return false;
    log->is_empty_unset |= takes_empty_for_unset(&call);

    size_t first = log->count;
    if (!add_invocation(builder, &call, line, error) ||
        !add_completion(builder, &call, line, error))
        return false;
    for (size_t i = first; i < log->count; i++) log->events[i].slot = log->slot_count;
    log->slot_count++;
    return true;
}
