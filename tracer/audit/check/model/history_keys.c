/* The keyspace of a history, whose keys are all known and numbered beforehand. */
#include "tracer/audit/check/model/key_order_internal.h"
#include "tracer/audit/check/model/model.h"

#include <inttypes.h>
#include <stdlib.h>

struct slot {
    struct key_state state;
    uint32_t writer;
    uint32_t epoch; /* What was learnt in an earlier one is forgotten. */
};

struct keyspace {
    struct key_store keys;
    const struct history *history;
    struct slot *slots;
    struct key_order *candidates; /* Includes all that are present. NULL until a list needs it. */
    uint32_t epoch;
    bool may_miss_writes;
    uint64_t position;
    struct timeline timeline;
    size_t partial_count;
    struct key_state unnamed; /* For a key that no request or result names. */

    /* Of the step in hand. */
    const struct operation *operation;
    struct fault *fault;
};

static struct key_state *look_up_number(struct keyspace *keyspace, uint32_t key)
{
    REQUIRE(key < keyspace->history->keys.count);
    struct slot *slot = &keyspace->slots[key];
    if (slot->epoch != keyspace->epoch)
        *slot = (struct slot){.state.knows = keyspace->keys.may_lack_keys ? 0 : KNOWS_ALL,
                              .writer = NONE,
                              .epoch = keyspace->epoch};
    keyspace->fault->key = key;
    keyspace->fault->writer = slot->writer;
    return &slot->state;
}

static struct key_state *look_up(struct key_store *keys, struct bytes text)
{
    struct keyspace *keyspace = CONTAINER_OF(keys, struct keyspace, keys);
    const struct names *names = &keyspace->history->keys;
    uint32_t key = keyspace->operation->key;
    if (text.data != names->texts[key].data || text.size != names->texts[key].size)
        key = names_number(names, text);
    if (key == NONE) {
        keyspace->unnamed = (struct key_state){.knows = keys->may_lack_keys ? 0 : KNOWS_ALL};
        keyspace->fault->key = keyspace->fault->writer = NONE;
        return &keyspace->unnamed;
    }
    if (keyspace->candidates != NULL) key_order_set(keyspace->candidates, key, true);
    return look_up_number(keyspace, key);
}

static struct key_state *edit(struct key_store *keys)
{
    struct keyspace *keyspace = CONTAINER_OF(keys, struct keyspace, keys);
    if (keyspace->fault->key == NONE) return &keyspace->unnamed;
    struct slot *slot = &keyspace->slots[keyspace->fault->key];
    slot->writer = history_number(keyspace->history, keyspace->operation);
    return &slot->state;
}

static bool next_present(struct key_store *keys, struct bytes prefix, struct bytes after,
                         struct bytes *text)
{
    struct keyspace *keyspace = CONTAINER_OF(keys, struct keyspace, keys);
    const struct names *names = &keyspace->history->keys;
    if (keyspace->candidates == NULL) {
        keyspace->candidates = key_order_create(names);
        for (uint32_t key = 0; key < names->count; key++)
            key_order_set(keyspace->candidates, key, keyspace->slots[key].state.is_present);
    }
    for (uint32_t key; (key = key_order_next(keyspace->candidates, prefix, after)) != NONE;) {
        *text = names->texts[key];
        if (look_up_number(keyspace, key)->is_present) return true;
        key_order_set(keyspace->candidates, key, false);
    }
    return false;
}

struct keyspace *keyspace_create(const struct history *history)
{
    struct keyspace *keyspace = allocate(sizeof *keyspace);
    *keyspace = (struct keyspace){
        .keys = {look_up, edit, next_present, history->trace.is_mid_life, &keyspace->timeline},
        .history = history,
        .slots = allocate_zeroed(history->keys.count, sizeof *keyspace->slots),
        .epoch = 1,
        .may_miss_writes = history->trace.is_mid_life,
    };
    if (history->trace.is_mid_life) timeline_forget(&keyspace->timeline);
    return keyspace;
}

struct timeline *keyspace_timeline(struct keyspace *keyspace)
{
    return &keyspace->timeline;
}

size_t keyspace_partial_count(const struct keyspace *keyspace)
{
    return keyspace->partial_count;
}

void keyspace_destroy(struct keyspace *keyspace)
{
    if (keyspace == NULL) return;
    key_order_destroy(keyspace->candidates);
    timeline_free(&keyspace->timeline);
    free(keyspace->slots);
    free(keyspace);
}

/* Until a log entry of the window is reached, unseen writes may lie between any two positions. */
static void allow_for_unseen_writes(struct keyspace *keyspace, const struct operation *operation)
{
    if (operation->position != keyspace->position) {
        keyspace->epoch++;
        timeline_forget(&keyspace->timeline);
    }
    if (operation->position > keyspace->history->given_through && operation_is_logged(operation))
        keyspace->may_miss_writes = false;
}

static bool check_term(struct keyspace *keyspace, const struct trace_request *request,
                       const struct trace_reply *reply)
{
    if (request->action != ACTION__LEASE_EXPIRE || !keyspace->operation->has_effect) return true;
    struct trace_effect effect = {
        .position = reply->position,
        .outcome = reply->outcome,
        .term = history_details(keyspace->history, keyspace->operation)->term};
    return !expiry_is_foreign(request, &effect) ||
           error_set(&keyspace->keys.explanation,
                     "Its log entry is of term %" PRIu64 ", in which its proposer did not lead.",
                     effect.term);
}

bool keyspace_step(struct keyspace *keyspace, uint32_t operation, struct fault *fault)
{
    const struct operation *step = &keyspace->history->operations[operation];
    REQUIRE(history_is_keyspace(keyspace->history, step->store));
    REQUIRE(step->has_position && step->position >= keyspace->position);
    keyspace->operation = step;
    keyspace->fault = fault;
    *fault = (struct fault){.key = step->key, .writer = NONE};
    if (keyspace->may_miss_writes) allow_for_unseen_writes(keyspace, step);
    keyspace->position = step->position;

    struct trace_request request = history_request(keyspace->history, step);
    struct trace_reply reply = history_reply(keyspace->history, step);
    struct key_store *keys = &keyspace->keys;
    fault->aspect = check_term(keyspace, &request, &reply)
                        ? keyspace_apply(keys, &request, &reply, step->state == OPERATION_COMPLETED)
                        : "term";
    keyspace->partial_count += keys->is_partial || keys->lacks_past;
    if (fault->aspect == NULL) return true;
    if (keys->explanation.message[0] != '\0') fault->explanation = keys->explanation.message;
    return false;
}
