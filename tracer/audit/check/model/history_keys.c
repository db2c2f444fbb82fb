/* The keyspace of a history, whose keys are all known and numbered beforehand. */
#include "tracer/audit/check/model/key_order_internal.h"
#include "tracer/audit/check/model/model.h"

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
    if (keyspace->candidates != NULL) key_order_set(keyspace->candidates, key, true);
    return look_up_number(keyspace, key);
}

static struct key_state *edit(struct key_store *keys)
{
    struct keyspace *keyspace = CONTAINER_OF(keys, struct keyspace, keys);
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
        .keys = {look_up, edit, next_present, history->trace.is_mid_life},
        .history = history,
        .slots = allocate_zeroed(history->keys.count, sizeof *keyspace->slots),
        .epoch = 1,
        .may_miss_writes = history->trace.is_mid_life,
    };
    return keyspace;
}

void keyspace_destroy(struct keyspace *keyspace)
{
    if (keyspace == NULL) return;
    key_order_destroy(keyspace->candidates);
    free(keyspace->slots);
    free(keyspace);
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
    keyspace->fault = fault;
    *fault = (struct fault){step->key, NONE, NULL};
    if (keyspace->may_miss_writes) allow_for_unseen_writes(keyspace, step);
    keyspace->position = step->position;

    struct trace_request request = history_request(keyspace->history, step);
    struct trace_reply reply = history_reply(keyspace->history, step);
    fault->aspect =
        keyspace_apply(&keyspace->keys, &request, &reply, step->state == OPERATION_COMPLETED);
    return fault->aspect == NULL;
}
