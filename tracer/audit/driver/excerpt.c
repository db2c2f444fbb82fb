#include "tracer/audit/driver/excerpt.h"

#include <stdlib.h>

/* Each event gets an axis to itself. One that is not known has the tick 0. */
static struct stamp add_event(struct history *history, uint32_t axis, struct forward_event event)
{
    if (event.replica == 0) return (struct stamp){axis, 0};
    history->spacetime.axes[axis].replica = event.replica;
    return (struct stamp){axis, axis_extend(&history->spacetime.axes[axis], event.counter)};
}

static struct bytes keep_key(struct history *history, struct bytes key)
{
    uint32_t number = names_add(&history->keys, key);
    return history->keys.texts[number];
}

static const struct trace_item *keep_items(struct history *history, const struct trace_item *items,
                                           size_t count)
{
    if (count == 0) return NULL;
    struct trace_item *kept = arena_allocate(&history->arena, count * sizeof *kept);
    for (size_t i = 0; i < count; i++) {
        kept[i] = items[i];
        kept[i].key = keep_key(history, items[i].key);
    }
    return kept;
}

static struct operation *add_operation(struct history *history, const struct trace_request *request,
                                       const struct trace_reply *reply)
{
    struct operation *operation = history_add_operation(history);
    *operation = (struct operation){
        .sequence = request->sequence,
        .position = reply->position,
        .version = reply->version,
        .value = value_of_digest(request->action == ACTION__GET ? reply->value : request->value),
        .client = NONE,
        .key = names_add(&history->keys, request->key),
        .details = NONE,
        .invoked = NONE,
        .responded = NONE,
        .store = (uint8_t)request->store,
        .action = (uint8_t)request->action,
        .condition = (uint8_t)request->condition,
        .consistency = (uint8_t)request->consistency,
        .outcome = (uint8_t)reply->outcome,
        .return_previous = request->return_previous,
        .has_value = reply->has_value,
        .has_position = true,
    };
    *history_edit_details(history, operation) = (struct operation_details){
        .expected = value_of_digest(request->expected_value),
        .expected_version = request->expected_version,
        .delta = request->delta,
        .after = keep_key(history, request->after),
        .limit = request->limit,
        .item_count = (uint32_t)request->item_count,
        .items = keep_items(history, request->items, request->item_count),
        .previous = value_of_digest(reply->value),
        .number = reply->number,
        .more = reply->more,
        .found_count = (uint32_t)reply->item_count,
        .found = keep_items(history, reply->items, reply->item_count),
    };
    return operation;
}

static void add_suspect(struct history *history, const struct forward_operation *suspect)
{
    uint32_t number = (uint32_t)history->operation_count;
    struct operation *operation = add_operation(history, &suspect->request, &suspect->reply);
    history->client_ids[number] = suspect->client;
    if (suspect->client != 0) operation->client = number;
    operation->is_given = suspect->client == 0;
    if (suspect->is_answered) operation->state = OPERATION_COMPLETED;
    operation->entry = add_event(history, 2 * number, suspect->received);
    struct stamp answered = add_event(history, 2 * number + 1, suspect->answered);
    if (answered.tick != 0)
        operation->responded = spacetime_add_moment(&history->spacetime, answered);
}

static void link_pair(struct evidence *evidence)
{
    if (evidence->kind != EVIDENCE_CYCLE) return;
    REQUIRE(evidence->operations.count == 2);
    uint32_t first = evidence->operations.items[0], second = evidence->operations.items[1];
    /* A cycle of reads can be longer, and the suspicion names only its first link. */
    evidence->link_count = evidence->level == LEVEL_R3 ? 1 : 2;
    evidence->links = allocate_zeroed(2, sizeof *evidence->links);
    evidence->links[0] =
        (struct link){first, second, evidence->level < LEVEL_R3 ? LINK_RANK : LINK_UNHEARD};
    evidence->links[1] =
        (struct link){second, first, evidence->level == LEVEL_R1 ? LINK_PRECEDES : LINK_UNHEARD};
}

void excerpt_make(struct excerpt *excerpt, const struct suspicion *suspicion, bool is_as_promised)
{
    size_t count = suspicion->operation_count;
    REQUIRE(suspicion->is_certain && suspicion->kind != EVIDENCE_NONE && count >= 1);
    struct history *history = &excerpt->history;
    *history =
        (struct history){.kind = HISTORY_OF_TRACE, .has_versions = true, .client_count = count};
    history->client_ids = allocate_zeroed(count, sizeof *history->client_ids);
    spacetime_init(&history->spacetime, 2 * count);
    excerpt->evidence = (struct evidence){.kind = suspicion->kind,
                                          .level = suspicion->level,
                                          .culprit_count = count,
                                          .is_minimal = true,
                                          .is_as_promised = is_as_promised,
                                          .key = names_add(&history->keys, suspicion->key),
                                          .aspect = suspicion->aspect};
    for (uint32_t i = 0; i < count; i++) {
        add_suspect(history, &suspicion->operations[i]);
        sequence_add(&excerpt->evidence.operations, i);
    }
    if (suspicion->kind == EVIDENCE_REFUSED_SEEN && count == 2)
        history->operations[1].state = OPERATION_REFUSED;
    link_pair(&excerpt->evidence);
}

void excerpt_transplant(const struct excerpt *excerpt, struct history *history,
                        const uint32_t *numbers, struct evidence *evidence)
{
    const struct history *own = &excerpt->history;
    *evidence = excerpt->evidence;
    evidence->operations = (struct sequence){0};
    evidence->key = names_add(&history->keys, own->keys.texts[excerpt->evidence.key]);
    for (size_t i = 0; i < own->operation_count; i++) {
        sequence_add(&evidence->operations,
                     numbers[i] != NONE ? numbers[i] : (uint32_t)history->operation_count);
        if (numbers[i] != NONE) continue;
        struct trace_request request = history_request(own, &own->operations[i]);
        struct trace_reply reply = history_reply(own, &own->operations[i]);
        add_operation(history, &request, &reply)->is_given = true;
    }
    link_pair(evidence);
}

void excerpt_free(struct excerpt *excerpt)
{
    evidence_free(&excerpt->evidence);
    history_free(&excerpt->history);
}
