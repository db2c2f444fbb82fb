/* Counts each failure of the rule, and tells the listener once. */
#include "tracer/audit/check/forward/internal.h"

#define REPEATS_MAX 16 /* In one sweep, of levels that are violated already. */

struct forward_event event_at(const struct forward *forward, uint32_t slot, uint64_t counter)
{
    return (struct forward_event){forward->lanes[slot].at.replica, counter};
}

struct forward_operation remembered_witness(const struct forward *forward,
                                            const struct object *object,
                                            const struct attempt *asker)
{
    const struct witness *witness = &object->frontier.witness;
    uint64_t position = object->frontier.answered_through;
    struct forward_operation operation = {
        witness->client,
        {.sequence = witness->sequence,
         .store = object->store,
         .action = witness->is_read ? ACTION__GET : ACTION__PUT},
        {.sequence = witness->sequence, .version = position, .position = position},
        .answered = event_at(forward, witness->slot, witness->answered),
        .is_answered = true,
        .is_remembered = true};
    if (object->store == STORE__RAFT) return operation;
    operation.request.key = attempt_key(asker);
    if (position != object->frontier.position) return operation;
    struct digest value = {object->key.value.high, object->key.value.low, false};
    *(witness->is_read ? &operation.reply.value : &operation.request.value) = value;
    operation.reply.has_value = witness->is_read && object->key.is_present;
    if (object->key.is_present) return operation;
    operation.reply.version = 0;
    if (witness->is_read) {
        operation.reply.outcome = OUTCOME__NOT_FOUND;
    } else {
        operation.request.action = ACTION__DEL;
    }
    return operation;
}

/* With decoders of its own, since the caller may hold a decoded request. */
struct described {
    struct decoder request_decoder, reply_decoder;
};

static void swap_decoders(struct attempts *attempts, struct described *described)
{
    struct described held = {attempts->request_decoder, attempts->reply_decoder};
    attempts->request_decoder = described->request_decoder;
    attempts->reply_decoder = described->reply_decoder;
    *described = held;
}

static struct forward_operation describe(struct forward *forward, const struct attempt *attempt,
                                         struct described *described)
{
    struct forward_operation operation = {
        attempt->client, .received = event_at(forward, attempt->entry_slot, attempt->entry),
        .is_answered = attempt->is_answered};
    swap_decoders(&forward->attempts, described);
    attempt_request(forward, attempt, &operation.request);
    attempt_reply(forward, attempt, &operation.reply);
    swap_decoders(&forward->attempts, described);
    if (attempt->is_answered)
        operation.answered = event_at(forward, attempt->answer_slot, attempt->answered);
    return operation;
}

static void tell(struct forward *forward, const struct charge *charge)
{
    struct described described[SUSPECTS_MAX] = {0};
    struct suspicion suspicion = {.store = (Store)charge->culprit->store,
                                  .level = charge->level,
                                  .is_certain = charge->is_certain,
                                  .is_across_stores = charge->is_across_stores,
                                  .kind = charge->kind,
                                  .operation_count = 1,
                                  .key = charge->key,
                                  .aspect = charge->aspect,
                                  .why = charge->why,
                                  .explanation = charge->explanation};
    if (charge->other != NULL || charge->remembered != NULL) {
        suspicion.operation_count++;
        suspicion.operations[!charge->is_other_first] =
            charge->other != NULL ? describe(forward, charge->other, &described[1])
                                  : *charge->remembered;
    }
    suspicion.operations[charge->is_other_first] =
        describe(forward, charge->culprit, &described[0]);
    forward->listener.suspect(forward->listener.context, &suspicion);
    for (size_t i = 0; i < SUSPECTS_MAX; i++) {
        decoder_free(&described[i].request_decoder);
        decoder_free(&described[i].reply_decoder);
    }
}

bool suspects_are_sated(const struct forward *forward, unsigned store, enum level level)
{
    return forward->repeats >= REPEATS_MAX && is_violated(forward, store, level);
}

static bool is_redundant(struct forward *forward, unsigned scope, enum level level, bool is_certain)
{
    return is_violated(forward, scope, level) &&
           ((!is_certain && !forward->options.keeps_suspecting) ||
            forward->repeats++ >= REPEATS_MAX);
}

static void count_suspicion(struct forward *forward, unsigned scope, enum level level,
                            bool is_certain)
{
    struct tally *tally = &forward->span.tallies[scope];
    forward->span.suspicions++;
    tally->lacks_single_order = forward->span.tallies[ALL_STORES].lacks_single_order = true;
    if (is_certain) {
        tally->violated |= (uint8_t)(1U << level);
    } else {
        tally->doubts[level]++;
    }
}

void suspect_delivery(struct forward *forward, const struct suspicion *suspicion)
{
    if (is_redundant(forward, STORE__RAFT, suspicion->level, suspicion->is_certain)) return;
    count_suspicion(forward, STORE__RAFT, suspicion->level, suspicion->is_certain);
    if (forward->listener.suspect != NULL)
        forward->listener.suspect(forward->listener.context, suspicion);
}

/* `reported` has two bits for each level, suspected and certain, since trials meet a failure again.
 * One that was only suspected is told again with another operation, which its stretch may lack. */
void suspect(struct forward *forward, const struct charge *charge)
{
    unsigned scope = charge->is_across_stores ? ALL_STORES : charge->culprit->store;
    unsigned bit = 1U << (2 * charge->level + charge->is_certain);
    uint32_t partner = charge->other != NULL ? (uint32_t)charge->other->entered_at : 0;
    if (charge->culprit->reported & bit &&
        (charge->is_certain || charge->culprit->reported_with == partner))
        return;
    if (is_redundant(forward, scope, charge->level, charge->is_certain)) return;
    charge->culprit->reported |= (uint8_t)bit;
    charge->culprit->reported_with = partner;
    count_suspicion(forward, scope, charge->level, charge->is_certain);
    if (forward->listener.suspect != NULL) tell(forward, charge);
}

static void resolve(struct tally *tally, enum level level, enum level violated)
{
    tally->doubts[level] -= tally->doubts[level] > 0;
    if (violated < LEVEL_COUNT) tally->violated |= (uint8_t)(1U << violated);
}

void forward_resolve(struct forward *forward, Store store, enum level level, enum level violated)
{
    REQUIRE(store < STORE_COUNT && level < LEVEL_COUNT && violated <= LEVEL_COUNT);
    if (forward->span.tallies[store].doubts[level] > 0 ||
        forward->before.tallies[store].doubts[level] == 0) {
        resolve(forward->width > 0 ? &forward->span.tallies[store] : &forward->last.tallies[store],
                level, violated);
        if (forward->width > 0) return;
    } else if (forward->last.tallies[store].doubts[level] > 0) {
        resolve(&forward->last.tallies[store], level, violated);
    }
    resolve(&forward->before.tallies[store], level, violated);
}

void obstruct(struct forward *forward, unsigned store, enum obstacle obstacle)
{
    for (unsigned each = 0; each < STORE_COUNT; each++) {
        struct tally *tally = &forward->span.tallies[each];
        if ((each == store || store == ALL_STORES) && tally->obstacle == OBSTACLE_NONE)
            tally->obstacle = (uint8_t)obstacle;
    }
}
