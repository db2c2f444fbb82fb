/* Runs the checks in order: each store's objects alone, then each store as a whole, then all
 * stores together. Last it takes back what the input cannot support. Missing events may turn a
 * verdict into unknown, but never into holds or violated (docs/auditing/verdicts.md, "Coverage").
 */
#include "tracer/audit/check/check.h"

#include "proto/support/system.h"
#include "tracer/audit/check/evidence/evidence.h"
#include "tracer/audit/check/internal.h"
#include "tracer/audit/check/rank/by_rank.h"
#include "tracer/audit/check/rank/promises.h"

#include <stdlib.h>

_Static_assert(STORE_COUNT <= 8, "count_operations keeps a key's stores in one byte");

static void count_watch(struct judgement *judgement, const struct history *history,
                        const struct operation *operation)
{
    judgement->is_present = true;
    if (operation->action != ACTION__WATCH || !history_details(history, operation)->more) return;
    judgement->watch_count += operation->state == OPERATION_WATCH;
    judgement->delivery_count += operation->state == OPERATION_DELIVERY;
}

static void count_operations(const struct checker *checker, struct findings *findings)
{
    const struct history *history = checker->history;
    uint8_t *stores_of_key = allocate_zeroed(history->keys.count, 1);
    unsigned selected = checker->options->store_mask != 0 ? checker->options->store_mask : ~0U;
    for (size_t i = 0; i < history->operation_count; i++) {
        const struct operation *operation = &history->operations[i];
        unsigned bit = 1U << operation->store;
        if (!(selected & bit) || operation->is_duplicate || operation->is_given ||
            operation->state == OPERATION_SKIPPED)
            continue;
        REQUIRE(operation->store < STORE_COUNT && operation->key < history->keys.count);
        struct judgement *judgement = &findings->stores[operation->store];
        if (operation_is_of_watch(operation)) {
            count_watch(judgement, history, operation);
            continue;
        }
        judgement->is_present = true;
        judgement->completed_count += operation->state == OPERATION_COMPLETED;
        judgement->pending_count += operation->state == OPERATION_PENDING;
        judgement->refused_count += operation->state == OPERATION_REFUSED;
        judgement->weak_count +=
            operation->state != OPERATION_REFUSED && operation_is_weak(checker, operation);
        judgement->object_count += !(stores_of_key[operation->key] & bit);
        stores_of_key[operation->key] |= (uint8_t)bit;
    }
    free(stores_of_key);
    if (findings->stores[STORE__RAFT].is_present && checker->uses_ranks &&
        history_is_keyspace(history, STORE__RAFT))
        findings->stores[STORE__RAFT].object_count = 1;
}

static void add_to_sum(struct judgement *sum, const struct judgement *part)
{
    for (enum level level = LEVEL_R1; level < LEVEL_COUNT; level++)
        sum->levels[level] = verdict_and(sum->levels[level], part->levels[level]);
    sum->is_present = true;
    judgement_add_counts(sum, part);
    sum->object_count += part->object_count;
    struct connection *pairs = &sum->connection;
    pairs->is_connected = verdict_and(pairs->is_connected, part->connection.is_connected);
    pairs->is_conducive = verdict_and(pairs->is_conducive, part->connection.is_conducive);
    pairs->has_counts &= part->connection.has_counts;
    pairs->strong += part->connection.strong;
    pairs->weak += part->connection.weak;
    pairs->disconnected += part->connection.disconnected;
}

static void check_whole(struct checker *checker, struct scope *whole, const struct scope *stores)
{
    struct judgement *judgement = whole->judgement;
    enum verdict *levels = judgement->levels;
    levels_settle(levels, LEVEL_R3_WHOLE, VERDICT_HOLDS);
    judgement->connection = (struct connection){.is_connected = VERDICT_HOLDS,
                                                .is_conducive = VERDICT_HOLDS,
                                                .has_counts = checker->options->counts_pairs};
    const struct judgement *only = NULL;
    size_t present_count = 0;
    for (unsigned store = 0; store < STORE_COUNT; store++) {
        if (!stores[store].judgement->is_present) continue;
        only = stores[store].judgement;
        add_to_sum(judgement, only);
        present_count++;
    }
    if (present_count == 1) {
        sequence_append(&judgement->linearization, only->linearization.items,
                        only->linearization.count);
        judgement->linearization_level = only->linearization_level;
        return;
    }
    whole->is_ranked = true;
    for (const struct scope *store = stores; store < stores + STORE_COUNT; store++) {
        if (!store->judgement->is_present) continue;
        whole->is_ranked &= store->is_ranked;
        ranking_append(&whole->ranking, &store->ranking);
        sequence_append(&whole->searched, store->searched.items, store->searched.count);
    }
    /* R2 and R3 hold if they do for each store. R1 and r3_whole need not, unless R2 implies R1. */
    if (levels[LEVEL_R2] != VERDICT_HOLDS && levels[LEVEL_R1] == VERDICT_HOLDS)
        levels[LEVEL_R1] = VERDICT_UNKNOWN;
    if (levels[LEVEL_R3_WHOLE] == VERDICT_HOLDS) levels[LEVEL_R3_WHOLE] = VERDICT_UNKNOWN;
    check_composition(checker, whole);
}

static struct judgement *judgement_at(struct findings *findings, size_t at)
{
    return at < STORE_COUNT ? &findings->stores[at] : &findings->whole;
}

static void check_once(const struct history *history, const struct check_options *options,
                       const struct budget *budget, struct findings *findings)
{
    struct checker checker = {
        .history = history,
        .options = options,
        .uses_versions = history->has_versions && !options->ignores_versions,
        .uses_ranks = history->is_ranked && !options->ignores_versions,
        .budget = *budget,
    };
    *findings = (struct findings){.used_versions = checker.uses_versions,
                                  .is_as_promised = options->is_as_promised &&
                                                    history->kind == HISTORY_OF_TRACE &&
                                                    checker.uses_ranks};
    count_operations(&checker, findings);
    struct scope scopes[STORE_COUNT + 1] = {0};
    for (size_t i = 0; i < COUNT_OF(scopes); i++) {
        scopes[i].judgement = judgement_at(findings, i);
        scopes[i].judgement->linearization_level = LEVEL_COUNT;
    }
    for (unsigned store = 0; store < STORE_COUNT; store++) {
        if (!findings->stores[store].is_present) continue;
        progress_show(options->progress, "checking", 0, 0);
        struct scope *scope = &scopes[store];
        if (checker.uses_ranks) {
            scope->is_ranked = check_by_rank(&checker, store, scope->judgement, &scope->ranking);
        } else {
            check_by_search(&checker, store, scope);
        }
        check_composition(&checker, scope);
        measure_connection(&checker, store, &findings->stores[store]);
    }
    check_whole(&checker, &scopes[STORE_COUNT], scopes);
    for (size_t i = 0; i < COUNT_OF(scopes); i++) {
        scopes[i].judgement->evidence.is_as_promised = findings->is_as_promised;
        ranking_free(&scopes[i].ranking);
        sequence_free(&scopes[i].searched);
    }
    exits_free(&checker.exits);
}

/* A violation must not rest on events that are missing. It stands only if it is still there when
 * every operation that lacks some is given the widest interval that it could have had. */
static void discount_doubtful(const struct history *history, const struct check_options *options,
                              const struct budget *budget, struct findings *findings)
{
    bool is_doubtful = false;
    for (size_t i = 0; i <= STORE_COUNT; i++)
        is_doubtful |= evidence_is_doubtful(&judgement_at(findings, i)->evidence, history);
    if (!is_doubtful) return;

    struct history widened = *history;
    widened.is_widened = true;
    struct check_options quiet = *options;
    quiet.counts_pairs = false;
    struct findings widened_findings;
    check_once(&widened, &quiet, budget, &widened_findings);
    for (size_t i = 0; i <= STORE_COUNT; i++) {
        struct judgement *strict = judgement_at(findings, i),
                         *other = judgement_at(&widened_findings, i);
        bool had_evidence = strict->evidence.kind != EVIDENCE_NONE;
        evidence_free(&strict->evidence);
        for (enum level level = LEVEL_R1; level < LEVEL_COUNT; level++) {
            if (strict->levels[level] != VERDICT_VIOLATED) continue;
            if (other->levels[level] == VERDICT_VIOLATED) {
                strict->evidence = other->evidence;
                other->evidence = (struct evidence){0};
                break;
            }
            strict->levels[level] = VERDICT_UNKNOWN;
            if (had_evidence)
                error_set(&strict->undecided,
                          "Whether %s holds depends on events that the trace lacks, such as those "
                          "of a client that was killed before it handed them over.",
                          level_name(level));
            had_evidence = false;
        }
    }
    findings_free(&widened_findings);
}

static bool has_lost_edges(const struct history *history)
{
    for (size_t i = 0; i < history->spacetime.axis_count; i++) {
        if (history->spacetime.axes[i].doubt_from != NONE) return true;
    }
    return false;
}

static void allow_for_input(const struct history *history, struct judgement *judgement)
{
    enum verdict *levels = judgement->levels;
    /* A lost edge makes R2 and R3 harder to pass, but R1 easier. */
    if (levels[LEVEL_R1] == VERDICT_HOLDS && levels[LEVEL_R2] != VERDICT_HOLDS &&
        has_lost_edges(history)) {
        levels[LEVEL_R1] = VERDICT_UNKNOWN;
        if (judgement->undecided.message[0] == '\0')
            error_set(&judgement->undecided,
                      "Whether r1 holds depends on events that the trace lacks.");
    }
    bool is_distrusted = history->diagnostics.has[DIAGNOSTIC_DISTRUST];
    for (enum level level = LEVEL_R1; level < LEVEL_COUNT; level++) {
        if (is_distrusted) levels[level] = VERDICT_UNKNOWN;
        judgement->closed_levels[level] = levels[level];
        if (levels[level] == VERDICT_HOLDS && history->diagnostics.has[DIAGNOSTIC_LOSS])
            levels[level] = VERDICT_UNKNOWN;
    }
    if (is_distrusted) evidence_free(&judgement->evidence);
}

/* Each level implies those below it, and none holds for a history that was not checked whole. */
static void require_consistent(const struct history *history, const struct judgement *judgement)
{
    const enum verdict *levels = judgement->levels;
    for (enum level level = LEVEL_R2; level < LEVEL_COUNT; level++) {
        REQUIRE(levels[level] != VERDICT_HOLDS || levels[level - 1] == VERDICT_HOLDS);
        REQUIRE(levels[level - 1] != VERDICT_VIOLATED || levels[level] == VERDICT_VIOLATED);
    }
    REQUIRE(levels[LEVEL_R1] != VERDICT_HOLDS || !history->diagnostics.has[DIAGNOSTIC_LOSS]);
    REQUIRE(judgement->evidence.culprit_count <= judgement->evidence.operations.count);
}

void check_history(const struct history *history, const struct check_options *options,
                   struct findings *findings)
{
    struct budget budget = {.memory_max = options->memory_max};
    if (options->timeout_ms != 0)
        budget.deadline_ns = system_monotonic_ns() + options->timeout_ms * 1000000;
    check_once(history, options, &budget, findings);
    discount_doubtful(history, options, &budget, findings);
    for (size_t i = 0; i <= STORE_COUNT; i++) allow_for_input(history, judgement_at(findings, i));

    struct judgement *whole = &findings->whole;
    if (history->kind == HISTORY_OF_TRACE && whole->completed_count + whole->pending_count == 0) {
        memset(whole->levels, 0, sizeof whole->levels);
        memset(whole->closed_levels, 0, sizeof whole->closed_levels);
        error_set(&whole->undecided, "The trace has no operations to check.");
    }
    for (size_t i = 0; i <= STORE_COUNT; i++)
        require_consistent(history, judgement_at(findings, i));
}
