/* Raft's keyspace as operation.proto defines it. A result says something of the state: that a
 * key is present, or has some version or value. The `expect_` functions hold that against the
 * model. In a mid-life trace a key starts unknown, and the first result that shows it is
 * believed. */
#include "tracer/audit/check/model/key_order_internal.h"
#include "tracer/audit/check/model/model.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

enum { KNOWS_PRESENCE = 1, KNOWS_VERSION = 2, KNOWS_VALUE = 4, KNOWS_TYPE = 8, KNOWS_ALL = 15 };

struct slot {
    struct value value;
    uint64_t version;
    uint32_t writer;
    uint32_t epoch; /* What was learnt in an earlier one is forgotten. */
    uint8_t knows;
    bool is_present, is_integer;
};

struct keyspace {
    const struct history *history;
    struct slot *slots;
    struct key_order *present; /* NULL until a list needs it. */
    uint32_t epoch;
    bool may_miss_writes;
    uint64_t position;

    /* Of the step in hand. */
    const struct operation *operation;
    bool has_reply; /* If not, only the outcome and the number are known, from its effect. */
    struct fault *fault;
};

struct value value_of_integer(int64_t number)
{
    char text[24];
    snprintf(text, sizeof text, "%" PRId64, number);
    return value_of_digest(digest_of(bytes_of_string(text)));
}

struct keyspace *keyspace_create(const struct history *history)
{
    struct keyspace *keyspace = allocate_zeroed(1, sizeof *keyspace);
    keyspace->history = history;
    keyspace->slots = allocate_zeroed(history->keys.count, sizeof *keyspace->slots);
    keyspace->epoch = 1;
    keyspace->may_miss_writes = history->trace.is_mid_life;
    return keyspace;
}

void keyspace_destroy(struct keyspace *keyspace)
{
    if (keyspace == NULL) return;
    key_order_destroy(keyspace->present);
    free(keyspace->slots);
    free(keyspace);
}

static void set_presence(struct keyspace *keyspace, struct slot *slot, bool is_present)
{
    slot->is_present = is_present;
    if (!is_present) slot->version = 0;
    slot->knows |= is_present ? KNOWS_PRESENCE : KNOWS_ALL;
    if (keyspace->present != NULL)
        key_order_set(keyspace->present, (uint32_t)(slot - keyspace->slots), is_present);
}

static struct slot *look_up(struct keyspace *keyspace, uint32_t key)
{
    REQUIRE(key < keyspace->history->keys.count);
    struct slot *slot = &keyspace->slots[key];
    if (slot->epoch != keyspace->epoch) {
        set_presence(keyspace, slot, false);
        slot->epoch = keyspace->epoch;
        slot->writer = NONE;
        if (keyspace->history->trace.is_mid_life) slot->knows = 0;
    }
    keyspace->fault->key = key;
    keyspace->fault->writer = slot->writer;
    return slot;
}

static struct slot *look_up_item(struct keyspace *keyspace, const struct trace_item *item)
{
    return look_up(keyspace, names_number(&keyspace->history->keys, item->key));
}

static bool require(struct keyspace *keyspace, bool condition, const char *aspect)
{
    if (!condition) keyspace->fault->aspect = aspect;
    return condition;
}

static bool expect_presence(struct keyspace *keyspace, struct slot *slot, bool is_present)
{
    if (!(slot->knows & KNOWS_PRESENCE)) set_presence(keyspace, slot, is_present);
    return require(keyspace, slot->is_present == is_present, "outcome");
}

static bool expect_version(struct keyspace *keyspace, struct slot *slot, uint64_t version)
{
    if (!expect_presence(keyspace, slot, version != 0)) return require(keyspace, false, "version");
    if (!(slot->knows & KNOWS_VERSION)) slot->version = version;
    slot->knows |= KNOWS_VERSION;
    return require(keyspace, slot->version == version, "version");
}

static bool expect_value(struct keyspace *keyspace, struct slot *slot, struct value value)
{
    if (!expect_presence(keyspace, slot, true)) return false;
    if (!(slot->knows & KNOWS_VALUE)) slot->value = value;
    slot->knows |= KNOWS_VALUE;
    return require(keyspace, value_equal(slot->value, value), "value");
}

/* The reply gives the key's version after the operation. */
static bool expect_reported_version(struct keyspace *keyspace, struct slot *slot)
{
    return !keyspace->has_reply || expect_version(keyspace, slot, keyspace->operation->version);
}

static void write_slot(struct keyspace *keyspace, struct slot *slot, struct value value,
                       bool is_integer)
{
    set_presence(keyspace, slot, true);
    slot->value = value;
    slot->is_integer = is_integer;
    slot->version = keyspace->operation->position;
    slot->knows = KNOWS_ALL;
    slot->writer = history_number(keyspace->history, keyspace->operation);
}

static void erase_slot(struct keyspace *keyspace, struct slot *slot)
{
    set_presence(keyspace, slot, false);
    slot->writer = history_number(keyspace->history, keyspace->operation);
}

static bool expect_found(struct keyspace *keyspace, struct slot *slot)
{
    bool found = keyspace->operation->outcome == OUTCOME__OK;
    return (found || keyspace->operation->outcome == OUTCOME__NOT_FOUND) &&
           expect_presence(keyspace, slot, found);
}

static bool step_get(struct keyspace *keyspace, const struct operation *get)
{
    struct slot *slot = look_up(keyspace, get->key);
    return expect_found(keyspace, slot) && expect_reported_version(keyspace, slot) &&
           require(keyspace, get->has_value == slot->is_present, "value") &&
           (!get->has_value || expect_value(keyspace, slot, get->value));
}

static bool expect_condition(struct keyspace *keyspace, struct slot *slot, bool is_met)
{
    const struct operation_details *details =
        history_details(keyspace->history, keyspace->operation);
    switch ((Condition)keyspace->operation->condition) {
    case CONDITION__ALWAYS: return is_met;
    case CONDITION__IF_ABSENT: return expect_presence(keyspace, slot, !is_met);
    case CONDITION__IF_PRESENT: return expect_presence(keyspace, slot, is_met);
    case CONDITION__IF_VALUE:
        if (is_met) return expect_value(keyspace, slot, details->expected);
        return !(slot->knows & KNOWS_VALUE) || !slot->is_present ||
               !value_equal(slot->value, details->expected);
    case CONDITION__IF_VERSION:
        if (is_met) return expect_version(keyspace, slot, details->expected_version);
        return !(slot->knows & KNOWS_VERSION) || slot->version != details->expected_version;
    case ANY_UNKNOWN(CONDITION): break;
    }
    REQUIRE(false);
}

static bool step_put(struct keyspace *keyspace, const struct operation *put)
{
    struct slot *slot = look_up(keyspace, put->key);
    bool is_met = put->outcome == OUTCOME__OK;
    if (put->return_previous && keyspace->has_reply) {
        struct value previous = history_details(keyspace->history, put)->previous;
        if (!(put->has_value ? expect_value(keyspace, slot, previous)
                             : expect_presence(keyspace, slot, false)))
            return require(keyspace, false, "previous value");
    }
    if (!is_met && !expect_reported_version(keyspace, slot)) return false;
    if (!(is_met || put->outcome == OUTCOME__MISMATCH) || !expect_condition(keyspace, slot, is_met))
        return require(keyspace, false, "outcome");
    if (is_met) write_slot(keyspace, slot, put->value, put->is_integer);
    return expect_reported_version(keyspace, slot);
}

static bool step_del(struct keyspace *keyspace, const struct operation *del)
{
    struct slot *slot = look_up(keyspace, del->key);
    if (!expect_found(keyspace, slot)) return false;
    if (slot->is_present) erase_slot(keyspace, slot);
    return expect_reported_version(keyspace, slot);
}

static bool expect_integer(struct keyspace *keyspace, struct slot *slot, int64_t number)
{
    return (number == 0 && !slot->is_present) ||
           expect_value(keyspace, slot, value_of_integer(number)) ||
           require(keyspace, false, "number");
}

static bool step_incr(struct keyspace *keyspace, const struct operation *incr)
{
    struct slot *slot = look_up(keyspace, incr->key);
    const struct operation_details *details = history_details(keyspace->history, incr);
    int64_t other;
    bool ok = false;
    switch ((Outcome)incr->outcome) {
    case OUTCOME__OK:
        ok = require(keyspace, !__builtin_sub_overflow(details->number, details->delta, &other),
                     "number") &&
             expect_integer(keyspace, slot, other);
        if (ok) write_slot(keyspace, slot, value_of_integer(details->number), true);
        break;
    case OUTCOME__OUT_OF_RANGE:
        ok = __builtin_add_overflow(details->number, details->delta, &other) &&
             expect_integer(keyspace, slot, details->number);
        break;
    case OUTCOME__NOT_INTEGER:
        /* A digest cannot show this, so the recorder notes it beside each value written. */
        ok = expect_presence(keyspace, slot, true) &&
             !((slot->knows & KNOWS_TYPE) && slot->is_integer);
        break;
    case OUTCOME__NOT_FOUND:
    case OUTCOME__MISMATCH:
    case OUTCOME__INVALID:
    case OUTCOME__UNAVAILABLE:
    case OUTCOME__BUSY:
    case OUTCOME__FULL:
    case OUTCOME__DENIED:
    case OUTCOME__UNKNOWN:
    case ANY_UNKNOWN(OUTCOME): break;
    }
    return ok && expect_reported_version(keyspace, slot);
}

static bool step_get_many(struct keyspace *keyspace, const struct operation_details *details)
{
    if (!require(keyspace, details->found_count == details->item_count, "number of items"))
        return false;
    for (size_t i = 0; i < details->item_count; i++) {
        const struct trace_item *found = &details->found[i];
        struct slot *slot = look_up_item(keyspace, &details->items[i]);
        bool is_its_key = found->key.size == 0 || bytes_equal(found->key, details->items[i].key);
        if (!require(keyspace, is_its_key, "key") ||
            !expect_version(keyspace, slot, found->version))
            return false;
        struct digest value = found->has_value ? found->value : digest_of(bytes_of_string(""));
        if (slot->is_present ? !expect_value(keyspace, slot, value_of_digest(value))
                             : !require(keyspace, !found->has_value, "value"))
            return false;
    }
    return true;
}

static bool step_put_many(struct keyspace *keyspace, const struct operation_details *details)
{
    for (size_t i = 0; i < details->item_count; i++) {
        const struct trace_item *item = &details->items[i];
        struct slot *slot = look_up_item(keyspace, item);
        write_slot(keyspace, slot, value_of_digest(item->value), item->value.is_integer);
        if (!expect_reported_version(keyspace, slot)) return false;
    }
    return true;
}

static bool step_del_many(struct keyspace *keyspace, const struct operation_details *details)
{
    int64_t at_least = 0, at_most = 0;
    for (size_t i = 0; i < details->item_count; i++) {
        struct slot *slot = look_up_item(keyspace, &details->items[i]);
        bool may_be_present = slot->is_present || !(slot->knows & KNOWS_PRESENCE);
        at_least += slot->is_present;
        at_most += may_be_present;
        if (may_be_present) erase_slot(keyspace, slot);
    }
    return require(keyspace, at_least <= details->number && details->number <= at_most, "count");
}

/* The first key known to be present that the list covers and that sorts after `after`, or NONE. */
static uint32_t next_listed(struct keyspace *keyspace, struct bytes prefix, struct bytes after)
{
    for (;;) {
        uint32_t key = key_order_next(keyspace->present, prefix, after);
        if (key == NONE || look_up(keyspace, key)->is_present) return key;
    }
}

static bool step_list(struct keyspace *keyspace, const struct operation_details *details)
{
    const struct history *history = keyspace->history;
    if (keyspace->present == NULL) {
        keyspace->present = key_order_create(&history->keys);
        for (uint32_t key = 0; key < history->keys.count; key++)
            key_order_set(keyspace->present, key, keyspace->slots[key].is_present);
    }
    if (!require(keyspace, details->found_count <= details->limit, "number of items")) return false;
    struct bytes prefix = history->keys.texts[keyspace->operation->key], after = details->after;
    for (size_t i = 0; i < details->found_count; i++) {
        const struct trace_item *found = &details->found[i];
        struct slot *slot = look_up_item(keyspace, found);
        if (!expect_presence(keyspace, slot, true)) return require(keyspace, false, "keys");
        if (!expect_version(keyspace, slot, found->version)) return false;
        if (next_listed(keyspace, prefix, after) != slot - keyspace->slots)
            return require(keyspace, false, "keys");
        after = found->key;
    }
    bool has_more = next_listed(keyspace, prefix, after) != NONE;
    if (!details->more) return require(keyspace, !has_more, "keys");
    return require(keyspace, details->found_count > 0 && (has_more || history->trace.is_mid_life),
                   "end of the page");
}

/* Until a log entry of the window is reached, unseen writes may lie between any two positions. */
static void allow_for_unseen_writes(struct keyspace *keyspace, const struct operation *operation)
{
    if (operation->position != keyspace->position) keyspace->epoch++;
    if (operation->position > keyspace->history->given_through && operation_is_logged(operation))
        keyspace->may_miss_writes = false;
}

bool keyspace_step(struct keyspace *keyspace, uint32_t operation, struct fault *fault)
{
    const struct operation *step = &keyspace->history->operations[operation];
    REQUIRE(history_is_keyspace(keyspace->history, step->store));
    REQUIRE(step->has_position && step->position >= keyspace->position);
    keyspace->operation = step;
    keyspace->has_reply = step->state == OPERATION_COMPLETED;
    keyspace->fault = fault;
    *fault = (struct fault){step->key, NONE, "outcome"};
    if (keyspace->may_miss_writes) allow_for_unseen_writes(keyspace, step);
    keyspace->position = step->position;

    const struct operation_details *details = history_details(keyspace->history, step);
    bool is_ok = step->outcome == OUTCOME__OK;
    switch ((Action)step->action) {
    case ACTION__GET: return step_get(keyspace, step);
    case ACTION__PUT: return step_put(keyspace, step);
    case ACTION__DEL: return step_del(keyspace, step);
    case ACTION__INCR: return step_incr(keyspace, step);
    case ACTION__LIST: return is_ok && step_list(keyspace, details);
    case ACTION__GET_MANY: return is_ok && step_get_many(keyspace, details);
    case ACTION__PUT_MANY: return is_ok && step_put_many(keyspace, details);
    case ACTION__DEL_MANY: return is_ok && step_del_many(keyspace, details);
    case ANY_UNKNOWN(ACTION): break;
    }
    REQUIRE(false);
}
