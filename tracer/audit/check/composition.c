/* Classic linearizability is local: it holds if it does for each object (Herlihy and Wing). So
 * is R2. R1 and r3_whole are not (docs/auditing/theory.md, "The levels"), so the objects' own
 * orders must also fit into one. They do exactly when the precedence graph of their ranks and the
 * relation has no cycle.
 *
 * A cycle refutes the level only if every order in it was forced. If one was chosen, another
 * choice might fit, and a search over all keys decides. */
#include "tracer/audit/check/evidence/evidence.h"
#include "tracer/audit/check/internal.h"
#include "tracer/audit/check/search/search.h"

#include <stdlib.h>

/* The search for r3_whole when nobody insists on it: enough for any small history. */
#define WHOLE_STEPS_BASE 4000000
#define WHOLE_STEPS_PER_OPERATION 20

static void keep_linearization(const struct checker *checker, struct judgement *judgement,
                               enum level level, struct sequence *order)
{
    /* Nothing that has a result is left out, unless widening took its response away. */
    REQUIRE(order->count + judgement->weak_count >= judgement->completed_count ||
            checker->history->is_widened);
    levels_settle(judgement->levels, level, VERDICT_HOLDS);
    sequence_free(&judgement->linearization);
    judgement->linearization = *order;
    judgement->linearization_level = level;
    *order = (struct sequence){0};
}

static void search_all_keys(struct checker *checker, struct scope *scope, enum level level,
                            struct relation relation)
{
    const struct sequence *operations = &scope->searched;
    bool is_brief = level == LEVEL_R3_WHOLE && !checker->options->insists_on_whole;
    struct budget budget = budget_share(
        &checker->budget,
        is_brief ? WHOLE_STEPS_BASE + WHOLE_STEPS_PER_OPERATION * operations->count : 0);
    struct search_query query = {relation, checker->uses_versions, operations->items,
                                 operations->count, &budget};
    struct search_result result = {0};
    enum verdict verdict = search_order(&query, &result);
    struct judgement *judgement = scope->judgement;
    levels_settle(judgement->levels, level, verdict);
    if (verdict == VERDICT_HOLDS) {
        keep_linearization(checker, judgement, level, &result.order);
    } else if (verdict == VERDICT_VIOLATED) {
        evidence_by_shrinking(&judgement->evidence, checker, level, operations->items,
                              operations->count, result.stuck);
    } else {
        error_set(&judgement->undecided, "For %s, the search over all keys together %s.",
                  level_name(level), overrun_text(budget.overrun));
    }
    sequence_free(&result.order);
}

static void compose_objects(struct checker *checker, struct scope *scope, enum level level)
{
    struct judgement *judgement = scope->judgement;
    REQUIRE(level == LEVEL_R1 || level == LEVEL_R3_WHOLE);
    const struct ranking *ranking = &scope->ranking;
    struct relation relation = level == LEVEL_R1 ? some_observer(checker) : every_observer(checker);
    struct sequence order = {0};
    struct cycle cycle = {0};
    if (topological_sort(relation, ranking->order.items, ranking->marks.data, ranking->order.count,
                         &order, &cycle)) {
        keep_linearization(checker, judgement, level, &order);
        return;
    }
    sequence_free(&order);
    /* Within one key, the earliest position for each read that found nothing is as good as any. */
    bool is_on_one_key = cycle.count == 2 && level == LEVEL_R1;
    if (checker->uses_ranks && (!cycle.rests_on_choice || is_on_one_key)) {
        levels_settle(judgement->levels, level, VERDICT_VIOLATED);
        evidence_of_cycle(&judgement->evidence, checker, level, &cycle);
        return;
    }
    if (checker->uses_ranks) {
        error_set(
            &judgement->undecided,
            "%s depends on which deletes some reads follow, and their tombstones were purged.",
            level_name(level));
    } else if (cycle.rests_on_choice) {
        search_all_keys(checker, scope, level, relation);
    } else {
        levels_settle(judgement->levels, level, VERDICT_VIOLATED);
        evidence_of_unordered(&judgement->evidence, checker, level, &cycle, &scope->searched);
    }
    free(cycle.links);
}

void check_composition(struct checker *checker, struct scope *scope)
{
    struct judgement *judgement = scope->judgement;
    const enum verdict *levels = judgement->levels;
    if (!scope->is_ranked || levels[LEVEL_R1] == VERDICT_VIOLATED) return;
    if (levels[LEVEL_R3] != VERDICT_HOLDS) {
        compose_objects(checker, scope, LEVEL_R1);
        return;
    }
    const struct sequence *ranked = &scope->ranking.order;
    bool is_one_object = ranking_next(&scope->ranking, 0, MARK_OPENS_OBJECT) >= ranked->count;
    if (!is_one_object && levels[LEVEL_R3_WHOLE] == VERDICT_UNKNOWN)
        compose_objects(checker, scope, LEVEL_R3_WHOLE);
    if (levels[LEVEL_R3_WHOLE] == VERDICT_HOLDS) return;
    struct sequence order = {0};
    sequence_append(&order, ranked->items, ranked->count);
    keep_linearization(checker, judgement, is_one_object ? LEVEL_R3_WHOLE : LEVEL_R3, &order);
}
