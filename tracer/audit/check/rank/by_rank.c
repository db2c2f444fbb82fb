/* With versions nothing needs a search (docs/auditing/verdicts.md, "How they are decided"). The
 * ranks fix the order up to the reads of one version, and three steps decide:
 *
 * - Replay that order on the model. A wrong result is wrong for every observer, and violates R1.
 * - R2 holds if every operation has heard of all those of lower rank on its object.
 * - R3 holds if, besides, the reads that share a rank can be ordered so that each has heard of
 *   those before it.
 *
 * Watches have no rank. Their deliveries are checked against the changes that the replay made. */
#include "tracer/audit/check/rank/by_rank.h"

#include "tracer/audit/check/evidence/evidence.h"
#include "tracer/audit/check/graph/clock_index.h"
#include "tracer/audit/check/rank/internal.h"
#include "tracer/audit/check/rank/promises.h"

#include <stdlib.h>

/* Returns whether R1 can hold. A delivery that breaks only R2 is left in `fault`. */
static bool check_deliveries(const struct history *history, struct keyspace *keyspace,
                             const struct ranking *ranking, struct judgement *judgement,
                             struct delivery_fault *fault)
{
    judgement->partial_count +=
        deliveries_check(history, keyspace_timeline(keyspace), &ranking->order, fault);
    if (fault->kind <= DELIVERY_UNHEARD) return true;
    evidence_of_delivery(&judgement->evidence, history, fault);
    return false;
}

static bool replay(const struct history *history, unsigned store, const struct ranking *ranking,
                   struct judgement *judgement, struct delivery_fault *delivery)
{
    struct evidence *evidence = &judgement->evidence;
    struct keyspace *keyspace =
        history_is_keyspace(history, store) ? keyspace_create(history) : NULL;
    struct register_model model = register_model_initial(history);
    bool ok = true;
    for (size_t at = 0; ok && at < ranking->order.count; at++) {
        uint32_t operation = ranking->order.items[at];
        if (at + PREFETCH_DISTANCE < ranking->order.count) {
            history_prefetch(history, ranking->order.items[at + PREFETCH_DISTANCE]);
            history_prefetch_key(history, ranking->order.items[at + PREFETCH_DISTANCE / 2]);
        }
        if (ranking->marks.data[at] & MARK_OPENS_OBJECT) model = register_model_initial(history);
        struct fault fault;
        ok = keyspace != NULL ? keyspace_step(keyspace, operation, &fault)
                              : register_model_step(&model, history, operation, &fault);
        if (!ok && keyspace == NULL) evidence_of_fault(evidence, history, operation, &fault);
        if (!ok && keyspace != NULL)
            evidence_of_keyspace_fault(evidence, history, keyspace_timeline(keyspace), operation,
                                       &fault);
    }
    if (keyspace != NULL) {
        judgement->partial_count = keyspace_partial_count(keyspace);
        ok = ok && check_deliveries(history, keyspace, ranking, judgement, delivery);
    }
    keyspace_destroy(keyspace);
    return ok;
}

struct scan {
    const struct history *history;
    const struct ranking *ranking;
    struct meet meet;
    struct sequence unsettled; /* The first indexes of ranks whose present order may not serve. */
    uint32_t unheard, unaware; /* The pair that breaks R2, or NONE. */
};

/* The rule for R2. Goes from the last operation back, keeping the meet of all the later ones. */
static void scan_object(struct scan *scan, size_t first, size_t end)
{
    const uint32_t *order = scan->ranking->order.items;
    struct suffix_meets suffixes = {
        .history = scan->history, .operations = order + first, .count = end - first};
    REQUIRE(first < end && (scan->ranking->marks.data[first] & MARK_OPENS_OBJECT));
    scan->meet.is_bounded = false;
    bool is_settled = true;
    for (size_t at = end, rank_end = end; at-- > first;) {
        const struct operation *operation = &scan->history->operations[order[at]];
        if (at >= first + PREFETCH_DISTANCE)
            history_prefetch(scan->history, order[at - PREFETCH_DISTANCE]);
        if (!meet_knows(&scan->meet, scan->history, operation)) {
            is_settled = false;
            size_t unaware = suffixes_last_unaware(&suffixes, order[at], rank_end - first);
            if (unaware != 0) {
                scan->unheard = order[at];
                scan->unaware = order[first + unaware - 1];
            }
        }
        meet_add(&scan->meet, scan->history, operation);
        if (!(scan->ranking->marks.data[at] & MARK_OPENS_RANK)) continue;
        if (!is_settled && rank_end - at > 1) sequence_add(&scan->unsettled, (uint32_t)at);
        is_settled = true;
        rank_end = at;
    }
    suffixes_free(&suffixes);
}

/* The rule for R3. Schedule B in docs/auditing/theory.md is a run that fails here alone. */
static bool order_reads(struct checker *checker, struct ranking *ranking,
                        const struct sequence *unsettled, struct evidence *evidence)
{
    struct sequence order = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < unsettled->count; i++) {
        uint32_t *reads = ranking->order.items + unsettled->items[i];
        size_t count =
            ranking_next(ranking, unsettled->items[i], MARK_OPENS_RANK) - unsettled->items[i];
        struct cycle cycle;
        order.count = 0;
        ok = topological_sort(every_observer(checker), reads, NULL, count, &order, &cycle);
        if (ok) {
            REQUIRE(order.count == count);
            bytes_copy_to(reads, bytes_of(order.items, count * sizeof *reads));
        } else {
            evidence_of_cycle(evidence, checker, LEVEL_R3, &cycle);
        }
    }
    sequence_free(&order);
    return ok;
}

static void report_unheard(struct checker *checker, const struct scan *scan,
                           struct evidence *evidence)
{
    REQUIRE(!has_heard(checker->history, scan->unaware, scan->unheard));
    struct cycle cycle = {allocate_zeroed(2, sizeof *cycle.links), 2, true, false};
    cycle.links[0] = (struct link){scan->unheard, scan->unaware, LINK_RANK};
    cycle.links[1] = (struct link){scan->unaware, scan->unheard, LINK_UNHEARD};
    evidence_of_cycle(evidence, checker, LEVEL_R2, &cycle);
}

/* A register's reads that found nothing may stand elsewhere under the weaker relation. */
static bool rank_for_r1(struct checker *checker, unsigned store, struct ranking *ranking)
{
    if (history_is_keyspace(checker->history, store)) return true;
    ranking_free(ranking);
    struct evidence other = {0};
    bool is_ranked = rank_store(some_observer(checker), store, ranking, &other);
    evidence_free(&other);
    return is_ranked;
}

/* Returns whether the ranking may still serve for R1. */
static bool settle_broken_promise(struct judgement *judgement)
{
    levels_settle(judgement->levels, judgement->evidence.level, VERDICT_VIOLATED);
    return judgement->evidence.level != LEVEL_R1;
}

bool check_by_rank(struct checker *checker, unsigned store, struct judgement *judgement,
                   struct ranking *ranking)
{
    if (checker->options->is_as_promised && store == STORE__QUORUM) {
        if (!check_regular(checker, store, &judgement->evidence))
            return settle_broken_promise(judgement);
        levels_settle(judgement->levels, LEVEL_R3, VERDICT_HOLDS);
        return true;
    }
    struct delivery_fault delivery = {.kind = DELIVERY_RIGHT};
    if (!rank_store(every_observer(checker), store, ranking, &judgement->evidence) ||
        !replay(checker->history, store, ranking, judgement, &delivery)) {
        levels_settle(judgement->levels, LEVEL_R1, VERDICT_VIOLATED);
        return false;
    }
    if (judgement->weak_count > 0 && !check_weak_reads(checker, ranking, &judgement->evidence))
        return settle_broken_promise(judgement);
    if (delivery.kind == DELIVERY_UNHEARD) {
        evidence_of_delivery(&judgement->evidence, checker->history, &delivery);
        return settle_broken_promise(judgement);
    }
    bool is_ranked = true;
    struct scan scan = {.history = checker->history, .ranking = ranking, .unheard = NONE};
    for (size_t first = 0, end; first < ranking->order.count && scan.unheard == NONE; first = end) {
        end = ranking_next(ranking, first, MARK_OPENS_OBJECT);
        scan_object(&scan, first, end);
    }
    if (scan.unheard == NONE) {
        levels_settle(judgement->levels, LEVEL_R2, VERDICT_HOLDS);
        bool holds = order_reads(checker, ranking, &scan.unsettled, &judgement->evidence);
        levels_settle(judgement->levels, LEVEL_R3, holds ? VERDICT_HOLDS : VERDICT_VIOLATED);
    } else {
        levels_settle(judgement->levels, LEVEL_R2, VERDICT_VIOLATED);
        report_unheard(checker, &scan, &judgement->evidence);
        is_ranked = rank_for_r1(checker, store, ranking);
    }
    free(scan.meet.stamps);
    sequence_free(&scan.unsettled);
    return is_ranked;
}
