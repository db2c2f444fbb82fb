#include "tracer/audit/input/event_log.h"

#include "tracer/audit/input/event_fields_internal.h"
#include "tracer/audit/input/log_line_internal.h"

#include <stdlib.h>

static struct datum_parser parser_over(struct bytes text, uint32_t line)
{
    const uint8_t *start = text.size > 0 ? text.data : (const uint8_t *)"";
    return (struct datum_parser){.at = start, .end = start + text.size, .line = line};
}

static bool read_entry(struct event_builder *builder, struct datum_parser *parser,
                       struct error *error)
{
    struct event_fields fields = {.line = parser->line};
    bool is_discarded = parser->end - parser->at >= 2 && memcmp(parser->at, "#_", 2) == 0;
    if (is_discarded) parser->at += 2;
    arena_reset(&parser->arena);
    const struct datum *entry = datum_parse(parser, error);
    if (entry == NULL) return error_wrap(error, "line %u", parser->line);
    return is_discarded ||
           (event_fields_from_map(&fields, entry, error) &&
            event_builder_add(builder, &fields, error)) ||
           error_wrap(error, "line %u", fields.line);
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

static bool read_log_lines(struct event_builder *builder, struct datum_parser *parser,
                           struct error *error)
{
    const uint8_t *end = parser->end;
    uint32_t first_line = parser->line;
    bool found_any = false, is_in_analysis = false;
    for (uint32_t line = first_line; parser->at < end; line++) {
        const uint8_t *stop = parser->at;
        while (stop < end && *stop != '\n' && *stop != '\r') stop++;
        if ((size_t)(stop - parser->at) > DATUM_SIZE_MAX)
            return error_set(error, "line %u: it is longer than the limit of %zu MiB", line,
                             DATUM_SIZE_MAX / MIB);
        struct bytes text = bytes_of(parser->at, (size_t)(stop - parser->at));
        bool is_empty = log_line_is_blank_or_comment(text);
        const uint8_t *event = is_empty ? NULL : log_line_find_event(text);
        if (event != NULL && !(is_in_analysis && *event == ':')) {
            found_any = true;
            is_in_analysis = false;
            parser->at = event;
            parser->end = stop;
            parser->line = line;
            if (!read_logged_event(builder, parser, error))
                return error_wrap(error, "line %u", line);
        } else if (!is_empty) {
            is_in_analysis |= log_line_begins_analysis(text);
            if (!is_in_analysis && log_line_resembles_event(text))
                return error_set(error,
                                 "line %u: this looks like an event, but is not a log line "
                                 "such as \"INFO jepsen.util - 0 :ok :read 3\"",
                                 line);
            if (builder->log->skipped_line_count++ == 0) builder->log->first_skipped_line = line;
        }
        if (end - stop >= 2 && memcmp(stop, "\r\n", 2) == 0) stop++;
        parser->at = stop < end ? stop + 1 : end;
    }
    return found_any || error_set(error,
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
    return ok;
}

bool event_log_read(struct event_log *log, struct bytes text, struct error *error)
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
    free(log->events);
    free(log->clock_parts);
    names_free(&log->processes);
    names_free(&log->keys);
    names_free(&log->values);
    *log = (struct event_log){0};
}
