#include "tracer/audit/input/event_log.h"

#include "proto/support/pages.h"
#include "tracer/audit/input/call_members_internal.h"
#include "tracer/audit/input/call_record_internal.h"
#include "tracer/audit/input/event_times_internal.h"
#include "tracer/audit/input/log_line_internal.h"

#include <stdlib.h>

static struct datum_parser parser_over(struct bytes text, uint32_t line)
{
    const uint8_t *start = text.size > 0 ? text.data : (const uint8_t *)"";
    return (struct datum_parser){.at = start, .end = start + text.size, .line = line};
}

static bool refuse_wrapper(const struct datum *map, struct error *error)
{
    for (const struct datum *name = map->first; name != NULL; name = name->next->next) {
        if (name->next->kind == DATUM_LIST &&
            call_word_is_among(name, "operations ops history events "))
            return error_set(error,
                             "the history is inside an object, whose other members may change what "
                             "it means: give the list \"%.*s\" by itself",
                             (int)name->text.size, name->text.data);
    }
    return true;
}

/* The first entry decides whether they are events or records with a call and a return. */
static bool add_entry(struct event_builder *builder, const struct datum *entry, uint32_t line,
                      struct error *error)
{
    bool is_first = !builder->has_entries;
    builder->has_entries = true;
    if (builder->log->has_call_records || (is_first && call_record_is_one(entry)))
        return call_record_add(builder, entry, line, error);
    struct event_fields fields = {.line = line};
    return event_fields_from_map(&fields, entry, error) &&
           (fields.of[FIELD_PROCESS] != NULL || refuse_wrapper(entry, error)) &&
           event_builder_add(builder, &fields, error);
}

static bool read_entry(struct event_builder *builder, struct datum_parser *parser,
                       struct error *error)
{
    uint32_t line = parser->line;
    bool is_discarded = parser->end - parser->at >= 2 && memcmp(parser->at, "#_", 2) == 0;
    if (is_discarded) parser->at += 2;
    arena_reset(&parser->arena);
    const struct datum *entry = datum_parse(parser, error);
    if (entry == NULL) return error_wrap(error, "line %u", parser->line);
    return is_discarded || add_entry(builder, entry, line, error) ||
           error_wrap(error, "line %u", line);
}

/* Entries one after another, bare or inside lists. */
static bool read_entries(struct event_builder *builder, struct datum_parser *parser,
                         struct error *error)
{
    int closer = 0;
    uint32_t opened_on = 0;
    for (int next; (next = datum_peek(parser)) >= 0;) {
        if (closer == 0 && (next == '[' || next == '(')) {
            closer = next == '[' ? ']' : ')';
            opened_on = parser->line;
            parser->at++;
        } else if (closer != 0 && next == closer) {
            closer = 0;
            parser->at++;
        } else if (!read_entry(builder, parser, error)) {
            return false;
        }
    }
    return closer == 0 || error_set(error, "line %u: the closing '%c' is missing: is the file cut?",
                                    opened_on, closer);
}

static bool read_logged_event(struct event_builder *builder, struct datum_parser *parser,
                              struct error *error)
{
    struct event_fields fields = {.line = parser->line};
    arena_reset(&parser->arena);
    for (enum field field = FIELD_PROCESS; field <= FIELD_VALUE; field++) {
        fields.of[field] = datum_parse(parser, error);
        if (fields.of[field] == NULL) return false;
        if (event_is_nemesis(fields.of[FIELD_PROCESS])) return true;
    }
    return event_builder_add(builder, &fields, error);
}

static void count_line(struct skipped_lines *lines, uint32_t line)
{
    if (lines->count++ == 0) lines->first = line;
}

/* The parser holds just that line. */
static bool read_log_line(struct event_builder *builder, struct datum_parser *parser,
                          struct log_context *context, struct error *error)
{
    struct bytes text = bytes_of(parser->at, (size_t)(parser->end - parser->at));
    const uint8_t *event;
    switch (log_line_classify(context, text, &event)) {
    case LOG_LINE_EMPTY: return true;
    case LOG_LINE_EVENT:
        if (context->is_in_later_test)
            return error_set(error, "this event is of a second test, whose keys start afresh: "
                                    "give each test's log, or its directory, by itself");
        parser->at = event;
        if (!read_logged_event(builder, parser, error)) return false;
        context->is_in_message = datum_peek(parser) >= 0; /* An error follows the value. */
        return true;
    case LOG_LINE_QUOTATION: count_line(&builder->log->quoting, parser->line); break;
    case LOG_LINE_OTHER: break;
    case LOG_LINE_DOUBTFUL:
        return error_set(error, "this looks like an event, but is not a log line such as \"INFO "
                                "jepsen.util - 0 :ok :read 3\"");
    }
    count_line(&builder->log->skipped, parser->line);
    return true;
}

static bool read_log_lines(struct event_builder *builder, struct datum_parser *parser,
                           struct error *error)
{
    const uint8_t *end = parser->end;
    uint32_t first_line = parser->line;
    struct log_context context = {0};
    for (uint32_t line = first_line; parser->at < end; line++) {
        const uint8_t *stop = parser->at;
        while (stop < end && *stop != '\n' && *stop != '\r') stop++;
        if ((size_t)(stop - parser->at) > DATUM_SIZE_MAX)
            return error_set(error, "line %u: it is longer than the limit of %zu MiB", line,
                             DATUM_SIZE_MAX / MIB);
        parser->end = stop;
        parser->line = line;
        if (!read_log_line(builder, parser, &context, error))
            return error_wrap(error, "line %u", line);
        if (end - stop >= 2 && memcmp(stop, "\r\n", 2) == 0) stop++;
        parser->at = stop < end ? stop + 1 : end;
    }
    builder->has_entries = context.has_events;
    return context.has_events ||
           error_set(error,
                     "line %u: this is neither a trace nor a history: expected JSON "
                     "or EDN events, or Jepsen's log lines",
                     first_line);
}

/* A log line may start with a bracket too, but not with an entry inside it. */
static bool starts_with_entries(struct datum_parser parser)
{
    int next = datum_peek(&parser);
    while (next == '[' || next == '(') {
        parser.at++;
        next = datum_peek(&parser);
    }
    return next < 0 || next == '{' || next == '#' || next == ']' || next == ')';
}

static bool read_once(struct event_builder *builder, struct bytes text, struct error *error)
{
    names_add(&builder->log->keys, bytes_of_string("null"));
    names_add(&builder->log->values, bytes_of_string("null"));
    struct datum_parser parser = parser_over(text, 1);
    datum_peek(&parser);
    bool ok = starts_with_entries(parser) ? read_entries(builder, &parser, error)
                                          : read_log_lines(builder, &parser, error);
    datum_parser_free(&parser);
    buffer_free(&builder->scratch);
    return ok && (builder->has_entries ||
                  error_set(error, "it is empty: it has no event, so there is nothing to check"));
}

static bool read_in_either_form(struct event_log *log, struct bytes text, struct error *error)
{
    struct event_builder builder = {.log = log, .is_independent = true};
    bool ok = read_once(&builder, text, error);
    if (ok && builder.keyless_read_line != 0 && builder.has_read_pair)
        return error_set(error,
                         "line %u: this read names no key, yet every value is a pair, which "
                         "may be [key value]. Invoke it with [key nil], or if the pairs are plain "
                         "values give the events a \"key\"",
                         builder.keyless_read_line);
    if (ok ? builder.keyless_read_line == 0 : !builder.must_restart) return ok;
    event_log_free(log);
    builder = (struct event_builder){.log = log};
    return read_once(&builder, text, error);
}

bool event_log_read(struct event_log *log, struct bytes text, enum event_order order,
                    struct error *error)
{
    if (!read_in_either_form(log, text, error)) return false;
    if (log->has_call_records && !log->has_returns)
        return error_set(error, "its records have the time of a call, but none has a \"return\"");
    return event_log_apply_order(log, order, error);
}

void event_log_diagnose(const struct event_log *log, struct diagnostics *diagnostics)
{
    if (log->skipped.count > 0)
        diagnostics_add(
            diagnostics, DIAGNOSTIC_NOTE,
            "Lines of the log that are not events, and were skipped: %zu, from line %u.",
            log->skipped.count, log->skipped.first);
    if (log->quoting.count > 0)
        diagnostics_add(diagnostics, DIAGNOSTIC_NOTE,
                        "Skipped lines that mention an operation, and were taken to be quoting "
                        "it: %zu, from line %u.",
                        log->quoting.count, log->quoting.first);
    if (log->disagreement.later_line != 0)
        diagnostics_add(diagnostics, DIAGNOSTIC_NOTE,
                        "The lines and the times disagree: line %u has an earlier time than line "
                        "%u. The lines were followed, and --order time follows the times.",
                        log->disagreement.later_line, log->disagreement.earlier_line);
    if (log->has_numbered_functions)
        diagnostics_add(diagnostics, DIAGNOSTIC_NOTE,
                        "The operations 0, 1 and 2 were taken to be get, put and append.");
    struct buffer list = {0};
    for (size_t i = 0; i < log->ignored_members.count; i++) {
        buffer_put_string(&list, i > 0 ? ", " : "");
        buffer_put(&list, log->ignored_members.texts[i]);
    }
    if (list.size > 0)
        diagnostics_add(diagnostics, DIAGNOSTIC_NOTE,
                        "Members of the records that were ignored: %s%s.", buffer_string(&list),
                        log->ignored_members.count == IGNORED_NAMES_MAX ? ", and perhaps more"
                                                                        : "");
    buffer_free(&list);
}

uint32_t event_log_add_value(struct event_log *log, const char *text)
{
    struct datum_parser parser = parser_over(bytes_of_string(text), 1);
    struct error ignored;
    const struct datum *datum = datum_parse(&parser, &ignored);
    struct datum bare = {.kind = DATUM_STRING, .text = bytes_of_string(text)};
    struct buffer canonical = {0};
    datum_put_canonical(&canonical, datum != NULL && datum_peek(&parser) < 0 ? datum : &bare);
    uint32_t value = names_add(&log->values, buffer_bytes(&canonical));
    buffer_free(&canonical);
    datum_parser_free(&parser);
    return value;
}

void event_log_free(struct event_log *log)
{
    pages_free(log->events, log->capacity, sizeof *log->events);
    free(log->clock_parts);
    names_free(&log->processes);
    names_free(&log->keys);
    names_free(&log->values);
    names_free(&log->ignored_members);
    *log = (struct event_log){0};
}
