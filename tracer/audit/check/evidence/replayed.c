/* Evidence for what depends on the whole log: revisions, ranges, leases and deliveries.
 *
 * No few operations prove such a result wrong, since any write that is left out might explain it.
 * So the evidence does not ask to be replayed. It gives the model's expectation, and the latest
 * writes behind that, and it is never called minimal. */
#include "tracer/audit/check/evidence/evidence.h"

#include <stdlib.h>

#define SOURCES_MAX 8 /* Of each kind. */
#define RANGES_SEARCHED_MAX 32

static void add_once(struct evidence *evidence, uint32_t operation)
{
    if (operation != NONE && !sequence_contains(&evidence->operations, operation))
        sequence_add(&evidence->operations, operation);
}

void evidence_explain(struct evidence *evidence, const char *explanation)
{
    evidence->explanation = NULL;
    if (explanation == NULL || *explanation == '\0') return;
    size_t size = strlen(explanation) + 1;
    evidence->explanation = memcpy(allocate(size), explanation, size);
}

/* The highest positions that were offered, highest first. */
struct latest {
    uint64_t below;
    uint64_t positions[SOURCES_MAX];
};

static void offer(struct latest *latest, uint64_t position)
{
    size_t at = 0;
    while (at < SOURCES_MAX && latest->positions[at] > position) at++;
    if (position >= latest->below || at == SOURCES_MAX || latest->positions[at] == position) return;
    memmove(&latest->positions[at + 1], &latest->positions[at],
            (SOURCES_MAX - at - 1) * sizeof position);
    latest->positions[at] = position;
}

static bool offer_change(void *latest, const struct key_change *change)
{
    offer(latest, change->position);
    return true;
}

static bool is_executed_write(const struct history *history, const struct operation *operation)
{
    return history_is_keyspace(history, operation->store) && !operation_is_read(operation) &&
           operation->has_position &&
           (operation->state == OPERATION_COMPLETED || operation->state == OPERATION_PENDING);
}

static void add_latest(struct evidence *evidence, const struct history *history,
                       const struct latest *latest, size_t count)
{
    for (size_t at = 0; at < count && latest->positions[at] != 0; at++) {
        for (uint32_t i = 0; i < history->operation_count; i++) {
            const struct operation *write = &history->operations[i];
            if (write->position == latest->positions[at] && is_executed_write(history, write))
                add_once(evidence, i);
        }
    }
}

/* The lease that it is about, or the first that it gives a key. 0 if there is none. */
static int64_t lease_of(const struct history *history, const struct operation *operation,
                        const struct trace_operands *operands)
{
    if (operation->action == ACTION__LEASE_GRANT && operation->outcome == OUTCOME__OK)
        return history_details(history, operation)->number;
    for (size_t i = 0; i < operands->step_count; i++) {
        if (operands->steps[i].lease != 0) return operands->steps[i].lease;
    }
    return operands->lease.id;
}

static struct trace_operands operands_of(const struct history *history,
                                         const struct operation *operation, struct arena *arena)
{
    struct trace_operands operands = {0};
    if (action_has_detail((Action)operation->action))
        detail_read_operands((Action)operation->action,
                             history_details(history, operation)->operands, arena, &operands);
    return operands;
}

/* An import makes no changes, so its parts are found by the keys that they bring. */
static bool imports_for(const struct history *history, const struct trace_import *import,
                        const struct operation *culprit)
{
    struct arena arena = {0};
    const struct named_range *ranges;
    size_t count = history_ranges(history, culprit, &arena, &ranges);
    bool is_named = count == 0 && import->lease_count > 0;
    for (size_t i = 0; i < min_u64(count, RANGES_SEARCHED_MAX); i++) {
        for (size_t k = 0; k < import->key_count && !is_named; k++)
            is_named = named_range_has(ranges[i], import->keys[k].key);
    }
    arena_free(&arena);
    return is_named;
}

/* The writes that concern its lease, or the compactions if those matter. */
static void offer_leases_and_compactions(struct latest *latest, const struct history *history,
                                         const struct operation *culprit,
                                         const struct trace_operands *asked, bool reads_past)
{
    bool needs_compactions = reads_past || culprit->action == ACTION__COMPACT;
    bool needs_all_leases = culprit->action == ACTION__LEASE_LIST;
    int64_t lease = lease_of(history, culprit, asked);
    /* A key's own lease is named for the position of its put. */
    if (lease < 0) offer(latest, -(uint64_t)lease / STEPS_MAX);
    struct arena arena = {0};
    for (const struct operation *write = history->operations;
         write < history->operations + history->operation_count; write++) {
        if (!is_executed_write(history, write) || write->outcome != OUTCOME__OK) continue;
        struct trace_operands operands = operands_of(history, write, &arena);
        int64_t its_lease = lease_of(history, write, &operands);
        if (write->action == ACTION__IMPORT    ? imports_for(history, &operands.import, culprit)
            : write->action == ACTION__COMPACT ? needs_compactions
            : needs_all_leases                 ? its_lease > 0 && write->action != ACTION__TXN
                                               : lease != 0 && its_lease == lease)
            offer(latest, write->position);
        arena_reset(&arena);
    }
    arena_free(&arena);
}

static void add_sources(struct evidence *evidence, const struct history *history,
                        struct timeline *timeline, const struct operation *culprit)
{
    struct latest changed = {.below = culprit->position + operation_is_read(culprit)};
    struct latest past = changed, others = changed;
    struct arena arena = {0};
    const struct named_range *ranges;
    size_t count = history_ranges(history, culprit, &arena, &ranges), past_count = 0;
    for (size_t i = 0; i < min_u64(count, RANGES_SEARCHED_MAX); i++)
        changes_visit(&timeline->changes, (struct key_bounds){ranges[i].key, ranges[i].end},
                      timeline->changes.kept_after, timeline->at.revision, offer_change, &changed);
    struct trace_operands asked = operands_of(history, culprit, &arena);
    for (size_t i = 0; i < asked.step_count && past_count < RANGES_SEARCHED_MAX; i++) {
        const struct trace_step *step = &asked.steps[i];
        if (step->options.revision == 0) continue;
        past_count++;
        changes_visit(&timeline->changes, (struct key_bounds){step->key, step->range_end},
                      timeline->changes.kept_after, step->options.revision, offer_change, &past);
    }
    offer_leases_and_compactions(&others, history, culprit, &asked, past_count > 0);
    add_latest(evidence, history, &past, SOURCES_MAX);
    add_latest(evidence, history, &changed, SOURCES_MAX);
    add_latest(evidence, history, &others, SOURCES_MAX);
    arena_free(&arena);
}

static void add_last_revision(struct evidence *evidence, const struct history *history,
                              struct timeline *timeline, const struct operation *culprit)
{
    struct latest latest = {.below = culprit->position + operation_is_read(culprit)};
    uint64_t revision = timeline->at.revision;
    changes_visit(&timeline->changes, ALL_KEYS, revision - min_u64(revision, 2), revision,
                  offer_change, &latest);
    add_latest(evidence, history, &latest, 1);
}

static bool is_of_revision(const char *aspect)
{
    return aspect != NULL && strcmp(aspect, "revision") == 0;
}

static bool is_shut_out(const char *aspect)
{
    return aspect != NULL && strcmp(aspect, ASPECT_SHUT_OUT) == 0;
}

bool result_rests_on_replay(Action action, const char *aspect)
{
    return action_has_detail(action) || is_of_revision(aspect) || is_shut_out(aspect);
}

void evidence_of_keyspace_fault(struct evidence *evidence, const struct history *history,
                                struct timeline *timeline, uint32_t operation,
                                const struct fault *fault)
{
    const struct operation *culprit = &history->operations[operation];
    if (!result_rests_on_replay((Action)culprit->action, fault->aspect)) {
        evidence_of_fault(evidence, history, operation, fault);
        return;
    }
    evidence_of_pair(evidence, EVIDENCE_WRONG_RESULT, operation, NONE);
    evidence->key = NONE;
    evidence->aspect = fault->aspect;
    evidence->is_minimal = false;
    evidence->rests_on_replay = true;
    evidence_explain(evidence, fault->explanation);
    if (is_of_revision(fault->aspect)) add_last_revision(evidence, history, timeline, culprit);
    if (is_shut_out(fault->aspect))
        add_latest(evidence, history, &(struct latest){.positions = {timeline->at.import_began}},
                   1);
    if (action_has_detail((Action)culprit->action))
        add_sources(evidence, history, timeline, culprit);
}

void evidence_of_delivery(struct evidence *evidence, const struct history *history,
                          const struct delivery_fault *fault)
{
    REQUIRE(fault->kind != DELIVERY_RIGHT);
    evidence_of_pair(evidence, EVIDENCE_WRONG_DELIVERY, fault->delivery, fault->write);
    evidence->key = NONE;
    const struct operation *delivery = &history->operations[fault->delivery];
    if (delivery->state == OPERATION_DELIVERY) {
        add_once(evidence, history_details(history, delivery)->watch);
        if (fault->kind == DELIVERY_WRONG)
            add_once(evidence, history_details(history, delivery)->previous_reply);
    }
    if (fault->kind == DELIVERY_WRONG) {
        evidence->aspect = fault->aspect;
        evidence->is_minimal = false;
        evidence->rests_on_replay = true;
        evidence_explain(evidence, fault->explanation.message);
        return;
    }
    bool is_early = fault->kind == DELIVERY_EARLY;
    evidence->level = is_early ? LEVEL_R1 : LEVEL_R2;
    evidence->link_count = 2;
    evidence->links = allocate_zeroed(2, sizeof *evidence->links);
    evidence->links[0] = (struct link){fault->write, fault->delivery, LINK_RANK};
    evidence->links[1] =
        (struct link){fault->delivery, fault->write, is_early ? LINK_PRECEDES : LINK_UNHEARD};
}
