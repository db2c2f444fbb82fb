#include "tracer/audit/driver/excerpt.h"

#include "tracer/audit/check/evidence/evidence.h"

#include <stdlib.h>

/* Each event gets an axis to itself. One that is not known has the tick 0. */
static struct stamp add_event(struct history *history, uint32_t axis, struct forward_event event)
{
    if (event.replica == 0) return (struct stamp){axis, 0};
    history->spacetime.axes[axis].replica = event.replica;
    return (struct stamp){axis, axis_extend(&history->spacetime.axes[axis], event.counter)};
}

static struct operation *add_operation(struct history *history, const struct trace_request *request,
                                       const struct trace_reply *reply)
{
    struct operation *operation = history_add_operation(history);
    *operation = (struct operation){
        .sequence = request->sequence,
        .value = value_of_digest(request->value),
        .client = NONE,
        .key = names_add(&history->keys, request->key),
        .details = NONE,
        .invoked = NONE,
        .responded = NONE,
        .store = (uint8_t)request->store,
        .action = (uint8_t)request->action,
        .condition = (uint8_t)request->condition,
        .consistency = (uint8_t)request->consistency,
        .return_previous = request->return_previous,
        .has_position = !action_is_for_watch(request->action),
    };
    if (!operation->has_position) operation->state = OPERATION_DELIVERY;
    history_set_request(history, operation, request);
    history_set_reply(history, operation, reply);
    return operation;
}

static void add_suspect(struct history *history, const struct forward_operation *suspect)
{
    uint32_t number = (uint32_t)history->operation_count;
    struct operation *operation = add_operation(history, &suspect->request, &suspect->reply);
    history->client_ids[number] = suspect->client;
    if (suspect->client != 0) operation->client = number;
    operation->is_given = suspect->client == 0;
    if (suspect->is_answered && operation->has_position) operation->state = OPERATION_COMPLETED;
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

static bool rests_on_replay(const struct suspicion *suspicion)
{
    if (suspicion->kind == EVIDENCE_WRONG_DELIVERY) return suspicion->aspect != NULL;
    return suspicion->kind == EVIDENCE_WRONG_RESULT &&
           result_rests_on_replay(suspicion->operations[0].request.action, suspicion->aspect);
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
    if (suspicion->kind == EVIDENCE_WRONG_DELIVERY && count == 2)
        history->operations[1].is_outline = true;
    if (rests_on_replay(suspicion)) {
        excerpt->evidence.rests_on_replay = true;
        excerpt->evidence.is_minimal = false;
        evidence_explain(&excerpt->evidence, suspicion->explanation);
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
    evidence_explain(evidence, excerpt->evidence.explanation);
    evidence->key = names_add(&history->keys, own->keys.texts[excerpt->evidence.key]);
    for (size_t i = 0; i < own->operation_count; i++) {
        sequence_add(&evidence->operations,
                     numbers[i] != NONE ? numbers[i] : (uint32_t)history->operation_count);
        if (numbers[i] != NONE) continue;
        struct trace_request request = history_request(own, &own->operations[i]);
        struct trace_reply reply = history_reply(own, &own->operations[i]);
        struct operation *added = add_operation(history, &request, &reply);
        added->is_given = true;
        added->is_outline = own->operations[i].is_outline;
    }
    link_pair(evidence);
}

void excerpt_free(struct excerpt *excerpt)
{
    evidence_free(&excerpt->evidence);
    history_free(&excerpt->history);
}
