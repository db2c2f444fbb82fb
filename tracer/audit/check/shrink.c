/* From a search's bare "no" to a few operations that show why: take a window round the place where
 * it stuck, then drop whatever the violation can do without. */
#include "tracer/audit/check/checker.h"
#include "tracer/audit/check/search.h"
#include "tracer/audit/check/sources.h"

#include <stdlib.h>

#define WINDOW_RADIUS_MIN 4
#define TRIAL_STEPS_BASE 2000000
#define TRIAL_STEPS_PER_OPERATION 2000
#define SET_UP_STEPS_PER_OPERATION 50
#define SHRINK_STEPS_MAX 200000000

struct shrinker {
    struct checker *checker;
    enum level level;
    struct sources sources;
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
    sources_init(&shrinker.sources, is_causal ? some_frame(checker) : every_frame(checker),
                 operations, count);
    return shrinker;
}

static void close_over(struct shrinker *shrinker, const struct sequence *seeds)
{
    sources_close(&shrinker->sources, seeds, &shrinker->closed);
    shrinker->operations.count = 0;
    for (size_t i = 0; i < shrinker->closed.count; i++)
        sequence_add(&shrinker->operations,
                     shrinker->sources.operations.items[shrinker->closed.items[i]]);
}

static struct question question_on(struct shrinker *shrinker, struct relation relation,
                                   struct budget *budget)
{
    const struct sequence *operations = &shrinker->operations;
    *budget = budget_share(&shrinker->budget,
                           TRIAL_STEPS_BASE + TRIAL_STEPS_PER_OPERATION * operations->count);
    return (struct question){relation, shrinker->checker->uses_versions, operations->items,
                             operations->count, budget};
}

static bool is_violation(struct shrinker *shrinker, const struct sequence *seeds)
{
    close_over(shrinker, seeds);
    struct budget budget;
    struct question question = question_on(shrinker, shrinker->sources.relation, &budget);
    struct answer answer = {0}, frame = {0};
    enum verdict verdict = search_order(&question, &answer);
    if (verdict == VERDICT_HOLDS && shrinker->level == LEVEL_R2) {
        question.relation = every_frame(shrinker->checker);
        verdict = decide_r2(&question, &answer.order, &frame);
    }
    sequence_free(&answer.order);
    sequence_free(&frame.order);
    budget_spend(&shrinker->budget, budget.steps + SET_UP_STEPS_PER_OPERATION * question.count);
    shrinker->is_minimal &= verdict != VERDICT_UNKNOWN;
    return verdict == VERDICT_VIOLATED;
}

static struct sequence find_window(struct shrinker *shrinker, uint32_t stuck)
{
    const struct sequence *all = &shrinker->sources.operations;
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

/* The closed set without `place`, and without all that might have seen what is gone. */
static void leave_out(struct shrinker *shrinker, const struct sequence *set, uint32_t place,
                      bool *is_gone, struct sequence *rest)
{
    is_gone[place] = true;
    for (bool has_grown = true; has_grown;) {
        has_grown = false;
        for (size_t i = set->count; i-- > 0;) {
            uint32_t member = set->items[i];
            const struct sequence *seen = &shrinker->sources.lists[member];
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
    bool *is_gone = allocate_zeroed(shrinker->sources.operations.count, sizeof *is_gone);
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
    struct question question = question_on(shrinker, some_frame(shrinker->checker), &budget);
    struct answer answer = {0};
    search_order(&question, &answer);
    struct keyed_list by_key = {0};
    for (size_t i = 0; i < answer.order.count; i++) {
        const struct operation *operation = &history->operations[answer.order.items[i]];
        keyed_list_add(&by_key, pair_key(operation->store, operation->key), answer.order.items[i]);
    }
    sort_keyed(by_key.items, by_key.count);
    struct ranking ranking = {0};
    struct sequence *order = &answer.order;
    for (size_t first = 0, end = 0; first < by_key.count; first = end) {
        for (order->count = 0;
             end < by_key.count && by_key.items[end].key == by_key.items[first].key;)
            sequence_add(order, by_key.items[end++].item);
        ranking_add_found(&ranking, history, order);
    }
    struct cycle cycle = {0};
    arrange(every_frame(shrinker->checker), ranking.order.items, ranking.marks.data,
            ranking.order.count, order, &cycle);
    evidence->links = cycle.links;
    evidence->link_count = cycle.count;
    if (cycle.count > 0 && !cycle.rests_on_choice) evidence->kind = EVIDENCE_CYCLE;
    ranking_free(&ranking);
    sequence_free(order);
    free(by_key.items);
}

static void add_frame(struct evidence *evidence, struct shrinker *shrinker)
{
    struct budget budget;
    struct question question = question_on(shrinker, every_frame(shrinker->checker), &budget);
    struct answer answer = {0};
    if (search_frames(&question, &answer) == VERDICT_VIOLATED)
        evidence_add_frame(evidence, shrinker->checker, &answer.order);
    sequence_free(&answer.order);
}

/* Frees the shrinker and the seeds. */
static void conclude(struct evidence *evidence, struct shrinker *shrinker, struct sequence *seeds)
{
    drop_seeds(shrinker, seeds);
    drop_members(shrinker, seeds);
    close_over(shrinker, seeds);
    evidence_free(evidence);
    *evidence = (struct evidence){.kind = EVIDENCE_NO_ORDER,
                                  .level = shrinker->level,
                                  .culprit_count = seeds->count,
                                  .is_minimal = shrinker->is_minimal};
    sequence_append(&evidence->operations, shrinker->operations.items, shrinker->operations.count);
    if (shrinker->level == LEVEL_R2) add_frame(evidence, shrinker);
    if (shrinker->level >= LEVEL_R3) add_cycle(evidence, shrinker);
    sequence_free(seeds);
    sequence_free(&shrinker->closed);
    sequence_free(&shrinker->operations);
    sources_free(&shrinker->sources);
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
    for (uint32_t place = 0; place < operations->count; place++) {
        for (size_t i = 0; i < cycle->count; i++) {
            if (cycle->links[i].before == shrinker.sources.operations.items[place])
                sequence_add(&seeds, place);
        }
    }
    conclude(evidence, &shrinker, &seeds);
}
