/* From a search's bare "no" to a few operations that show why, by delta debugging. Take a window
 * round the operation where the search stuck, then drop whatever the violation can do without.
 * Each trial is closed under reads-from, so that dropping a write never makes a violation. */
#include "tracer/audit/check/evidence/evidence.h"
#include "tracer/audit/check/evidence/reads_from_internal.h"
#include "tracer/audit/check/search/search.h"

#include <stdlib.h>

#define WINDOW_RADIUS_MIN 4
#define TRIAL_STEPS_BASE 2000000
#define TRIAL_STEPS_PER_OPERATION 2000
#define SET_UP_STEPS_PER_OPERATION 50
#define SHRINK_STEPS_MAX 200000000

struct shrinker {
    struct checker *checker;
    enum level level;
    struct reads_from reads_from;
    struct budget budget;
    struct sequence closed, operations; /* Of the latest trial. */
    bool is_minimal;
};

static struct shrinker shrinker_for(struct checker *checker, enum level level,
                                    const uint32_t *operations, size_t count)
{
    struct shrinker shrinker = {.checker = checker, .level = level};
    shrinker.budget = budget_share(&checker->budget, SHRINK_STEPS_MAX);
    bool is_causal = level <= LEVEL_R2 && checker->history->kind != HISTORY_WITHOUT_CLOCKS;
    reads_from_init(&shrinker.reads_from,
                    is_causal ? some_observer(checker) : every_observer(checker), operations,
                    count);
    return shrinker;
}

static void close_over(struct shrinker *shrinker, const struct sequence *seeds)
{
    reads_from_close(&shrinker->reads_from, seeds, &shrinker->closed);
    shrinker->operations.count = 0;
    for (size_t i = 0; i < shrinker->closed.count; i++)
        sequence_add(&shrinker->operations,
                     shrinker->reads_from.operations.items[shrinker->closed.items[i]]);
}

static struct search_query query_on(struct shrinker *shrinker, struct relation relation,
                                    struct budget *budget)
{
    const struct sequence *operations = &shrinker->operations;
    *budget = budget_share(&shrinker->budget,
                           TRIAL_STEPS_BASE + TRIAL_STEPS_PER_OPERATION * operations->count);
    return (struct search_query){relation, shrinker->checker->uses_versions, operations->items,
                                 operations->count, budget};
}

static bool is_violation(struct shrinker *shrinker, const struct sequence *seeds)
{
    close_over(shrinker, seeds);
    struct budget budget;
    struct search_query query = query_on(shrinker, shrinker->reads_from.relation, &budget);
    struct search_result result = {0}, observer = {0};
    enum verdict verdict = search_order(&query, &result);
    if (verdict == VERDICT_HOLDS && shrinker->level == LEVEL_R2) {
        query.relation = every_observer(shrinker->checker);
        verdict = decide_r2(&query, &result.order, &observer);
    }
    sequence_free(&result.order);
    sequence_free(&observer.order);
    budget_spend(&shrinker->budget, budget.steps + SET_UP_STEPS_PER_OPERATION * query.count);
    shrinker->is_minimal &= verdict != VERDICT_UNKNOWN;
    return verdict == VERDICT_VIOLATED;
}

static struct sequence find_window(struct shrinker *shrinker, uint32_t stuck)
{
    const struct sequence *all = &shrinker->reads_from.operations;
    size_t centre = 0;
    while (centre < all->count && all->items[centre] != stuck) centre++;
    struct sequence seeds = {0};
    for (size_t radius = WINDOW_RADIUS_MIN;; radius *= 4) {
        seeds.count = 0;
        for (size_t at = centre - min_u64(centre, radius);
             at < min_u64(all->count, centre + radius); at++)
            sequence_add(&seeds, (uint32_t)at);
        if (seeds.count == all->count || is_violation(shrinker, &seeds)) return seeds;
    }
}

/* Drops runs of seeds, halving their length. The late ones go first, to keep the earliest fault. */
static void drop_seeds(struct shrinker *shrinker, struct sequence *seeds)
{
    struct sequence trial = {0};
    for (size_t run = (seeds->count + 1) / 2; run > 0; run /= 2) {
        for (size_t end = seeds->count; end > 0 && shrinker->budget.overrun == OVERRUN_NONE;) {
            size_t first = end - min_u64(end, run);
            trial.count = 0;
            sequence_append(&trial, seeds->items, first);
            sequence_append(&trial, seeds->items + end, seeds->count - end);
            if (trial.count > 0 && is_violation(shrinker, &trial)) {
                seeds->count = 0;
                sequence_append(seeds, trial.items, trial.count);
            }
            end = first;
        }
    }
    sequence_free(&trial);
}

/* The closed set without `index`, and without all that might have seen what is gone. */
static void leave_out(struct shrinker *shrinker, const struct sequence *set, uint32_t index,
                      bool *is_gone, struct sequence *rest)
{
    is_gone[index] = true;
    for (bool has_grown = true; has_grown;) {
        has_grown = false;
        for (size_t i = set->count; i-- > 0;) {
            uint32_t member = set->items[i];
            const struct sequence *seen = &shrinker->reads_from.lists[member];
            for (size_t j = 0; !is_gone[member] && j < seen->count; j++)
                has_grown |= is_gone[member] = is_gone[seen->items[j]];
            budget_spend(&shrinker->budget, 1 + seen->count);
        }
    }
    rest->count = 0;
    for (size_t i = 0; i < set->count; i++) {
        if (!is_gone[set->items[i]]) sequence_add(rest, set->items[i]);
        is_gone[set->items[i]] = false;
    }
}

/* A seed may be needed only for a write that it brings along, so every member of the closed set is
 * tried. What cannot leave a set cannot leave a part of it: one pass shows that the rest is
 * minimal. */
static void drop_members(struct shrinker *shrinker, struct sequence *seeds)
{
    close_over(shrinker, seeds);
    struct sequence members = {0}, set = {0}, trial = {0};
    sequence_append(&members, shrinker->closed.items, shrinker->closed.count);
    sequence_append(&set, members.items, members.count);
    bool *is_gone = allocate_zeroed(shrinker->reads_from.operations.count, sizeof *is_gone);
    shrinker->is_minimal = true;
    for (size_t i = 0; i < members.count && shrinker->budget.overrun == OVERRUN_NONE; i++) {
        if (!sequence_contains(&set, members.items[i])) continue;
        leave_out(shrinker, &set, members.items[i], is_gone, &trial);
        if (trial.count == 0 || !is_violation(shrinker, &trial)) continue;
        set.count = 0;
        sequence_append(&set, trial.items, trial.count);
    }
    bool is_minimal = shrinker->is_minimal && shrinker->budget.overrun == OVERRUN_NONE;
    if (set.count < members.count) {
        seeds->count = 0;
        sequence_append(seeds, set.items, set.count);
        drop_seeds(shrinker, seeds); /* Tells the culprits from what they bring along. */
    }
    shrinker->is_minimal = is_minimal;
    free(is_gone);
    sequence_free(&members);
    sequence_free(&set);
    sequence_free(&trial);
}

/* Takes one order that suits some observer, and finds the cycle that others would see in it. */
static void add_cycle(struct evidence *evidence, struct shrinker *shrinker)
{
    const struct history *history = shrinker->checker->history;
    struct budget budget;
    struct search_query query = query_on(shrinker, some_observer(shrinker->checker), &budget);
    struct search_result result = {0};
    search_order(&query, &result);
    struct keyed_list by_key = {0};
    for (size_t i = 0; i < result.order.count; i++) {
        const struct operation *operation = &history->operations[result.order.items[i]];
        keyed_list_add(&by_key, pair_key(operation->store, operation->key), result.order.items[i]);
    }
    sort_keyed(by_key.items, by_key.count);
    struct ranking ranking = {0};
    struct sequence *order = &result.order;
    for (size_t first = 0, end = 0; first < by_key.count; first = end) {
        for (order->count = 0;
             end < by_key.count && by_key.items[end].key == by_key.items[first].key;)
            sequence_add(order, by_key.items[end++].item);
        ranking_add_found(&ranking, history, order);
    }
    struct cycle cycle = {0};
    topological_sort(every_observer(shrinker->checker), ranking.order.items, ranking.marks.data,
                     ranking.order.count, order, &cycle);
    evidence->links = cycle.links;
    evidence->link_count = cycle.count;
    if (cycle.count > 0 && !cycle.rests_on_choice) evidence->kind = EVIDENCE_CYCLE;
    ranking_free(&ranking);
    sequence_free(order);
    free(by_key.items);
}

static void add_observer(struct evidence *evidence, struct shrinker *shrinker)
{
    struct budget budget;
    struct search_query query = query_on(shrinker, every_observer(shrinker->checker), &budget);
    struct search_result result = {0};
    if (search_observers(&query, &result) == VERDICT_VIOLATED)
        evidence_add_observer(evidence, shrinker->checker, &result.order);
    sequence_free(&result.order);
}

/* Frees the shrinker and the seeds. */
static void conclude(struct evidence *evidence, struct shrinker *shrinker, struct sequence *seeds)
{
    REQUIRE(seeds->count > 0);
    drop_seeds(shrinker, seeds);
    drop_members(shrinker, seeds);
    close_over(shrinker, seeds);
    evidence_free(evidence);
    *evidence = (struct evidence){.kind = EVIDENCE_NO_ORDER,
                                  .level = shrinker->level,
                                  .culprit_count = seeds->count,
                                  .is_minimal = shrinker->is_minimal};
    sequence_append(&evidence->operations, shrinker->operations.items, shrinker->operations.count);
    if (shrinker->level == LEVEL_R2) add_observer(evidence, shrinker);
    if (shrinker->level >= LEVEL_R3) add_cycle(evidence, shrinker);
    sequence_free(seeds);
    sequence_free(&shrinker->closed);
    sequence_free(&shrinker->operations);
    reads_from_free(&shrinker->reads_from);
}

void evidence_by_shrinking(struct evidence *evidence, struct checker *checker, enum level level,
                           const uint32_t *operations, size_t count, uint32_t stuck)
{
    progress_show(checker->options->progress, "shrinking the evidence", 0, 0);
    struct shrinker shrinker = shrinker_for(checker, level, operations, count);
    struct sequence seeds = find_window(&shrinker, stuck);
    conclude(evidence, &shrinker, &seeds);
}

void evidence_of_unordered(struct evidence *evidence, struct checker *checker, enum level level,
                           const struct cycle *cycle, const struct sequence *operations)
{
    struct shrinker shrinker = shrinker_for(checker, level, operations->items, operations->count);
    struct sequence seeds = {0};
    for (uint32_t index = 0; index < operations->count; index++) {
        for (size_t i = 0; i < cycle->count; i++) {
            if (cycle->links[i].before == shrinker.reads_from.operations.items[index])
                sequence_add(&seeds, index);
        }
    }
    conclude(evidence, &shrinker, &seeds);
}
