#include "tracer/audit/report/describe.h"

#include "proto/support/text.h"
#include "tracer/audit/input/event_log.h"

#include <inttypes.h>

#define TEXT_SHOWN_MAX 64
#define ITEMS_SHOWN_MAX 4

/* The middle goes, since appends differ at the end and keys at either. */
static void put_shortened(struct buffer *out, struct bytes text,
                          void (*put)(struct buffer *, struct bytes))
{
    if (text.size <= TEXT_SHOWN_MAX) {
        put(out, text);
        return;
    }
    size_t head = TEXT_SHOWN_MAX / 3, tail = text.size - 2 * TEXT_SHOWN_MAX / 3;
    for (int i = 0; i < 3 && (text.data[head] & 0xc0) == 0x80; i++) head--;
    for (int i = 0; i < 3 && (text.data[tail] & 0xc0) == 0x80; i++) tail++;
    put(out, bytes_of(text.data, head));
    buffer_put_string(out, "...");
    put(out, bytes_of(text.data + tail, text.size - tail));
}

static void put_quoted(struct buffer *out, struct bytes text)
{
    buffer_put_u8(out, '"');
    put_shortened(out, text, text_put_escaped);
    buffer_put_u8(out, '"');
}

void describe_key(struct buffer *out, const struct history *history, uint32_t key)
{
    if (history->kind == HISTORY_OF_TRACE) {
        put_quoted(out, history->keys.texts[key]);
    } else {
        put_shortened(out, history->keys.texts[key], text_put_printable);
    }
}

static void put_digest(struct buffer *out, struct digest digest)
{
    buffer_printf(out, "#%08" PRIx64, digest.high >> 32);
}

static void put_items(struct buffer *out, const struct trace_item *items, size_t count)
{
    for (size_t i = 0; i < min_u64(count, ITEMS_SHOWN_MAX); i++) {
        buffer_put_string(out, i > 0 ? ", " : " ");
        put_quoted(out, items[i].key);
        if (items[i].has_value) buffer_put_string(out, " = ");
        if (items[i].has_value) put_digest(out, items[i].value);
        if (items[i].version != 0) buffer_printf(out, " at %" PRIu64, items[i].version);
    }
    if (count > ITEMS_SHOWN_MAX) buffer_printf(out, " and %zu more", count - ITEMS_SHOWN_MAX);
}

static void put_request(struct buffer *out, const struct trace_request *request)
{
    static const char *const conditions[] = {"", " if absent", " if present", " if it is ",
                                             " if its version is "};
    buffer_put_string(out, action_name(request->action));
    if (action_has_items(request->action)) {
        put_items(out, request->items, request->item_count);
    } else {
        buffer_put_u8(out, ' ');
        put_quoted(out, request->key);
    }
    if (request->action == ACTION__PUT) {
        buffer_put_string(out, " = ");
        put_digest(out, request->value);
        buffer_put_string(out, conditions[request->condition]);
        if (request->condition == CONDITION__IF_VALUE) put_digest(out, request->expected_value);
        if (request->condition == CONDITION__IF_VERSION)
            buffer_printf(out, "%" PRIu64, request->expected_version);
    }
    if (request->action == ACTION__INCR) buffer_printf(out, " by %" PRId64, request->delta);
    if (request->after.size > 0) buffer_put_string(out, " after ");
    if (request->after.size > 0) put_quoted(out, request->after);
    if (request->consistency != CONSISTENCY__LINEARIZABLE)
        buffer_printf(out, " (%s)", consistency_name(request->consistency));
}

static void put_reply(struct buffer *out, const struct trace_reply *reply)
{
    buffer_put_string(out, outcome_name(reply->outcome));
    if (reply->has_value) buffer_put_u8(out, ' ');
    if (reply->has_value) put_digest(out, reply->value);
    if (reply->number != 0) buffer_printf(out, " %" PRId64, reply->number);
    put_items(out, reply->items, reply->item_count);
    if (reply->more) buffer_put_string(out, ", more follow");
    if (reply->version != 0) buffer_printf(out, ", version %" PRIu64, reply->version);
    if (reply->position != reply->version)
        buffer_printf(out, ", position %" PRIu64, reply->position);
}

void describe_value(struct buffer *out, const struct history *history, struct value value)
{
    if (history->kind != HISTORY_OF_TRACE) {
        put_shortened(out, history->values.texts[value.low], text_put_printable);
    } else if (value_equal(value, (struct value){0})) {
        buffer_put_string(out, "nothing");
    } else {
        put_digest(out, (struct digest){.high = value.high, .low = value.low});
    }
}

void describe_request(struct buffer *out, const struct history *history,
                      const struct operation *operation)
{
    if (history->kind == HISTORY_OF_TRACE) {
        struct trace_request request = history_request(history, operation);
        put_request(out, &request);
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
    static const char *const names[] = {"pending", "completed", "refused", "skipped"};
    return operation->is_given ? "given" : names[operation->state];
}

void describe_result(struct buffer *out, const struct history *history,
                     const struct operation *operation)
{
    if (operation->state != OPERATION_COMPLETED) {
        buffer_put_string(out, operation->is_echo ? "applied" : operation_state_name(operation));
        if (operation->has_position) buffer_printf(out, ", position %" PRIu64, operation->position);
    } else if (history->kind == HISTORY_OF_TRACE) {
        struct trace_reply reply = history_reply(history, operation);
        put_reply(out, &reply);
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
        put_shortened(out, history->processes.texts[operation->client], text_put_escaped);
    }
}

void describe_counter(struct buffer *out, uint64_t counter)
{
    buffer_printf(out, "%u.%" PRIu64, counter_incarnation(counter), counter_event(counter));
}

static void put_event(struct buffer *out, const struct history *history, struct stamp at)
{
    const struct axis *axis = &history->spacetime.axes[at.axis];
    buffer_printf(out, "replica %u at event ", axis->replica);
    describe_counter(out, axis_counter(axis, at.tick));
}

void describe_place(struct buffer *out, const struct history *history,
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
    buffer_printf(out, " #%" PRIu64 ", received by ", operation->sequence);
    put_event(out, history, operation->entry);
    if (operation->responded == NONE) return;
    buffer_put_string(out, ", answered by ");
    put_event(out, history, history->spacetime.moments[operation->responded].at);
}

static void put_message(struct buffer *out, const struct record *record)
{
    static const char *const topics[] = {"operation",      "election", "replication",
                                         "read index",     "forward",  "register query",
                                         "register store", "catch-up"};
    const struct trace_message *message = &record->message;
    buffer_put_string(out, record->kind == RECORD_SEND ? "send to " : "receive from ");
    if (message->peer <= REPLICA_ID_MAX) {
        buffer_printf(out, "replica %" PRIu64, message->peer);
        if (message->peer_counter != 0) buffer_put_string(out, " event ");
        if (message->peer_counter != 0) describe_counter(out, message->peer_counter);
    } else {
        buffer_printf(out, "client %016" PRIx64, message->peer);
        if (message->peer_counter != 0)
            buffer_printf(out, " event %" PRIu64, message->peer_counter);
    }
    size_t named = 0;
    for (size_t i = 0; i < COUNT_OF(topics); i++) {
        if (message->topics >> i & 1)
            buffer_printf(out, "%s%s", named++ > 0 ? ", " : " (", topics[i]);
    }
    if (named > 0) buffer_put_u8(out, ')');
}

void describe_record(struct buffer *out, const struct record *record)
{
    static const char *const roles[] = {"follower", "candidate", "leader"};
    switch (record->kind) {
    case RECORD_CONTEXT: break;
    case RECORD_START:
        buffer_put_string(out, record->start.restored ? "start from a backup" : "start");
        break;
    case RECORD_STOP: buffer_put_string(out, "stop"); break;
    case RECORD_SEND:
    case RECORD_RECEIVE: put_message(out, record); break;
    case RECORD_REQUEST:
        buffer_printf(out, "request #%" PRIu64 " on %s: ", record->request.sequence,
                      store_name(record->request.store));
        put_request(out, &record->request);
        if (record->request.attempt > 0) buffer_printf(out, ", retry %u", record->request.attempt);
        break;
    case RECORD_REPLY:
        buffer_printf(out, "reply #%" PRIu64 ": ", record->reply.sequence);
        put_reply(out, &record->reply);
        break;
    case RECORD_EFFECT:
        buffer_printf(
            out, "effect of client %016" PRIx64 " #%" PRIu64 " on %s: %s, position %" PRIu64,
            record->effect.client, record->effect.sequence, store_name(record->effect.store),
            outcome_name(record->effect.outcome), record->effect.position);
        break;
    case RECORD_ROLE:
        buffer_printf(out, "%s in term %" PRIu64, roles[record->role.role], record->role.term);
        if (record->role.leader != 0)
            buffer_printf(out, ", led by replica %u", record->role.leader);
        break;
    case RECORD_TRACK:
        buffer_put_string(out, "tracks replicas");
        for (size_t i = 0; i < record->clock.width; i++)
            buffer_printf(out, " %u", record->clock.replicas[i]);
        break;
    case RECORD_CLIENT_EVENTS:
        buffer_printf(out, "events of client %016" PRIx64, record->client_events.client);
        break;
    case RECORD_GAP:
        buffer_printf(out, "gap: %" PRIu64 " blocks from %" PRIu64 " of incarnation %u",
                      record->gap.block_count, record->gap.first_block, record->gap.incarnation);
        break;
    }
}

const char *operation_weaker_guarantee(const struct history *history,
                                       const struct operation *operation)
{
    if (history->kind != HISTORY_OF_TRACE) return NULL;
    if (operation->store == STORE__QUORUM) return "the quorum store";
    if (operation->store != STORE__RAFT || !operation_is_read(operation)) return NULL;
    if (operation->consistency == CONSISTENCY__LEASE) return "a lease read";
    return operation->consistency == CONSISTENCY__STALE ? "a stale read" : NULL;
}
