/* R2 in polynomial time, for reads and writes where each value read has one write.
 *
 * A write and its reads form a cluster, which any linearization keeps together. An observer has
 * no linearization if it sees a read end before its write begins, or an operation end before a
 * read of the initial value begins, or if it forces each of two clusters before the other. */
#include "tracer/audit/check/graph/clock_index.h"
#include "tracer/audit/check/search/problem_internal.h"

#include <stdlib.h>

struct clusters {
    const struct history *history;
    struct budget *budget;
    const struct sequence *order; /* An R1 linearization, in which each cluster is a run. */
    uint32_t *starts;             /* For each index, that of its cluster's first. */
    struct id_map compared;
};

static bool has_unique_writes(const struct search_query *query)
{
    struct problem problem;
    problem_init(&problem, query);
    uint8_t *is_written = allocate_zeroed(problem.value_count, 1);
    bool unique = !query->uses_versions;
    if (problem.object_count > 0) is_written[problem.objects[0].initial] = true;
    for (size_t i = 0; unique && i < problem.count; i++) {
        const struct step *step = &problem.steps[i];
        if (step_is_blind_write(step)) {
            unique = step->written == VALUE_DEAD || !is_written[step->written]++;
        } else {
            unique = step->test == TEST_EQUAL && step->change == CHANGE_NONE;
        }
    }
    free(is_written);
    problem_free(&problem);
    return unique;
}

static bool is_write(const struct clusters *clusters, size_t index)
{
    struct access access;
    access_of(clusters->history, &clusters->history->operations[clusters->order->items[index]],
              &access);
    return access.change != CHANGE_NONE;
}

static size_t cluster_end(const struct clusters *clusters, size_t start)
{
    size_t end = start + 1;
    while (end < clusters->order->count && clusters->starts[end] == start) end++;
    return end;
}

static bool any_unheard(const struct clusters *clusters, const struct sequence *listeners,
                        const struct sequence *others)
{
    for (size_t i = 0; i < listeners->count && budget_spend(clusters->budget, others->count); i++) {
        for (size_t j = 0; j < others->count; j++) {
            if (!has_heard(clusters->history, listeners->items[i], others->items[j])) return true;
        }
    }
    return false;
}

/* Lists the operations of one cluster that can end before one of the other begins, and those. */
static void list_crossings(const struct clusters *clusters, size_t from, size_t to,
                           struct sequence *ending, struct sequence *beginning)
{
    const uint32_t *order = clusters->order->items;
    size_t from_end = cluster_end(clusters, from), to_end = cluster_end(clusters, to);
    bool *is_listed = allocate_zeroed(to_end - to, sizeof *is_listed);
    for (size_t a = from; a < from_end && budget_spend(clusters->budget, to_end - to); a++) {
        bool crosses = false;
        for (size_t b = to; b < to_end; b++) {
            if (has_heard(clusters->history, order[a], order[b])) continue;
            if (!is_listed[b - to]) sequence_add(beginning, order[b]);
            crosses = is_listed[b - to] = true;
        }
        if (crosses) sequence_add(ending, order[a]);
    }
    free(is_listed);
}

/* One observer can see a1 end before b1 begins and b2 before a2 begins, unless that closes a causal
 * loop: unless b2 has heard of b1, and a1 of a2. */
static bool can_force_cycle(const struct clusters *clusters, size_t first, size_t second)
{
    struct sequence a1 = {0}, b1 = {0}, b2 = {0}, a2 = {0};
    list_crossings(clusters, first, second, &a1, &b1);
    list_crossings(clusters, second, first, &b2, &a2);
    bool is_cycle = any_unheard(clusters, &b2, &b1) || any_unheard(clusters, &a1, &a2);
    sequence_free(&a1);
    sequence_free(&b1);
    sequence_free(&b2);
    sequence_free(&a2);
    return is_cycle;
}

/* The later operation has not heard of the earlier. Each kind of violation has such a pair. */
static bool is_violation(struct clusters *clusters, size_t earlier, size_t later)
{
    size_t first = clusters->starts[earlier], second = clusters->starts[later];
    if (first == second) return is_write(clusters, earlier);
    if (!is_write(clusters, first)) return true;
    if (id_map_get(&clusters->compared, first, second) != NULL) return false;
    id_map_put(&clusters->compared, first, second, clusters);
    budget_allows_memory(clusters->budget, clusters->compared.capacity * sizeof(struct id_slot));
    return can_force_cycle(clusters, first, second);
}

static enum verdict check_clusters(struct clusters *clusters, struct search_result *result)
{
    const struct sequence *order = clusters->order;
    for (uint32_t index = 0, start = 0; index < order->count; index++) {
        if (is_write(clusters, index)) start = index;
        clusters->starts[index] = start;
    }
    struct suffix_meets suffixes = {
        .history = clusters->history, .operations = order->items, .count = order->count};
    enum verdict verdict = VERDICT_HOLDS;
    for (size_t earlier = 0; verdict == VERDICT_HOLDS && earlier < order->count; earlier++) {
        result->stuck = order->items[earlier];
        size_t end = suffixes_last_unaware(&suffixes, result->stuck, earlier + 1);
        for (size_t later = earlier + 1; verdict == VERDICT_HOLDS && later < end; later++) {
            if (!has_heard(clusters->history, order->items[later], result->stuck) &&
                is_violation(clusters, earlier, later)) {
                verdict = VERDICT_VIOLATED;
            } else if (!budget_spend(clusters->budget, 1)) {
                verdict = VERDICT_UNKNOWN;
            }
        }
    }
    suffixes_free(&suffixes);
    return verdict;
}

enum verdict decide_r2(const struct search_query *query, const struct sequence *linearization,
                       struct search_result *result)
{
    if (!has_unique_writes(query)) return search_observers(query, result);
    struct clusters clusters = {
        .history = query->relation.history,
        .budget = query->budget,
        .order = linearization,
        .starts = reallocate(NULL, linearization->count, sizeof *clusters.starts),
    };
    enum verdict verdict = check_clusters(&clusters, result);
    free(clusters.starts);
    id_map_free(&clusters.compared);
    return verdict;
}
