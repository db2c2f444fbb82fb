/* Event by event: `kv-audit dump`, and ShiViz's log. */
#include "tracer/audit/report/describe.h"
#include "tracer/audit/report/export.h"
#include "tracer/audit/report/words.h"
#include "tracer/record/decoder.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>

#define SHIVIZ_HEADER "(?<host>\\S*) (?<clock>{.*})\\n(?<event>.*)\n\n"
#define SHIVIZ_NOTES_MAX 4

struct printer {
    struct output *output;
    const struct history *history;
    struct decoder client_decoder;
    bool has_left_closed_part;

    /* ShiViz: the event whose line is still open for its notes. */
    bool is_line_open;
    uint32_t replica;
    size_t note_count;
};

static void dump_client_events(struct printer *printer, struct bytes records)
{
    struct buffer *out = &printer->output->text;
    decoder_reset(&printer->client_decoder, records);
    for (const struct record *record; (record = decoder_next(&printer->client_decoder)) != NULL;) {
        if (record->kind == RECORD_CONTEXT) continue;
        buffer_put_string(out, "        ");
        if (record_is_event(record->kind))
            buffer_printf(out, "event %" PRIu64 ": ", record->counter);
        if (!record_is_event(record->kind)) buffer_put_string(out, "    ");
        words_put_record(out, record);
        output_end_line(printer->output);
    }
    if (decoder_failed(&printer->client_decoder)) buffer_put_string(out, "        (unreadable)\n");
}

static void dump_step(void *context, const struct walk_step *step)
{
    struct printer *printer = context;
    const struct record *record = step->record;
    struct buffer *out = &printer->output->text;
    if (record->kind == RECORD_CONTEXT) return;
    if (!step->is_closed && !printer->has_left_closed_part)
        buffer_put_string(out, "What follows depends on events that are missing.\n");
    printer->has_left_closed_part = !step->is_closed;

    bool is_note = record->kind == RECORD_REQUEST || record->kind == RECORD_REPLY;
    buffer_printf(out, is_note ? "    " : "replica %u ", step->replica);
    if (record_is_event(record->kind)) {
        buffer_put_string(out, "event ");
        words_put_counter(out, record->counter);
        buffer_put_string(out, ": ");
    }
    words_put_record(out, record);
    for (size_t i = 0; record_is_event(record->kind) && i < step->clock.width; i++) {
        buffer_printf(out, "%s%u:", i == 0 ? "  clock " : " ",
                      printer->history->spacetime.axes[i].replica);
        words_put_counter(out, step->clock.counters[i]);
    }
    output_end_line(printer->output);
    if (record->kind == RECORD_CLIENT_EVENTS)
        dump_client_events(printer, record->client_events.records);
}

static void put_operation(struct buffer *out, const struct history *history,
                          const struct operation *operation)
{
    describe_request(out, history, operation);
    buffer_put_string(out, "  ->  ");
    describe_result(out, history, operation);
}

bool dump_events(struct output *output, const struct history *history,
                 const struct trace_set *traces, struct error *error)
{
    if (history->kind == HISTORY_OF_TRACE) {
        struct printer printer = {.output = output, .history = history};
        bool ok = walk_trace(traces, &(struct walk_visitor){&printer, dump_step, NULL}, error);
        decoder_free(&printer.client_decoder);
        return ok;
    }
    for (size_t i = 0; i < history->operation_count; i++) {
        describe_location(&output->text, history, &history->operations[i]);
        buffer_put_string(&output->text, ": ");
        put_operation(&output->text, history, &history->operations[i]);
        output_end_line(output);
    }
    return true;
}

/* ShiViz wants each host's events numbered from 1, as ticks are. */
static void shiviz_step(void *context, const struct walk_step *step)
{
    struct printer *printer = context;
    const struct record *record = step->record;
    struct buffer *out = &printer->output->text;
    if (!step->is_closed) return;
    if (!record_is_event(record->kind)) {
        bool is_shown = record->kind >= RECORD_REQUEST && record->kind <= RECORD_ROLE;
        if (!is_shown || step->replica != printer->replica ||
            printer->note_count++ > SHIVIZ_NOTES_MAX)
            return;
        buffer_put_string(out, printer->note_count > SHIVIZ_NOTES_MAX ? "; ..." : "; ");
        if (printer->note_count <= SHIVIZ_NOTES_MAX) words_put_record(out, record);
        return;
    }
    if (printer->is_line_open) output_end_line(printer->output);
    buffer_printf(out, "replica%u ", step->replica);
    char separator = '{';
    for (size_t i = 0; i < step->clock.width; i++) {
        const struct axis *axis = &printer->history->spacetime.axes[i];
        uint32_t tick = axis_tick(axis, step->clock.counters[i]);
        if (tick == 0) continue;
        buffer_printf(out, "%c\"replica%u\":%u", separator, axis->replica, tick);
        separator = ',';
    }
    buffer_put_string(out, "}\n");
    words_put_record(out, record);
    printer->is_line_open = true;
    printer->replica = step->replica;
    printer->note_count = 0;
}

static void put_host(struct buffer *out, const struct history *history, uint32_t axis)
{
    struct bytes name = history->kind == HISTORY_WITH_CLOCKS ? history->processes.texts[axis]
                                                             : bytes_of_string("history");
    bool is_plain = name.size > 0;
    for (size_t i = 0; i < name.size; i++)
        is_plain &= isalnum(name.data[i]) || name.data[i] == '-' || name.data[i] == '_';
    if (is_plain) buffer_put(out, name);
    if (!is_plain) buffer_printf(out, "process.%u", axis);
}

static void shiviz_history(struct output *output, const struct history *history)
{
    const struct spacetime *spacetime = &history->spacetime;
    struct buffer *out = &output->text;
    const struct operation **operations =
        allocate_zeroed(spacetime->moment_count, sizeof *operations);
    for (size_t i = 0; i < history->operation_count; i++) {
        const struct operation *operation = &history->operations[i];
        operations[operation->invoked] = operation;
        if (operation->responded != NONE) operations[operation->responded] = operation;
    }
    for (uint32_t moment = 0; moment < spacetime->moment_count; moment++) {
        put_host(out, history, spacetime->moments[moment].at.axis);
        struct clock_view clock = moment_clock(spacetime, moment);
        for (size_t i = 0; i < clock.width; i++) {
            buffer_put_string(out, i == 0 ? " {\"" : ",\"");
            put_host(out, history, clock.stamps[i].axis);
            buffer_printf(out, "\":%u", clock.stamps[i].tick);
        }
        const struct operation *operation = operations[moment];
        buffer_put_string(out, operation == NULL ? "}\nno result" : "}\n");
        if (operation != NULL && operation->invoked == moment)
            describe_request(out, history, operation);
        if (operation != NULL && operation->invoked != moment)
            put_operation(out, history, operation);
        output_end_line(output);
    }
    free(operations);
}

bool export_shiviz(struct output *output, const struct history *history,
                   const struct trace_set *traces, struct error *error)
{
    buffer_put_string(&output->text, SHIVIZ_HEADER);
    if (history->kind != HISTORY_OF_TRACE) {
        shiviz_history(output, history);
        return true;
    }
    struct printer printer = {.output = output, .history = history};
    bool ok = walk_trace(traces, &(struct walk_visitor){&printer, shiviz_step, NULL}, error);
    if (printer.is_line_open) output_end_line(output);
    return ok;
}
