#include "tracer/audit/report/words.h"

#include "proto/support/text.h"

#include <inttypes.h>

#define TEXT_SHOWN_MAX 64
#define ITEMS_SHOWN_MAX 4

/* The middle goes, since appends differ at the end and keys at either. */
void words_put_shortened(struct buffer *out, struct bytes text,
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

void words_put_quoted(struct buffer *out, struct bytes text)
{
    buffer_put_u8(out, '"');
    words_put_shortened(out, text, text_put_escaped);
    buffer_put_u8(out, '"');
}

void words_put_digest(struct buffer *out, struct digest digest)
{
    buffer_printf(out, "#%08" PRIx64, digest.high >> 32);
}

static void put_items(struct buffer *out, const struct trace_item *items, size_t count)
{
    for (size_t i = 0; i < min_u64(count, ITEMS_SHOWN_MAX); i++) {
        buffer_put_string(out, i > 0 ? ", " : " ");
        words_put_quoted(out, items[i].key);
        if (items[i].has_value) buffer_put_string(out, " = ");
        if (items[i].has_value) words_put_digest(out, items[i].value);
        if (items[i].version != 0) buffer_printf(out, " at %" PRIu64, items[i].version);
    }
    if (count > ITEMS_SHOWN_MAX) buffer_printf(out, " and %zu more", count - ITEMS_SHOWN_MAX);
}

static void put_condition(struct buffer *out, const struct trace_request *request)
{
    switch (request->condition) {
    case CONDITION__ALWAYS: break;
    case CONDITION__IF_ABSENT: buffer_put_string(out, " if absent"); break;
    case CONDITION__IF_PRESENT: buffer_put_string(out, " if present"); break;
    case CONDITION__IF_VALUE:
        buffer_put_string(out, " if it is ");
        words_put_digest(out, request->expected_value);
        break;
    case CONDITION__IF_VERSION:
        buffer_printf(out, " if its version is %" PRIu64, request->expected_version);
        break;
    case ANY_UNKNOWN(CONDITION): REQUIRE(false);
    }
}

static void put_key(struct buffer *out, struct bytes key)
{
    buffer_put_u8(out, ' ');
    words_put_quoted(out, key);
}

void words_put_request(struct buffer *out, const struct trace_request *request)
{
    buffer_put_string(out, action_name(request->action));
    switch (request->action) {
    case ACTION__GET:
    case ACTION__DEL:
    case ACTION__LIST: put_key(out, request->key); break;
    case ACTION__PUT:
        put_key(out, request->key);
        buffer_put_string(out, " = ");
        words_put_digest(out, request->value);
        put_condition(out, request);
        break;
    case ACTION__INCR:
        put_key(out, request->key);
        buffer_printf(out, " by %" PRId64, request->delta);
        break;
    case ACTION__GET_MANY:
    case ACTION__PUT_MANY:
    case ACTION__DEL_MANY: put_items(out, request->items, request->item_count); break;
    case ACTION__TXN:
    case ACTION__READ_TXN:
    case ACTION__COMPACT:
    case ACTION__IMPORT:
    case ACTION__LEASE_GRANT:
    case ACTION__LEASE_RENEW:
    case ACTION__LEASE_REVOKE:
    case ACTION__LEASE_EXPIRE:
    case ACTION__LEASE_GET:
    case ACTION__LEASE_LIST:
    case ACTION__WATCH:
    case ACTION__WATCH_CANCEL:
    case ACTION__WATCH_PROGRESS: words_put_operands(out, request); break;
    case ANY_UNKNOWN(ACTION): REQUIRE(false);
    }
    if (request->after.size > 0) buffer_put_string(out, " after ");
    if (request->after.size > 0) words_put_quoted(out, request->after);
    if (request->consistency != CONSISTENCY__LINEARIZABLE)
        buffer_printf(out, " (%s)", consistency_name(request->consistency));
}

void words_put_reply(struct buffer *out, const struct trace_request *request,
                     const struct trace_reply *reply)
{
    bool has_steps = request != NULL && request->action == ACTION__TXN;
    bool repeats_lease = request != NULL && (request->action == ACTION__LEASE_GRANT ||
                                             request->action == ACTION__LEASE_RENEW);
    buffer_put_string(out, outcome_name(reply->outcome));
    if (reply->has_value) buffer_put_u8(out, ' ');
    if (reply->has_value) words_put_digest(out, reply->value);
    if (has_steps && reply->outcome == OUTCOME__OK) {
        buffer_printf(out, ", %" PRId64 " change%s", reply->number, reply->number == 1 ? "" : "s");
    } else if (reply->number != 0 && !repeats_lease) {
        buffer_printf(out, " %" PRId64, reply->number);
    }
    put_items(out, reply->items, reply->item_count);
    words_put_results(out, request, reply);
    if (reply->more) buffer_put_string(out, ", more follow");
    if (reply->version != 0) buffer_printf(out, ", version %" PRIu64, reply->version);
    if (reply->position != reply->version)
        buffer_printf(out, ", position %" PRIu64, reply->position);
    if (reply->revision != 0) buffer_printf(out, ", revision %" PRIu64, reply->revision);
}

void words_put_counter(struct buffer *out, uint64_t counter)
{
    buffer_printf(out, "%u.%" PRIu64, counter_incarnation(counter), counter_event(counter));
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
        if (message->peer_counter != 0) words_put_counter(out, message->peer_counter);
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

const char *words_role(Role role)
{
    switch (role) {
    case ROLE__FOLLOWER: return "follower";
    case ROLE__CANDIDATE: return "candidate";
    case ROLE__LEADER: return "leader";
    case ANY_UNKNOWN(ROLE): break;
    }
    REQUIRE(false);
}

void words_put_record(struct buffer *out, const struct record *record)
{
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
        words_put_request(out, &record->request);
        if (record->request.attempt > 0) buffer_printf(out, ", retry %u", record->request.attempt);
        break;
    case RECORD_REPLY:
        buffer_printf(out, "reply #%" PRIu64 ": ", record->reply.sequence);
        words_put_reply(out, NULL, &record->reply);
        break;
    case RECORD_EFFECT:
        buffer_printf(
            out, "effect of client %016" PRIx64 " #%" PRIu64 " on %s: %s, position %" PRIu64,
            record->effect.client, record->effect.sequence, store_name(record->effect.store),
            outcome_name(record->effect.outcome), record->effect.position);
        if (record->effect.revision != 0)
            buffer_printf(out, ", revision %" PRIu64, record->effect.revision);
        break;
    case RECORD_ROLE:
        buffer_printf(out, "%s in term %" PRIu64, words_role(record->role.role), record->role.term);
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
