/* Turns the replicas' requests, effects and replies into operations. All attempts with one
 * client and sequence number are one operation (docs/auditing/verdicts.md, "Operations that did not
 * simply complete"). A write that takes effect at a second position gets a duplicate there, so
 * that the checks can see it happen twice. */
#include "tracer/audit/history/builder_internal.h"
#include "tracer/audit/history/happens_before.h"

#include <stdlib.h>

#define SEQUENCE_SKIP_MAX 1024

static struct client *add_client(struct history_builder *builder, uint64_t id)
{
    struct history *history = builder->history;
    history->client_ids = array_reserve(history->client_ids, &builder->client_capacity,
                                        history->client_count + 1, sizeof id);
    history->client_ids[history->client_count] = id;
    struct client *client = arena_allocate(&builder->arena, sizeof *client);
    *client =
        (struct client){.id = id, .number = (uint32_t)history->client_count++, .last_axis = NONE};
    id_map_put(&builder->clients, id, 0, client);
    return client;
}

struct client *builder_client(struct history_builder *builder, uint64_t id)
{
    struct client *client = builder->last_client;
    if (client == NULL || client->id != id) client = id_map_get(&builder->clients, id, 0);
    return builder->last_client = client != NULL ? client : add_client(builder, id);
}

struct operation *builder_find(const struct history_builder *builder, const struct client *client,
                               uint64_t sequence)
{
    uint64_t at = sequence - client->first_sequence;
    if (at < client->capacity && client->operations[at] != NONE)
        return &builder->history->operations[client->operations[at]];
    const uint32_t *sparse = id_map_get(&builder->sparse, client->number, sequence);
    return sparse != NULL ? &builder->history->operations[*sparse] : NULL;
}

static void index_operation(struct history_builder *builder, struct client *client,
                            uint64_t sequence, uint32_t number)
{
    if (client->operation_count++ == 0) client->first_sequence = sequence;
    uint64_t at = sequence - client->first_sequence;
    if (at >= (uint64_t)client->operation_count + SEQUENCE_SKIP_MAX) {
        uint32_t *sparse = arena_allocate(&builder->arena, sizeof *sparse);
        *sparse = number;
        id_map_put(&builder->sparse, client->number, sequence, sparse);
        return;
    }
    if (at >= client->capacity) {
        size_t capacity = at + 1 + at / 4;
        client->operations = reallocate(client->operations, capacity, sizeof number);
        while (client->capacity < capacity) client->operations[client->capacity++] = NONE;
    }
    REQUIRE(client->operations[at] == NONE);
    client->operations[at] = number;
}

void builder_number_keys(struct history_builder *builder)
{
    struct history *history = builder->history;
    size_t count = builder->unnumbered_count;
    REQUIRE(count <= history->operation_count);
    uint32_t numbers[NAMES_BATCH_MAX];
    names_add_batch(&history->keys, builder->unnumbered, count, numbers);
    for (size_t i = 0; i < count; i++)
        history->operations[history->operation_count - count + i].key = numbers[i];
    builder->unnumbered_count = builder->unnumbered_size = 0;
}

static void number_key_soon(struct history_builder *builder, struct bytes key)
{
    REQUIRE(key.size <= KEY_SIZE_MAX && builder->unnumbered_count < NAMES_BATCH_MAX);
    uint8_t *copy = builder->unnumbered_text + builder->unnumbered_size;
    bytes_copy_to(copy, key);
    builder->unnumbered_size += key.size;
    builder->unnumbered[builder->unnumbered_count++] = bytes_of(copy, key.size);
    if (builder->unnumbered_count == NAMES_BATCH_MAX) builder_number_keys(builder);
}

struct operation *builder_new_operation(struct history_builder *builder,
                                        const struct walk_step *step)
{
    const struct frame_context *frame = &builder->frames[step->at.axis];
    struct history *history = builder->history;
    const struct trace_request *request = &step->record->request;
    struct operation *operation = history_add_operation(history);
    *operation = (struct operation){
        .sequence = request->sequence,
        .value = value_of_digest(request->value),
        .client = frame->client->number,
        .details = NONE,
        .entry = step->at,
        .invoked = frame->moment,
        .responded = NONE,
        .invoked_at = frame->client_counter,
        .store = (uint8_t)request->store,
        .action = (uint8_t)request->action,
        .condition = (uint8_t)request->condition,
        .consistency = (uint8_t)request->consistency,
        .outcome = OUTCOME__UNKNOWN,
        .return_previous = request->return_previous,
        .has_own_quorum = request->quorum != 0,
        .is_integer = request->value.is_integer,
        .saw_first_attempt = request->attempt == 0,
        .invocation_stands_in = request->attempt > 0,
        .has_open_attempt = true,
    };
    number_key_soon(builder, request->key);
    history_set_request(history, operation, request);
    return operation;
}

static bool is_same_request(const struct history *history, const struct operation *operation,
                            const struct trace_request *request)
{
    struct trace_request first = history_request(history, operation);
    bool same = first.store == request->store && first.action == request->action &&
                first.condition == request->condition && first.delta == request->delta &&
                first.expected_version == request->expected_version &&
                first.item_count == request->item_count && bytes_equal(first.key, request->key) &&
                digest_equal(first.value, request->value) &&
                digest_equal(first.expected_value, request->expected_value) &&
                bytes_equal(first.detail, request->detail);
    for (size_t i = 0; same && i < first.item_count; i++)
        same = bytes_equal(first.items[i].key, request->items[i].key) &&
               digest_equal(first.items[i].value, request->items[i].value);
    return same;
}

void builder_add_hop(struct history_builder *builder, struct stamp at)
{
    struct frame_context *frame = &builder->frames[at.axis];
    if (frame->is_hop || frame->client_counter == 0) return;
    frame->is_hop = true;
    struct history *history = builder->history;
    history->hops = array_reserve(history->hops, &builder->hop_capacity, history->hop_count + 1,
                                  sizeof *history->hops);
    history->hops[history->hop_count++] =
        (struct hop){frame->client->number, frame->client_counter, at};
}

static void open_attempt(struct history_builder *builder, struct operation *operation)
{
    if (!operation->has_open_attempt) {
        operation->has_open_attempt = true;
        return;
    }
    uint32_t number = history_number(builder->history, operation);
    uint64_t *others = id_map_get(&builder->retries, number, 0);
    if (others == NULL) {
        others = arena_allocate(&builder->arena, sizeof *others);
        *others = 0;
        id_map_put(&builder->retries, number, 0, others);
    }
    ++*others;
}

static void close_attempt(struct history_builder *builder, struct operation *operation)
{
    uint64_t *others =
        id_map_get(&builder->retries, history_number(builder->history, operation), 0);
    if (others != NULL && *others > 0) {
        --*others;
    } else {
        operation->has_open_attempt = false;
    }
}

void builder_add_request(struct history_builder *builder, const struct walk_step *step)
{
    const struct frame_context *frame = &builder->frames[step->at.axis];
    const struct trace_request *request = &step->record->request;
    if (frame->client == NULL || !frame->is_receive) return;
    if (action_is_for_watch(request->action)) {
        builder_add_watch(builder, step);
        return;
    }
    struct operation *operation = builder_find(builder, frame->client, request->sequence);
    if (operation == NULL) {
        index_operation(builder, frame->client, request->sequence,
                        history_number(builder->history, builder_new_operation(builder, step)));
        return;
    }
    builder_add_hop(builder, step->at);
    builder_number_keys(builder);
    builder->reused_sequences += !is_same_request(builder->history, operation, request);
    history_add_entry(builder->history, history_number(builder->history, operation), step->at);
    open_attempt(builder, operation);
    if (frame->client_counter < operation->invoked_at) {
        operation->invoked_at = frame->client_counter;
        operation->invoked = frame->moment;
    }
    if (request->attempt == 0) {
        operation->saw_first_attempt = true;
        operation->invocation_stands_in = false;
    }
}

/* The operation's write also took effect at `position`, which is not its own. */
static void add_duplicate(struct history_builder *builder, uint32_t original, uint64_t position)
{
    if (id_map_get(&builder->duplicates, original, position) != NULL) return;
    id_map_put(&builder->duplicates, original, position, builder);
    struct history *history = builder->history;
    builder_number_keys(builder);
    REQUIRE(!operation_is_read(&history->operations[original]));
    struct operation *duplicate = history_add_operation(history);
    *duplicate = history->operations[original];
    duplicate->is_duplicate = duplicate->has_effect = true;
    duplicate->state = OPERATION_PENDING;
    duplicate->position = position;
    duplicate->responded = NONE;
    duplicate->responded_at = 0;
    duplicate->response_stands_in = false;
}

static void set_result(struct history *history, struct operation *operation,
                       const struct trace_reply *reply)
{
    REQUIRE(outcome_is_result(reply->outcome));
    operation->state = OPERATION_COMPLETED;
    operation->has_position = true;
    history_set_reply(history, operation, reply);
}

/* Kept aside until the client says which answer it had. */
static void keep_later_answer(struct history_builder *builder, const struct operation *operation,
                              const struct trace_reply *reply, uint32_t moment)
{
    struct history *history = builder->history;
    struct operation *copy = arena_allocate(&builder->arena, sizeof *copy);
    *copy = *operation;
    if (operation->details != NONE) {
        struct operation_details details = *history_details(history, operation);
        copy->details = NONE;
        *history_edit_details(history, copy) = details;
    }
    set_result(history, copy, reply);
    copy->responded = moment;
    struct stamp at = history->spacetime.moments[moment].at;
    id_map_put(&builder->answers, history_number(history, operation), pair_key(at.axis, at.tick),
               copy);
}

void builder_add_reply(struct history_builder *builder, const struct walk_step *step)
{
    const struct frame_context *frame = &builder->frames[step->at.axis];
    const struct trace_reply *reply = &step->record->reply;
    if (frame->client == NULL || frame->is_receive) return;
    struct history *history = builder->history;
    struct operation *operation = builder_find(builder, frame->client, reply->sequence);
    if (operation == NULL && builder_add_watch_reply(builder, step)) return;
    if (!outcome_is_result(reply->outcome)) {
        if (operation != NULL && outcome_is_refusal(reply->outcome))
            close_attempt(builder, operation);
        return;
    }
    if (operation == NULL) {
        builder->unrequested++;
        return;
    }
    bool moves = operation->has_position && !operation_is_read(operation) &&
                 operation->position != reply->position;
    uint64_t other_position = reply->position;
    if (operation->state == OPERATION_COMPLETED) {
        keep_later_answer(builder, operation, reply, frame->moment);
    } else {
        other_position = operation->position;
        set_result(history, operation, reply);
        operation->responded = frame->moment;
        operation->response_stands_in = operation->invoked_at != 0;
    }
    if (moves) add_duplicate(builder, history_number(history, operation), other_position);
}

/* Whether an attempt in the trace can have led to the effect. A register's timestamp is chosen
 * where the request arrived. */
static bool knows_attempt(const struct history *history, const struct walk_step *effect,
                          const struct operation *operation)
{
    struct order_clock clock = effect->clock;
    struct stamp_list entries = operation_entries(history, operation);
    for (size_t i = 0; i < entries.count; i++) {
        struct stamp entry = entries.stamps[i];
        if (store_has_registers(operation->store) && entry.axis != effect->at.axis) continue;
        if (entry.axis < clock.width &&
            clock.counters[entry.axis] >=
                axis_counter(&history->spacetime.axes[entry.axis], entry.tick))
            return true;
    }
    return false;
}

void builder_add_effect(struct history_builder *builder, const struct walk_step *step)
{
    const struct trace_effect *effect = &step->record->effect;
    if (!outcome_is_result(effect->outcome)) return;
    struct history *history = builder->history;
    struct operation *operation =
        builder_find(builder, builder_client(builder, effect->client), effect->sequence);
    if (operation == NULL || operation->store != effect->store) {
        builder->unrequested++;
        if (!store_has_registers(effect->store)) {
            history->given_through = max_u64(history->given_through, effect->position);
        } else {
            keyed_list_add(&builder->orphan_timestamps[effect->store], effect->position, 0);
        }
        return;
    }
    if (operation_is_read(operation)) return;
    if (!operation->has_effect)
        operation->has_known_cause = knows_attempt(history, step, operation);
    if (!operation->has_position) {
        operation->has_position = true;
        history_set_reply(history, operation,
                          &(struct trace_reply){.outcome = effect->outcome,
                                                .position = effect->position,
                                                .number = effect->number,
                                                .revision = effect->revision,
                                                .detail = effect->detail});
    }
    if (effect->term != 0) history_edit_details(history, operation)->term = effect->term;
    operation->has_effect = true;
    if (operation->position != effect->position)
        add_duplicate(builder, history_number(history, operation), effect->position);
}
