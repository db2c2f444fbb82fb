#include "proto/support/json_writer.h"
#include "tracer/audit/check/graph/clock_index.h"
#include "tracer/audit/check/model/access.h"
#include "tracer/audit/input/event_log.h"
#include "tracer/audit/report/export_internal.h"

#include <inttypes.h>
#include <stdlib.h>

/* EDN is JSON without the colons, and with nil for null. */
static void put_json_text(struct exporter *exporter, struct bytes text)
{
    struct buffer *out = &exporter->output->text;
    bool in_string = false;
    for (size_t at = 0; at < text.size; at++) {
        uint8_t byte = text.data[at];
        if (exporter->is_edn && !in_string && byte == 'n') {
            buffer_put_string(out, "nil");
            at += strlen("null") - 1;
            continue;
        }
        buffer_put_u8(out, exporter->is_edn && !in_string && byte == ':' ? ' ' : byte);
        if (byte == '\\') buffer_put_u8(out, text.data[++at]);
        in_string ^= byte == '"';
    }
}

static void put_value(struct exporter *exporter, struct value value)
{
    if (value.high == 0 && value.low == VALUE_NULL) {
        put_json_text(exporter, bytes_of_string("null"));
    } else if (exporter->history->kind == HISTORY_OF_TRACE) {
        buffer_printf(&exporter->output->text, "\"%016" PRIx64 "%016" PRIx64 "\"", value.high,
                      value.low);
    } else {
        put_json_text(exporter, exporter->history->values.texts[value.low]);
    }
}

static void put_key(struct exporter *exporter, const struct operation *operation)
{
    struct bytes key = exporter->history->keys.texts[operation->key];
    if (exporter->history->kind != HISTORY_OF_TRACE) {
        put_json_text(exporter, key);
        return;
    }
    exporter->scratch.size = 0;
    if (exporter->names_stores)
        buffer_printf(&exporter->scratch, "%s/", store_name((Store)operation->store));
    buffer_put(&exporter->scratch, key);
    json_put_bytes(&(struct json_writer){.out = &exporter->output->text}, NULL,
                   buffer_bytes(&exporter->scratch));
}

static void put_operand(struct exporter *exporter, const struct access *access, bool is_response)
{
    if (access->change == CHANGE_NONE) {
        put_value(exporter, is_response ? access->tested : (struct value){0});
    } else if (access->change == CHANGE_APPEND && access->written.low == VALUE_NULL) {
        buffer_put_string(&exporter->output->text, "\"\"");
    } else if (access->test == TEST_EQUAL) {
        buffer_put_u8(&exporter->output->text, '[');
        put_value(exporter, access->tested);
        buffer_put_u8(&exporter->output->text, exporter->is_edn ? ' ' : ',');
        put_value(exporter, access->written);
        buffer_put_u8(&exporter->output->text, ']');
    } else {
        put_value(exporter, access->written);
    }
}

static const char *function_name(const struct access *access)
{
    switch (access->change) {
    case CHANGE_NONE: return "read";
    case CHANGE_APPEND: return "append";
    case CHANGE_SET: return access->test == TEST_EQUAL ? "cas" : "write";
    }
    REQUIRE(false);
}

void export_begin_event(struct exporter *exporter, uint32_t operation, size_t process,
                        bool is_response)
{
    const struct operation *source = &exporter->history->operations[operation];
    struct access access;
    access_of(exporter->history, source, &access);
    bool has_result = is_response && source->state == OPERATION_COMPLETED;
    const char *type = has_result ? "ok" : is_response ? "info" : "invoke";
    const char *function = function_name(&access);
    struct buffer *out = &exporter->output->text;
    if (exporter->is_edn) {
        buffer_printf(out, "{:process %zu, :type :%s, :f :%s, :value ", process, type, function);
        if (exporter->has_keys) {
            buffer_put_u8(out, '[');
            put_key(exporter, source);
            buffer_put_u8(out, ' ');
        }
        put_operand(exporter, &access, has_result);
        if (exporter->has_keys) buffer_put_u8(out, ']');
        return;
    }
    buffer_printf(out, "{\"process\":%zu,\"type\":\"%s\",\"f\":\"%s\",\"key\":", process, type,
                  function);
    put_key(exporter, source);
    buffer_put_string(out, ",\"value\":");
    put_operand(exporter, &access, has_result);
    if (has_result && exporter->has_versions)
        buffer_printf(out, ",\"version\":%" PRIu64, source->version);
}

static void put_event(struct exporter *exporter, uint32_t operation, size_t process,
                      bool is_response)
{
    export_begin_event(exporter, operation, process, is_response);
    buffer_put_u8(&exporter->output->text, '}');
    output_end_line(exporter->output);
}

/* One observer's order: the responses in an order that causality allows, and each invocation just
 * before the first response that has heard of it. If R2 holds, that order is linearizable. */
static void export_for_one_observer(struct exporter *exporter)
{
    const struct history *history = exporter->history;
    struct keyed_list responses = {0}, invocations = {0};
    for (size_t i = 0; i < exporter->operations.count; i++) {
        uint32_t operation = exporter->operations.items[i];
        keyed_list_add(&responses, history->operations[operation].responded, operation);
    }
    sort_keyed(responses.items, responses.count);
    uint32_t *order = exporter->operations.items;
    for (size_t i = 0; i < responses.count; i++) order[i] = responses.items[i].item;
    struct response_index by_stamp;
    response_index_init(&by_stamp, history, order, responses.count);
    for (uint32_t i = 0; i < responses.count; i++)
        keyed_list_add(&invocations, min_u64(i, response_index_first_aware(&by_stamp, order[i])),
                       i);
    sort_keyed(invocations.items, invocations.count);
    response_index_free(&by_stamp);

    uint32_t *processes = allocate_zeroed(responses.count, sizeof *processes), process_count = 0;
    struct sequence idle = {0};
    for (size_t at = 0, begun = 0; at < responses.count; at++) {
        for (; begun < invocations.count && invocations.items[begun].key <= at; begun++) {
            uint32_t index = invocations.items[begun].item;
            processes[index] = idle.count > 0 ? idle.items[--idle.count] : process_count++;
            put_event(exporter, order[index], processes[index], false);
        }
        put_event(exporter, order[at], processes[at], true);
        if (responses.items[at].key != NONE) sequence_add(&idle, processes[at]);
    }
    sequence_free(&idle);
    free(processes);
    free(responses.items);
    free(invocations.items);
}

/* Returns how many are left out. A failed comparison says only what the key was not. */
static size_t choose_operations(struct exporter *exporter, unsigned store_mask)
{
    const struct history *history = exporter->history;
    struct sequence *chosen = &exporter->operations;
    size_t left_out = 0, kept = 0;
    for (unsigned store = 0; store < STORE_COUNT; store++) {
        size_t before = chosen->count;
        if (store_mask == 0 || (store_mask >> store & 1))
            left_out += access_list_known(history, store, chosen);
        exporter->names_stores |= before > 0 && chosen->count > before;
    }
    exporter->has_versions = history->has_versions;
    for (size_t i = 0; i < chosen->count; i++) {
        const struct operation *operation = &history->operations[chosen->items[i]];
        struct access access;
        access_of(history, operation, &access);
        if (access.change == CHANGE_NONE && access.test != TEST_EQUAL) continue;
        chosen->items[kept++] = chosen->items[i];
        exporter->has_keys |= history->kind == HISTORY_OF_TRACE || operation->key != VALUE_NULL;
        /* A delete takes the version back to 0, which the format does not allow. */
        exporter->has_versions &= operation->action != ACTION__DEL;
    }
    left_out += chosen->count - kept;
    chosen->count = kept;
    return left_out;
}

bool export_operations(struct output *output, const struct history *history,
                       enum export_format format, unsigned store_mask, size_t *left_out,
                       struct error *error)
{
    struct exporter exporter = {
        .output = output, .history = history, .is_edn = format == EXPORT_JEPSEN};
    *left_out = choose_operations(&exporter, store_mask);
    bool ok = true;
    if (history->initial.low != VALUE_NULL) {
        ok = error_set(error, "an export cannot say what keys start as: leave out --initial, and "
                              "give it to whatever checks the export");
    } else if (exporter.operations.count == 0 &&
               (*left_out > 0 || history->kind == HISTORY_OF_TRACE)) {
        /* An empty history would pass any check. */
        ok = error_set(error, "there is no operation that the format can express");
    } else if (exporter.is_edn || history->kind == HISTORY_WITHOUT_CLOCKS) {
        export_for_one_observer(&exporter);
    } else {
        ok = export_with_clocks(&exporter, error);
    }
    sequence_free(&exporter.operations);
    buffer_free(&exporter.scratch);
    return ok;
}
