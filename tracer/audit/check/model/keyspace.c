/* Raft's keyspace as operation.proto defines it. A result says something of the state: that a
 * key is present, or has some version or value. The `expect_` functions hold that against the
 * model. In a mid-life trace a key starts unknown, and the first result that shows it is
 * believed. */
#include "tracer/audit/check/model/replay_internal.h"

#include <inttypes.h>
#include <stdio.h>

static struct digest digest_of_integer(int64_t number)
{
    char text[24];
    snprintf(text, sizeof text, "%" PRId64, number);
    return digest_of(bytes_of_string(text));
}

struct value value_of_integer(int64_t number)
{
    return value_of_digest(digest_of_integer(number));
}

/* A key that is not present after a blind delete may have been before it. */
static struct key_state *state_of(struct step *step, struct bytes key)
{
    struct key_state *state = look_up_key(step, key);
    if (!step->keys->is_past || state->is_present ||
        position_before(step) >= step->timeline->at.blind_position)
        return state;
    step->spare = (struct key_state){0};
    return &step->spare;
}

static bool expect_presence(struct step *step, struct key_state *state, bool is_present)
{
    learn_presence(step, state, is_present);
    return require(step, state->is_present == is_present, "outcome");
}

static bool expect_version(struct step *step, struct key_state *state, uint64_t version)
{
    if (!expect_presence(step, state, version != 0)) return require(step, false, "version");
    if (!(state->knows & KNOWS_VERSION)) state->version = version;
    state->knows |= KNOWS_VERSION;
    return require(step, state->version == version, "version");
}

static bool expect_value(struct step *step, struct key_state *state, struct value value)
{
    if (!expect_presence(step, state, true)) return false;
    if (!(state->knows & KNOWS_VALUE)) state->value = value;
    state->knows |= KNOWS_VALUE;
    return require(step, value_equal(state->value, value), "value");
}

/* The reply gives the key's version after the operation. */
static bool expect_reported_version(struct step *step, struct key_state *state)
{
    return !step->has_reply || expect_version(step, state, step->reply->version);
}

/* The key keeps the lease of `kept`, or else loses its own. */
static struct key_state *write_value(struct step *step, struct bytes key, struct digest value,
                                     const struct key_state *kept)
{
    struct key_state written = {.value = value_of_digest(value),
                                .is_integer = value.is_integer,
                                .knows = KNOWS_VALUE | KNOWS_TYPE};
    if (kept == NULL || kept->knows & KNOWS_LEASE) written.knows |= KNOWS_LEASE;
    if (kept != NULL) written.lease = kept->lease;
    return write_key(step, key, written);
}

static bool expect_found(struct step *step, struct key_state *state)
{
    bool found = step->reply->outcome == OUTCOME__OK;
    return (found || step->reply->outcome == OUTCOME__NOT_FOUND) &&
           expect_presence(step, state, found);
}

static bool step_get(struct step *step, const struct trace_request *request,
                     const struct trace_reply *reply)
{
    struct key_state *state = state_of(step, request->key);
    return expect_found(step, state) && expect_reported_version(step, state) &&
           require(step, reply->has_value == state->is_present, "value") &&
           (!reply->has_value || expect_value(step, state, value_of_digest(reply->value)));
}

static bool expect_condition(struct step *step, struct key_state *state, bool is_met)
{
    const struct trace_request *request = step->request;
    struct value expected = value_of_digest(request->expected_value);
    switch (request->condition) {
    case CONDITION__ALWAYS: return is_met;
    case CONDITION__IF_ABSENT: return expect_presence(step, state, !is_met);
    case CONDITION__IF_PRESENT: return expect_presence(step, state, is_met);
    case CONDITION__IF_VALUE:
        if (is_met) return expect_value(step, state, expected);
        return !(state->knows & KNOWS_VALUE) || !state->is_present ||
               !value_equal(state->value, expected);
    case CONDITION__IF_VERSION:
        if (is_met) return expect_version(step, state, request->expected_version);
        return !(state->knows & KNOWS_VERSION) || state->version != request->expected_version;
    case ANY_UNKNOWN(CONDITION): break;
    }
    REQUIRE(false);
}

static bool step_put(struct step *step, const struct trace_request *request,
                     const struct trace_reply *reply)
{
    struct key_state *state = state_of(step, request->key);
    bool is_met = reply->outcome == OUTCOME__OK;
    if (request->return_previous && step->has_reply) {
        struct value previous = value_of_digest(reply->value);
        if (!(reply->has_value ? expect_value(step, state, previous)
                               : expect_presence(step, state, false)))
            return require(step, false, "previous value");
    }
    if (!is_met && !expect_reported_version(step, state)) return false;
    if (!(is_met || reply->outcome == OUTCOME__MISMATCH) || !expect_condition(step, state, is_met))
        return require(step, false, "outcome");
    if (is_met) state = write_value(step, request->key, request->value, NULL);
    return expect_reported_version(step, state);
}

static bool step_del(struct step *step, const struct trace_request *request)
{
    struct key_state *state = state_of(step, request->key);
    if (!expect_found(step, state)) return false;
    if (state->is_present) state = erase_key(step, request->key);
    return expect_reported_version(step, state);
}

static bool expect_integer(struct step *step, struct key_state *state, int64_t number)
{
    return (number == 0 && !state->is_present) ||
           expect_value(step, state, value_of_integer(number)) || require(step, false, "number");
}

static bool step_incr(struct step *step, const struct trace_request *request,
                      const struct trace_reply *reply)
{
    struct key_state *state = state_of(step, request->key);
    int64_t other;
    bool ok = false;
    switch (reply->outcome) {
    case OUTCOME__OK:
        ok = require(step, !__builtin_sub_overflow(reply->number, request->delta, &other),
                     "number") &&
             expect_integer(step, state, other);
        if (ok) state = write_value(step, request->key, digest_of_integer(reply->number), state);
        break;
    case OUTCOME__OUT_OF_RANGE:
        ok = __builtin_add_overflow(reply->number, request->delta, &other) &&
             expect_integer(step, state, reply->number);
        break;
    case OUTCOME__NOT_INTEGER:
        /* A digest cannot show this, so the recorder notes it beside each value written. */
        ok = expect_presence(step, state, true) &&
             !((state->knows & KNOWS_TYPE) && state->is_integer);
        break;
    case OUTCOME__NOT_FOUND:
    case OUTCOME__MISMATCH:
    case OUTCOME__INVALID:
    case OUTCOME__UNAVAILABLE:
    case OUTCOME__BUSY:
    case OUTCOME__FULL:
    case OUTCOME__DENIED:
    case OUTCOME__UNKNOWN:
    case OUTCOME__COMPACTED:
    case OUTCOME__FUTURE_REVISION:
    case OUTCOME__LEASE_NOT_FOUND:
    case OUTCOME__LEASE_EXISTS:
    case ANY_UNKNOWN(OUTCOME): break;
    }
    return ok && expect_reported_version(step, state);
}

static bool step_get_many(struct step *step, const struct trace_request *request,
                          const struct trace_reply *reply)
{
    if (!require(step, reply->item_count == request->item_count, "number of items")) return false;
    for (size_t i = 0; i < request->item_count; i++) {
        const struct trace_item *found = &reply->items[i];
        struct key_state *state = state_of(step, request->items[i].key);
        bool is_its_key = found->key.size == 0 || bytes_equal(found->key, request->items[i].key);
        if (!require(step, is_its_key, "key") || !expect_version(step, state, found->version))
            return false;
        struct digest value = found->has_value ? found->value : digest_of(bytes_of_string(""));
        if (state->is_present ? !expect_value(step, state, value_of_digest(value))
                              : !require(step, !found->has_value, "value"))
            return false;
    }
    return true;
}

static bool step_put_many(struct step *step, const struct trace_request *request)
{
    for (size_t i = 0; i < request->item_count; i++) {
        const struct trace_item *item = &request->items[i];
        state_of(step, item->key);
        if (!expect_reported_version(step, write_value(step, item->key, item->value, NULL)))
            return false;
    }
    return true;
}

static bool step_del_many(struct step *step, const struct trace_request *request,
                          const struct trace_reply *reply)
{
    int64_t at_least = 0, at_most = 0;
    for (size_t i = 0; i < request->item_count; i++) {
        struct key_state *state = state_of(step, request->items[i].key);
        bool may_be_present = state->is_present || !(state->knows & KNOWS_PRESENCE);
        at_least += state->is_present;
        at_most += may_be_present;
        if (may_be_present && !state->is_present && reply->number > 0) erase_unknown_keys(step);
        if (may_be_present) erase_key(step, request->items[i].key);
    }
    return require(step, at_least <= reply->number && reply->number <= at_most, "count");
}

/* The store's own answer may be a key that the blind end of a lease has put in doubt. */
static bool next_present(struct step *step, struct bytes prefix, struct bytes after,
                         struct bytes *key)
{
    struct buffer *cursor = &step->timeline->cursor;
    while (step->keys->next_present(step->keys, prefix, after, key)) {
        if (step->timeline->at.blind_revokes == 0) return true;
        cursor->size = 0;
        buffer_put(cursor, *key);
        *key = after = buffer_bytes(cursor);
        if (look_up_key(step, *key)->is_present) return true;
    }
    return false;
}

static bool step_list(struct step *step, const struct trace_request *request,
                      const struct trace_reply *reply)
{
    struct key_store *keys = step->keys;
    if (!require(step, reply->item_count <= request->limit, "number of items")) return false;
    struct bytes prefix = request->key, after = request->after, next;
    for (size_t i = 0; i < reply->item_count; i++) {
        const struct trace_item *found = &reply->items[i];
        struct key_state *state = state_of(step, found->key);
        if (!expect_presence(step, state, true)) return require(step, false, "keys");
        if (!expect_version(step, state, found->version)) return false;
        if (!bytes_start_with(found->key, prefix) || bytes_compare(found->key, after) <= 0 ||
            (next_present(step, prefix, after, &next) && bytes_compare(next, found->key) < 0))
            return require(step, false, "keys");
        after = found->key;
    }
    bool has_more = next_present(step, prefix, after, &next);
    if (!reply->more) return require(step, !has_more, "keys");
    return require(step, reply->item_count > 0 && (has_more || keys->may_lack_keys),
                   "end of the page");
}

/* In mid-life, and for a result that comes late, the reply tells the revision before it. */
static bool step_detailed(struct step *step, bool (*check)(struct step *step))
{
    struct timeline *timeline = step->timeline;
    const struct trace_reply *reply = step->reply;
    Action action = step->request->action;
    arena_reset(&timeline->arena);
    if (!detail_read_operands(action, step->request->detail, &timeline->arena, &step->operands) ||
        !detail_read_results(reply->detail, &timeline->arena, &step->results))
        return require(step, false, "record");
    bool changes =
        reply->outcome == OUTCOME__OK && reply->number > 0 &&
        (action == ACTION__TXN || action == ACTION__LEASE_REVOKE || action == ACTION__LEASE_EXPIRE);
    if (!require(step, reply->revision > changes && reply->revision <= REVISION_MASK, "revision"))
        return false;
    step->base = reply->revision - changes;
    if (step->keys->is_past) {
        uint64_t known = timeline_revision_at(timeline, position_before(step));
        if (known != 0) {
            step->base = known;
        } else if (position_before(step) < timeline->at.base_position ||
                   timeline->at.lacks_revision) {
            return take_as_given(step);
        } else {
            step->keys->lacks_past = true;
            return true;
        }
    } else {
        if (timeline->at.lacks_revision)
            timeline_set_base(timeline, step->base, position_before(step));
        step->base = timeline->at.revision;
        step->revision = step->base + 1;
    }
    return check(step);
}

static bool step_action(struct step *step, const struct trace_request *request,
                        const struct trace_reply *reply)
{
    bool is_ok = reply->outcome == OUTCOME__OK;
    switch (request->action) {
    case ACTION__GET: return step_get(step, request, reply);
    case ACTION__PUT: return step_put(step, request, reply);
    case ACTION__DEL: return step_del(step, request);
    case ACTION__INCR: return step_incr(step, request, reply);
    case ACTION__LIST: return is_ok && step_list(step, request, reply);
    case ACTION__GET_MANY: return is_ok && step_get_many(step, request, reply);
    case ACTION__PUT_MANY: return is_ok && step_put_many(step, request);
    case ACTION__DEL_MANY: return is_ok && step_del_many(step, request, reply);
    case ACTION__TXN:
    case ACTION__READ_TXN: return step_detailed(step, step_transaction);
    case ACTION__COMPACT: return step_detailed(step, step_compact);
    case ACTION__IMPORT: return step_import(step);
    case ACTION__LEASE_GRANT:
    case ACTION__LEASE_RENEW:
    case ACTION__LEASE_REVOKE:
    case ACTION__LEASE_EXPIRE:
    case ACTION__LEASE_GET:
    case ACTION__LEASE_LIST: return step_detailed(step, step_lease);
    case ACTION__WATCH:
    case ACTION__WATCH_CANCEL:
    case ACTION__WATCH_PROGRESS: return require(step, false, "action");
    case ANY_UNKNOWN(ACTION): break;
    }
    REQUIRE(false);
}

const char *keyspace_apply(struct key_store *keys, const struct trace_request *request,
                           const struct trace_reply *reply, bool has_reply)
{
    REQUIRE(keys->timeline != NULL);
    /* Not cleared as a whole, since most operations use little of it. */
    struct step step;
    step.keys = keys;
    step.timeline = keys->timeline;
    step.request = request;
    step.reply = reply;
    step.has_reply = has_reply;
    step.aspect = "outcome";
    step.index = 0;
    step.has_changed = false;
    step.untidy_lease = 0;
    keys->is_partial = keys->lacks_past = false;
    keys->explanation.message[0] = '\0';
    begin_revision(&step);
    if (!check_not_shut_out(&step) || !step_action(&step, request, reply) || !end_revision(&step))
        return step.aspect;
    if (step.untidy_lease != 0) lease_tidy(&step);
    return NULL;
}

bool keyspace_reply_shows_state(const struct trace_request *request, Outcome outcome)
{
    switch (request->action) {
    case ACTION__GET:
    case ACTION__LIST:
    case ACTION__GET_MANY:
    case ACTION__TXN:
    case ACTION__READ_TXN:
    case ACTION__COMPACT:
    case ACTION__LEASE_GRANT:
    case ACTION__LEASE_RENEW:
    case ACTION__LEASE_REVOKE:
    case ACTION__LEASE_EXPIRE:
    case ACTION__LEASE_GET:
    case ACTION__LEASE_LIST: return true;
    case ACTION__PUT:
    case ACTION__INCR: return request->return_previous || outcome != OUTCOME__OK;
    case ACTION__DEL:
    case ACTION__PUT_MANY:
    case ACTION__DEL_MANY:
    case ACTION__IMPORT:
    case ACTION__WATCH:
    case ACTION__WATCH_CANCEL:
    case ACTION__WATCH_PROGRESS: return false;
    case ANY_UNKNOWN(ACTION): break;
    }
    REQUIRE(false);
}
