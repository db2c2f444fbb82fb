#include "tracer/audit/report/describe.h"

#include "proto/support/text.h"
#include "tracer/audit/input/event_log.h"
#include "tracer/audit/report/words.h"

#include <inttypes.h>

void describe_key(struct buffer *out, const struct history *history, uint32_t key)
{
    if (history->kind == HISTORY_OF_TRACE) {
        words_put_quoted(out, history->keys.texts[key]);
    } else {
        words_put_shortened(out, history->keys.texts[key], text_put_printable);
    }
}

void describe_value(struct buffer *out, const struct history *history, struct value value)
{
    if (history->kind != HISTORY_OF_TRACE) {
        words_put_shortened(out, history->values.texts[value.low], text_put_printable);
    } else if (value_equal(value, (struct value){0})) {
        buffer_put_string(out, "nothing");
    } else {
        words_put_digest(out, (struct digest){.high = value.high, .low = value.low});
    }
}

void describe_request(struct buffer *out, const struct history *history,
                      const struct operation *operation)
{
    if (operation->is_outline) {
        bool has_key = history->keys.texts[operation->key].size > 0;
        buffer_put_string(out, has_key ? "a write of " : "a write");
        if (has_key) describe_key(out, history, operation->key);
        return;
    }
    if (history->kind == HISTORY_OF_TRACE) {
        if (operation->state == OPERATION_DELIVERY) buffer_put_string(out, "delivery to ");
        struct trace_request request = history_request(history, operation);
        words_put_request(out, &request);
        return;
    }
    bool is_read = operation_is_read(operation), is_cas = operation->condition != CONDITION__ALWAYS;
    buffer_put_string(out, is_read                ? "read"
                           : is_cas               ? "cas"
                           : operation->is_append ? "append"
                                                  : "write");
    bool has_key = operation->key != VALUE_NULL;
    if (has_key) buffer_put_u8(out, ' ');
    if (has_key) describe_key(out, history, operation->key);
    if (is_read) return;
    if (is_cas) {
        buffer_put_string(out, " from ");
        describe_value(out, history, history_details(history, operation)->expected);
    }
    buffer_put_string(out, is_cas                 ? " to "
                           : !has_key             ? " "
                           : operation->is_append ? " += "
                                                  : " = ");
    describe_value(out, history, operation->value);
}

const char *operation_state_name(const struct operation *operation)
{
    if (operation->is_given) return "given";
    switch ((enum operation_state)operation->state) {
    case OPERATION_PENDING: return "pending";
    case OPERATION_COMPLETED: return "completed";
    case OPERATION_REFUSED: return "refused";
    case OPERATION_SKIPPED: return "skipped";
    case OPERATION_WATCH: return "watch";
    case OPERATION_DELIVERY: return "delivery";
    }
    REQUIRE(false);
}

static void describe_watch_reply(struct buffer *out, const struct history *history,
                                 const struct operation *operation)
{
    struct trace_reply reply = history_reply(history, operation);
    if (reply.outcome == OUTCOME__UNKNOWN) {
        buffer_put_string(out, "no reply");
    } else if (operation->action != ACTION__WATCH || !reply.more) {
        words_put_reply(out, NULL, &reply);
    } else if (operation->state == OPERATION_WATCH) {
        buffer_printf(out, "begun at revision %" PRIu64, reply.revision);
    } else {
        words_put_delivery(out, &reply);
    }
}

void describe_result(struct buffer *out, const struct history *history,
                     const struct operation *operation)
{
    if (operation_is_of_watch(operation)) {
        describe_watch_reply(out, history, operation);
    } else if (operation->state != OPERATION_COMPLETED) {
        buffer_put_string(out, operation->is_duplicate || operation->is_outline
                                   ? "applied"
                                   : operation_state_name(operation));
        if (operation->has_position) buffer_printf(out, ", position %" PRIu64, operation->position);
        uint64_t revision = history_revision(history, operation);
        if (revision != 0) buffer_printf(out, ", revision %" PRIu64, revision);
    } else if (history->kind == HISTORY_OF_TRACE) {
        struct trace_request request = history_request(history, operation);
        struct trace_reply reply = history_reply(history, operation);
        words_put_reply(out, &request, &reply);
    } else {
        if (operation_is_read(operation)) describe_value(out, history, operation->value);
        if (!operation_is_read(operation)) buffer_put_string(out, "ok");
        if (history->has_versions) buffer_printf(out, ", version %" PRIu64, operation->version);
    }
}

void describe_client(struct buffer *out, const struct history *history,
                     const struct operation *operation)
{
    if (operation->client == NONE) {
        buffer_put_string(out, "(before the window)");
    } else if (history->kind == HISTORY_OF_TRACE) {
        buffer_printf(out, "%016" PRIx64, history->client_ids[operation->client]);
    } else {
        words_put_shortened(out, history->processes.texts[operation->client], text_put_escaped);
    }
}

static void put_event(struct buffer *out, const struct history *history, struct stamp at)
{
    const struct axis *axis = &history->spacetime.axes[at.axis];
    buffer_printf(out, "replica %u at event ", axis->replica);
    words_put_counter(out, axis_counter(axis, at.tick));
}

void describe_location(struct buffer *out, const struct history *history,
                       const struct operation *operation)
{
    if (operation->client == NONE) {
        buffer_put_string(out, "written before the trace begins");
        return;
    }
    buffer_put_string(out, history->kind == HISTORY_OF_TRACE ? "client " : "process ");
    describe_client(out, history, operation);
    if (history->kind != HISTORY_OF_TRACE) {
        struct source_lines lines = history->lines[history_number(history, operation)];
        buffer_printf(out, ", invoked on line %u", lines.invocation);
        if (lines.response != 0) buffer_printf(out, ", ended on line %u", lines.response);
        return;
    }
    buffer_printf(out, " #%" PRIu64, operation->sequence);
    bool is_delivery = operation->state == OPERATION_DELIVERY;
    if (!is_delivery && operation->entry.tick == 0) buffer_put_string(out, ", earlier in the run");
    if (!is_delivery && operation->entry.tick != 0) {
        buffer_put_string(out, ", received by ");
        put_event(out, history, operation->entry);
    }
    if (operation->responded == NONE) return;
    buffer_put_string(out, is_delivery ? ", sent by " : ", answered by ");
    put_event(out, history, history->spacetime.moments[operation->responded].at);
}

static const char *weaker_read(Consistency consistency)
{
    switch (consistency) {
    case CONSISTENCY__LINEARIZABLE:
    case CONSISTENCY__LOG: return NULL;
    case CONSISTENCY__LEASE: return "a lease read";
    case CONSISTENCY__STALE: return "a stale read";
    case ANY_UNKNOWN(CONSISTENCY): break;
    }
    REQUIRE(false);
}

const char *operation_weaker_guarantee(const struct history *history,
                                       const struct operation *operation)
{
    if (history->kind != HISTORY_OF_TRACE) return NULL;
    switch ((Store)operation->store) {
    case STORE__RAFT:
        if (!operation_is_read(operation) || operation_is_of_watch(operation)) return NULL;
        return weaker_read((Consistency)operation->consistency);
    case STORE__ABD:
    case STORE__ABD_SINGLE: return NULL;
    case STORE__QUORUM: return "the quorum store";
    case ANY_UNKNOWN(STORE): break;
    }
    REQUIRE(false);
}
