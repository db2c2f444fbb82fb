/* From tallies to verdicts. A level holds only if the rule passed for it, every suspicion at or
 * below it was cleared, and no limit kept anything from being checked. */
#include "tracer/audit/check/forward/internal.h"

#include <inttypes.h>

#define REMEDY " The in-memory checker would decide it."

static const char *obstacle_text(enum obstacle obstacle)
{
    switch (obstacle) {
    case OBSTACLE_IN_FLIGHT: return "an operation had more attempts than are kept";
    case OBSTACLE_FORGOTTEN_OPERATION:
        return "more came of an operation after it was dropped, with too many unfinished";
    case OBSTACLE_FORGOTTEN_KEY:
        return "a key from before the span may be one of the many deleted keys that were forgotten";
    case OBSTACLE_FORGOTTEN_DELETE:
        return "a write may rank below one of the many deletes that were forgotten";
    case OBSTACLE_KEY_TEXT:
        return "the keys are too long to keep their text, so a list or a range may have left one "
               "out";
    case OBSTACLE_LOG_WENT_BACK: return "writes took effect out of the log's order";
    case OBSTACLE_HISTORY:
        return "a past read or a watch reaches back beyond the changes that are kept";
    case OBSTACLE_NONE:
    case OBSTACLE_COUNT: break;
    }
    REQUIRE(false);
}

static void add_tally(struct tally *sum, const struct tally *part)
{
    sum->completed += part->completed;
    sum->pending += part->pending;
    sum->refused += part->refused;
    sum->weak += part->weak;
    sum->skipped += part->skipped;
    sum->watches += part->watches;
    sum->deliveries += part->deliveries;
    sum->partial += part->partial;
    sum->objects += part->objects;
    for (size_t level = 0; level < LEVEL_COUNT; level++) sum->doubts[level] += part->doubts[level];
    sum->violated |= part->violated;
    if (sum->obstacle == OBSTACLE_NONE) sum->obstacle = part->obstacle;
    sum->lacks_r1_order |= part->lacks_r1_order;
    sum->lacks_single_order |= part->lacks_single_order;
    sum->is_disconnected |= part->is_disconnected;
    sum->is_estimated |= part->is_estimated;
}

static void add_totals(struct totals *sum, const struct totals *part)
{
    for (size_t i = 0; i <= ALL_STORES; i++) add_tally(&sum->tallies[i], &part->tallies[i]);
    if (sum->disputed == 0) {
        sum->disputed_client = part->disputed_client;
        sum->disputed_sequence = part->disputed_sequence;
    }
    if (part->unconfirmed_client != 0) {
        sum->unconfirmed_client = part->unconfirmed_client;
        sum->unconfirmed_replica = part->unconfirmed_replica;
    }
    sum->suspicions += part->suspicions;
    sum->unrequested += part->unrequested;
    sum->reused_sequences += part->reused_sequences;
    sum->disputed += part->disputed;
    sum->unreadable_chunks += part->unreadable_chunks;
    sum->uncompared += part->uncompared;
    sum->is_mid_life |= part->is_mid_life;
}

static bool is_present(const struct tally *tally)
{
    return tally->completed + tally->pending + tally->refused + tally->watches > 0 ||
           tally->violated != 0;
}

/* Keys of operations that are still held, and that the table has not counted. */
static void count_held_keys(const struct forward *forward, struct totals *totals)
{
    struct id_map seen = {0};
    for (uint32_t i = 0; i < forward->attempts.count; i++) {
        struct attempt *first = attempt_at(forward, i);
        if (!first->is_used || first->first != i || first->store == STORE__RAFT ||
            operation_is_given(forward, first))
            continue;
        const struct register_key *key = key_table_find(&forward->registers.keys, first->key);
        if ((key != NULL && key->is_counted) ||
            id_map_get(&seen, first->key.high, first->key.low) != NULL)
            continue;
        id_map_put(&seen, first->key.high, first->key.low, first);
        totals->tallies[first->store].objects++;
    }
    id_map_free(&seen);
}

/* The span in hand, with the operations that are still held. */
static struct totals span_totals(const struct forward *forward)
{
    struct totals totals = forward->span;
    for (uint32_t i = 0; i < forward->attempts.count; i++) {
        const struct attempt *first = attempt_at(forward, i);
        if (first->is_used && first->first == i) operation_count(forward, first, &totals);
    }
    count_held_keys(forward, &totals);
    if (totals.is_mid_life) totals.unrequested = 0;
    totals.tallies[STORE__RAFT].lacks_r1_order |= forward->edge_lost_at != 0;
    for (unsigned store = 0; store < STORE_COUNT; store++) {
        struct tally *tally = &totals.tallies[store];
        if (!(forward->stores_seen >> store & 1)) *tally = (struct tally){0};
        if (tally->is_estimated)
            tally->objects = census_estimate(&forward->registers.censuses[store]);
        if (store == STORE__RAFT) tally->objects = is_present(tally);
        /* For one object r3_whole is r3. */
        if (tally->objects <= 1) tally->lacks_single_order = false;
    }
    return totals;
}

void totals_close_span(struct forward *forward)
{
    if (forward->width == 0) return;
    forward->last = span_totals(forward);
    add_totals(&forward->before, &forward->last);
    forward->span = (struct totals){0};
}

static enum level lowest_in_doubt(const struct tally *tally)
{
    enum level level = LEVEL_R1;
    while (level < LEVEL_COUNT && tally->doubts[level] == 0) level++;
    return level;
}

static void explain(struct judgement *judgement, const struct tally *tally, const char *name)
{
    enum level level = LEVEL_R1;
    while (level < LEVEL_COUNT && judgement->levels[level] != VERDICT_UNKNOWN) level++;
    if (level == LEVEL_COUNT) return;
    const char *why = "it needs a search for one order of all keys";
    if (tally->obstacle != OBSTACLE_NONE) {
        why = obstacle_text((enum obstacle)tally->obstacle);
    } else if (lowest_in_doubt(tally) < LEVEL_COUNT && tally->violated == 0) {
        why = "the forward rule failed at an operation that could not be checked again";
    } else if (level == LEVEL_R1) {
        why = "where r2 fails, it needs a search for one observer's order";
    } else if (level < LEVEL_R3_WHOLE) {
        why = "the forward rule failed at an operation that could not be checked again";
    }
    error_set(&judgement->undecided, "On %s, %s is not decided in bounded memory: %s." REMEDY, name,
              level_name(level), why);
}

static void judge_store(struct judgement *judgement, const struct tally *tally, unsigned store)
{
    *judgement = (struct judgement){.is_present = is_present(tally),
                                    .completed_count = tally->completed,
                                    .pending_count = tally->pending,
                                    .refused_count = tally->refused,
                                    .weak_count = tally->weak,
                                    .watch_count = tally->watches,
                                    .delivery_count = tally->deliveries,
                                    .partial_count = tally->partial,
                                    .object_count = tally->objects,
                                    .linearization_level = LEVEL_COUNT};
    if (!judgement->is_present) return;
    if (store == STORE__RAFT) judgement->object_count = 1;
    enum level failed = tally->obstacle != OBSTACLE_NONE ? LEVEL_R1 : lowest_in_doubt(tally);
    enum level violated = (enum level)__builtin_ctz(tally->violated | 1U << LEVEL_COUNT);
    if (violated < failed) failed = violated;
    if (failed == LEVEL_COUNT && tally->lacks_single_order) failed = LEVEL_R3_WHOLE;
    if (failed == LEVEL_R2 && (store != STORE__RAFT || tally->lacks_r1_order)) failed = LEVEL_R1;
    if (failed > LEVEL_R1) levels_settle(judgement->levels, failed - 1, VERDICT_HOLDS);
    if (violated < LEVEL_COUNT) levels_settle(judgement->levels, violated, VERDICT_VIOLATED);
    if (judgement->levels[LEVEL_R3] == VERDICT_HOLDS)
        judgement->connection.is_connected = judgement->connection.is_conducive = VERDICT_HOLDS;
    if (tally->is_disconnected) judgement->connection.is_connected = VERDICT_VIOLATED;
    explain(judgement, tally, store_name((Store)store));
}

static void judge_whole(struct findings *findings, const struct tally *tally)
{
    struct judgement *whole = &findings->whole;
    enum verdict *levels = whole->levels;
    *whole = (struct judgement){.connection = {VERDICT_HOLDS, VERDICT_HOLDS},
                                .linearization_level = LEVEL_COUNT};
    levels_settle(levels, LEVEL_R3_WHOLE, VERDICT_HOLDS);
    size_t count = 0;
    bool is_explained = false;
    for (const struct judgement *part = findings->stores; part < findings->stores + STORE_COUNT;
         part++) {
        if (!part->is_present) continue;
        count++;
        whole->is_present = true;
        is_explained |= part->undecided.message[0] != '\0';
        for (size_t i = 0; i < LEVEL_COUNT; i++)
            levels[i] = verdict_and(levels[i], part->levels[i]);
        whole->completed_count += part->completed_count;
        whole->pending_count += part->pending_count;
        whole->refused_count += part->refused_count;
        whole->weak_count += part->weak_count;
        whole->watch_count += part->watch_count;
        whole->delivery_count += part->delivery_count;
        whole->partial_count += part->partial_count;
        whole->object_count += part->object_count;
        struct connection *pairs = &whole->connection;
        pairs->is_connected = verdict_and(pairs->is_connected, part->connection.is_connected);
        pairs->is_conducive = verdict_and(pairs->is_conducive, part->connection.is_conducive);
    }
    if (count > 1) {
        /* R2 and R3 hold if they do for each store. R1 and r3_whole need not. */
        if (levels[LEVEL_R2] != VERDICT_HOLDS && levels[LEVEL_R1] == VERDICT_HOLDS)
            levels[LEVEL_R1] = VERDICT_UNKNOWN;
        if (levels[LEVEL_R3_WHOLE] == VERDICT_HOLDS && tally->lacks_single_order)
            levels[LEVEL_R3_WHOLE] = VERDICT_UNKNOWN;
        if (tally->violated != 0) levels[LEVEL_R3_WHOLE] = VERDICT_VIOLATED;
        if (!is_explained) explain(whole, tally, "all stores together");
    }
    if (whole->completed_count + whole->pending_count > 0 || levels[LEVEL_R3] == VERDICT_VIOLATED)
        return;
    memset(whole->levels, 0, sizeof whole->levels);
    error_set(&whole->undecided, "The trace has no operations to check.");
}

static void diagnose(const struct totals *totals, struct diagnostics *diagnostics)
{
    if (totals->unconfirmed_client != 0)
        diagnostics_add(diagnostics, DIAGNOSTIC_LOSS,
                        "Client %016" PRIx64 " had a result from replica %" PRIu64
                        " that the trace of that replica lacks. Restart the replica so that it "
                        "uploads its spool, or add its data directory.",
                        totals->unconfirmed_client, totals->unconfirmed_replica);
    if (totals->disputed > 0)
        diagnostics_add(diagnostics, DIAGNOSTIC_LOSS,
                        "Clients recorded results that differ from what the replicas sent (%" PRIu64
                        "; the first is operation %" PRIu64 " of client %016" PRIx64
                        "). The trace cannot show which side is wrong.",
                        totals->disputed, totals->disputed_sequence, totals->disputed_client);
    if (totals->unreadable_chunks > 0)
        diagnostics_add(diagnostics, DIAGNOSTIC_NOTE,
                        "Batches of clients' events that could not be read: %" PRIu64
                        ". The replicas' own events stand in for them.",
                        totals->unreadable_chunks);
    if (totals->uncompared > 0)
        diagnostics_add(diagnostics, DIAGNOSTIC_NOTE,
                        "Clients' records that came too late to be compared with the replicas': "
                        "%" PRIu64 ". The replicas' own events stand in for them.",
                        totals->uncompared);
    if (totals->unrequested > 0)
        diagnostics_add(diagnostics, DIAGNOSTIC_DISTRUST,
                        "Replicas executed or answered operations whose requests the trace lacks "
                        "(%" PRIu64 " records).",
                        totals->unrequested);
    if (totals->reused_sequences > 0)
        diagnostics_add(diagnostics, DIAGNOSTIC_DISTRUST,
                        "Clients sent different requests under one sequence number (%" PRIu64
                        " times), so the trace cannot show which was executed.",
                        totals->reused_sequences);
}

static void allow_for_input(struct judgement *judgement, const struct totals *totals)
{
    for (size_t level = 0; level < LEVEL_COUNT; level++) {
        enum verdict *verdict = &judgement->levels[level];
        if (totals->unrequested + totals->reused_sequences > 0) *verdict = VERDICT_UNKNOWN;
        judgement->closed_levels[level] = *verdict;
        if (*verdict == VERDICT_HOLDS && (totals->disputed > 0 || totals->unconfirmed_client != 0))
            *verdict = VERDICT_UNKNOWN;
    }
}

static void judge(const struct forward *forward, const struct totals *totals,
                  struct forward_findings *out)
{
    *out = (struct forward_findings){.findings.used_versions = true,
                                     .suspicion_count = totals->suspicions,
                                     .key_count = (uint64_t)forward->raft.keys.count +
                                                  forward->registers.keys.count,
                                     .is_mid_life = totals->is_mid_life};
    for (unsigned store = 0; store < STORE_COUNT; store++) {
        const struct tally *tally = &totals->tallies[store];
        judge_store(&out->findings.stores[store], tally, store);
        out->weak_counts[store] = tally->weak;
        out->skipped_count += tally->skipped;
        out->are_objects_estimated |= tally->is_estimated;
    }
    judge_whole(&out->findings, &totals->tallies[ALL_STORES]);
    for (unsigned store = 0; store < STORE_COUNT; store++)
        allow_for_input(&out->findings.stores[store], totals);
    allow_for_input(&out->findings.whole, totals);
}

void forward_findings(const struct forward *forward, struct forward_findings *findings,
                      struct diagnostics *diagnostics)
{
    struct totals totals = forward->before, span = span_totals(forward);
    add_totals(&totals, &span);
    judge(forward, &totals, findings);
    if (diagnostics != NULL) diagnose(&totals, diagnostics);
}

void forward_span_findings(const struct forward *forward, struct forward_findings *findings)
{
    struct totals totals = forward->width > 0 ? span_totals(forward) : forward->last;
    judge(forward, &totals, findings);
}
