/* Without versions each key is searched alone. The searches go in rounds with a growing limit,
 * so that one hard key cannot hide a violation on an easy one.
 *
 * Threads take keys side by side. On two cores that saves 20% of the elapsed time of
 * --ignore-versions on a cluster's trace of 1.5 million operations. */
#include "tracer/audit/check/evidence/evidence.h"
#include "tracer/audit/check/internal.h"
#include "tracer/audit/check/model/access.h"
#include "tracer/audit/check/search/search.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

#define FIRST_STEPS_BASE 100000
#define FIRST_STEPS_PER_OPERATION 500
#define ROUND_GROWTH 16
#define THREADS_MAX 64
#define OPERATIONS_PER_THREAD_MIN 1000

struct key_task {
    const uint32_t *operations;
    size_t count;
    enum verdict levels[LEVEL_COUNT]; /* For one key, R3 and r3_whole are the same. */
    enum overrun overrun;             /* Why something is still unknown. */
    struct sequence order;            /* For the highest of R1 and R3 that holds. */
    uint32_t stuck;                   /* For the lowest level that is violated. */
};

struct round {
    const struct checker *checker;
    struct relation causal;
    struct budget budget;
    uint64_t multiplier;
    struct key_task *tasks;
    size_t task_count;
    atomic_size_t next_task;
};

static void ask(const struct round *round, struct key_task *task, enum level level)
{
    if (task->levels[level] != VERDICT_UNKNOWN) return;
    uint64_t steps = FIRST_STEPS_BASE + FIRST_STEPS_PER_OPERATION * task->count;
    if (__builtin_mul_overflow(steps, round->multiplier, &steps)) steps = 0;
    struct budget budget = budget_share(&round->budget, steps);
    struct search_query query = {level == LEVEL_R1 ? round->causal : every_observer(round->checker),
                                 round->checker->uses_versions, task->operations, task->count,
                                 &budget};
    struct search_result result = {0};
    enum verdict verdict = level == LEVEL_R2 ? decide_r2(&query, &task->order, &result)
                                             : search_order(&query, &result);
    /* Only a budget may leave a level open. */
    REQUIRE(verdict != VERDICT_UNKNOWN || budget.overrun != OVERRUN_NONE);
    levels_settle(task->levels, level, verdict);
    if (verdict == VERDICT_VIOLATED) task->stuck = result.stuck;
    if (verdict == VERDICT_UNKNOWN && task->overrun != OVERRUN_STEPS)
        task->overrun = budget.overrun;
    if (verdict == VERDICT_HOLDS && level != LEVEL_R2) {
        sequence_free(&task->order);
        task->order = result.order;
    } else {
        sequence_free(&result.order);
    }
}

static void run_task(const struct round *round, struct key_task *task)
{
    task->overrun = OVERRUN_NONE;
    ask(round, task, LEVEL_R3);
    if (round->checker->history->kind == HISTORY_WITHOUT_CLOCKS) {
        levels_settle(task->levels, LEVEL_R1, task->levels[LEVEL_R3]);
        return;
    }
    ask(round, task, LEVEL_R1);
    if (task->levels[LEVEL_R1] == VERDICT_HOLDS) ask(round, task, LEVEL_R2);
}

static void *work(void *context)
{
    struct round *round = context;
    for (size_t at; (at = atomic_fetch_add(&round->next_task, 1)) < round->task_count;) {
        if (round->tasks[at].overrun == OVERRUN_STEPS) run_task(round, &round->tasks[at]);
    }
    return NULL;
}

/* Returns whether another round could settle more. */
static bool run_round(struct round *round)
{
    size_t open_count = 0, operation_count = 0;
    for (size_t i = 0; i < round->task_count; i++) {
        if (round->tasks[i].levels[LEVEL_R1] == VERDICT_VIOLATED) return false;
        if (round->tasks[i].overrun != OVERRUN_STEPS) continue;
        open_count++;
        operation_count += round->tasks[i].count;
    }
    if (open_count == 0) return false;
    const struct check_options *options = round->checker->options;
    progress_show(options->progress, "searching keys", round->task_count - open_count,
                  round->task_count);
    size_t wanted = min_u64(min_u64(options->thread_count, THREADS_MAX), open_count);
    if (round->multiplier == 1)
        wanted = min_u64(wanted, operation_count / OPERATIONS_PER_THREAD_MIN);
    round->budget = round->checker->budget;
    round->budget.memory_max /= max_u64(wanted, 1);
    atomic_store(&round->next_task, 0);

    pthread_t threads[THREADS_MAX];
    size_t started = 0;
    while (started + 1 < wanted && pthread_create(&threads[started], NULL, work, round) == 0)
        started++;
    work(round);
    while (started > 0) pthread_join(threads[--started], NULL);
    round->multiplier *= ROUND_GROWTH;
    return true;
}

static void list_tasks(const struct history *history, const struct sequence *by_key,
                       struct round *round)
{
    round->tasks =
        allocate_zeroed(min_u64(by_key->count, history->keys.count), sizeof *round->tasks);
    for (size_t first = 0, end = 0; first < by_key->count; first = end) {
        uint32_t key = history->operations[by_key->items[first]].key;
        while (end < by_key->count && history->operations[by_key->items[end]].key == key) end++;
        /* Each key once, or part of it would be searched without the rest. */
        REQUIRE(first == 0 || history->operations[by_key->items[first - 1]].key < key);
        round->tasks[round->task_count++] = (struct key_task){
            .operations = by_key->items + first, .count = end - first, .overrun = OVERRUN_STEPS};
    }
}

static void sum_up(struct checker *checker, struct scope *scope, const struct round *round)
{
    struct judgement *judgement = scope->judgement;
    enum verdict *levels = judgement->levels;
    const struct key_task *worst = NULL;
    enum level worst_level = LEVEL_R3_WHOLE;
    size_t undecided_count = 0;
    enum overrun overrun = OVERRUN_NONE;
    levels_settle(levels, LEVEL_R3, VERDICT_HOLDS);
    scope->is_ranked = true;
    for (const struct key_task *task = round->tasks; task < round->tasks + round->task_count;
         task++) {
        for (enum level level = LEVEL_R1; level <= LEVEL_R3; level++) {
            levels[level] = verdict_and(levels[level], task->levels[level]);
            if (task->levels[level] != VERDICT_VIOLATED || level >= worst_level) continue;
            worst = task;
            worst_level = level;
        }
        undecided_count += task->overrun != OVERRUN_NONE;
        if (task->overrun != OVERRUN_NONE) overrun = task->overrun;
        scope->is_ranked &= task->levels[LEVEL_R1] == VERDICT_HOLDS;
        ranking_add_found(&scope->ranking, checker->history, &task->order);
    }
    if (levels[LEVEL_R2] != VERDICT_HOLDS && levels[LEVEL_R1] == VERDICT_HOLDS)
        levels[LEVEL_R1] = VERDICT_UNKNOWN;
    if (undecided_count > 0 && levels[LEVEL_R1] != VERDICT_VIOLATED)
        error_set(&judgement->undecided, "%zu of %zu keys were decided. On the rest the search %s.",
                  round->task_count - undecided_count, round->task_count, overrun_text(overrun));
    if (worst == NULL) return;
    levels_settle(levels, worst_level, VERDICT_VIOLATED);
    evidence_by_shrinking(&judgement->evidence, checker, worst_level, worst->operations,
                          worst->count, worst->stuck);
}

void check_by_search(struct checker *checker, unsigned store, struct scope *scope)
{
    struct round round = {.checker = checker, .multiplier = 1};
    if (checker->history->kind != HISTORY_WITHOUT_CLOCKS) round.causal = some_observer(checker);
    size_t unchecked = access_list_known(checker->history, store, &scope->searched);
    list_tasks(checker->history, &scope->searched, &round);
    while (run_round(&round)) {
    }
    sum_up(checker, scope, &round);
    for (size_t i = 0; i < round.task_count; i++) sequence_free(&round.tasks[i].order);
    free(round.tasks);
    if (unchecked == 0) return;

    struct judgement *judgement = scope->judgement;
    scope->is_ranked = false;
    for (enum level level = LEVEL_R1; level < LEVEL_COUNT; level++)
        judgement->levels[level] = verdict_and(judgement->levels[level], VERDICT_UNKNOWN);
    error_set(&judgement->undecided,
              "%zu operations cannot be checked without versions: those on several keys or with a "
              "version as their condition, those on the same keys, and all of a mid-life trace.",
              unchecked);
}
