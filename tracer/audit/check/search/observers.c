/* R2 from its definition: is there an observer for whom no linearization exists?
 *
 * The hardest observers see each operation end as early, and begin as late, as happens-before
 * allows. Such an observer is just an order of the responses: before each, whatever it has heard
 * of begins. The search builds these orders, and carries along every prefix of a linearization
 * that suits the order so far. R2 is violated when none is left. */
#include "tracer/audit/check/search/memo_internal.h"
#include "tracer/audit/check/search/problem_internal.h"

#include <stdlib.h>

#define OBSERVER_STEPS_MAX 4096

/* Prefixes of linearizations. Each is a set of linearized steps, then two words for the state. */
struct prefixes {
    uint64_t *words;
    size_t count, capacity;
    struct fingerprint fingerprint;
};

struct observer_search {
    struct problem problem;
    struct budget *budget;
    size_t width;    /* Words in a set of steps. */
    uint64_t *heard; /* For each completed step, the set that it has heard of. */
    uint64_t *ended;
    struct sequence responses;
    struct memo memo;
    size_t memory;
};

static bool has_bit(const uint64_t *set, size_t at)
{
    return set[at / 64] >> at % 64 & 1;
}

static void flip_bit(uint64_t *set, size_t at)
{
    set[at / 64] ^= 1ULL << at % 64;
}

static struct fingerprint fingerprint_words(const uint64_t *words, size_t count, uint64_t seed)
{
    struct bytes bytes = bytes_of(words, count * sizeof *words);
    return fingerprint_of(bytes_hash(bytes, 0), bytes_hash(bytes, UINT64_MAX / 3), seed);
}

static void prefixes_free(struct observer_search *search, struct prefixes *prefixes)
{
    search->memory -= prefixes->capacity * sizeof *prefixes->words;
    free(prefixes->words);
    *prefixes = (struct prefixes){0};
}

static void prefixes_add(struct observer_search *search, struct prefixes *prefixes,
                         struct memo *seen, const uint64_t *prefix)
{
    size_t size = search->width + 2;
    struct fingerprint fingerprint = fingerprint_words(prefix, size, 0);
    budget_spend(search->budget, size);
    if (!memo_add(seen, fingerprint, NULL)) return;
    search->memory -= prefixes->capacity * sizeof *prefix;
    prefixes->words = array_reserve(prefixes->words, &prefixes->capacity,
                                    (prefixes->count + 1) * size, sizeof *prefix);
    search->memory += prefixes->capacity * sizeof *prefix;
    memcpy(prefixes->words + prefixes->count++ * size, prefix, size * sizeof *prefix);
    fingerprint_toggle(&prefixes->fingerprint, fingerprint);
    budget_allows_memory(search->budget,
                         search->memory + memo_size(seen) + memo_size(&search->memo));
}

static bool extend(struct observer_search *search, const uint64_t *prefix, uint32_t step,
                   uint64_t *longer)
{
    size_t width = search->width;
    struct state state = {(uint32_t)prefix[width], prefix[width] >> 32 != 0, prefix[width + 1]};
    if (!problem_apply(&search->problem, step, &state)) return false;
    memcpy(longer, prefix, width * sizeof *prefix);
    flip_bit(longer, step);
    longer[width] = pair_key(state.is_open, state.value);
    longer[width + 1] = state.version;
    return true;
}

/* The prefixes that are left once `step` has ended: it is linearized, after any others that have
 * begun. */
static struct prefixes end_step(struct observer_search *search, const struct prefixes *before,
                                const uint64_t *begun, uint32_t step)
{
    size_t size = search->width + 2;
    struct prefixes after = {0}, unfinished = {0};
    struct memo seen = {0};
    for (size_t i = 0; i < before->count; i++) {
        const uint64_t *prefix = before->words + i * size;
        prefixes_add(search, has_bit(prefix, step) ? &after : &unfinished, &seen, prefix);
    }
    uint64_t longer[OBSERVER_STEPS_MAX / 64 + 2];
    for (size_t i = 0; i < unfinished.count && budget_spend(search->budget, size); i++) {
        for (size_t word = 0; word < search->width; word++) {
            for (uint64_t left = begun[word] & ~unfinished.words[i * size + word]; left != 0;
                 left &= left - 1) {
                uint32_t next = (uint32_t)(word * 64) + (uint32_t)__builtin_ctzll(left);
                if (extend(search, unfinished.words + i * size, next, longer))
                    prefixes_add(search, next == step ? &after : &unfinished, &seen, longer);
            }
        }
    }
    memo_free(&seen);
    prefixes_free(search, &unfinished);
    return after;
}

static const uint64_t *heard_by(const struct observer_search *search, uint32_t step)
{
    return search->heard + step * search->width;
}

static bool begins_no_more(const struct observer_search *search, const uint64_t *begun, uint32_t a,
                           uint32_t b)
{
    for (size_t i = 0; i < search->width; i++) {
        if (heard_by(search, a)[i] & ~begun[i] & ~heard_by(search, b)[i]) return false;
    }
    return true;
}

/* The responses worth trying next: ending a step first can only be harder, if it begins no more. */
static struct sequence list_choices(struct observer_search *search, const uint64_t *begun)
{
    struct keyed_list sorted = {0};
    for (uint32_t step = 0; step < search->problem.completed_count; step++) {
        if (has_bit(search->ended, step)) continue;
        uint64_t new_count = 0;
        for (size_t i = 0; i < search->width; i++)
            new_count += (uint64_t)__builtin_popcountll(heard_by(search, step)[i] & ~begun[i]);
        keyed_list_add(&sorted, new_count, step);
    }
    sort_keyed(sorted.items, sorted.count);
    struct sequence choices = {0};
    for (size_t i = 0; i < sorted.count; i++) {
        size_t at = 0;
        while (at < choices.count &&
               !begins_no_more(search, begun, choices.items[at], sorted.items[i].item))
            at++;
        if (at == choices.count) sequence_add(&choices, sorted.items[i].item);
        budget_spend(search->budget, search->width * (at + 1));
    }
    free(sorted.items);
    return choices;
}

/* Recurses once for each of at most OBSERVER_STEPS_MAX responses. */
static bool finds_violation(struct observer_search *search, const struct prefixes *prefixes,
                            const uint64_t *begun)
{
    if (search->budget->overrun != OVERRUN_NONE) return false;
    if (prefixes->count == 0) return true;
    struct fingerprint fingerprint = fingerprint_words(search->ended, search->width, 1);
    fingerprint_toggle(&fingerprint, prefixes->fingerprint);
    if (!memo_add(&search->memo, fingerprint, NULL)) return false;

    struct sequence choices = list_choices(search, begun);
    uint64_t *now_begun = allocate_zeroed(search->width, sizeof *now_begun);
    bool found = false;
    for (size_t i = 0; !found && i < choices.count; i++) {
        uint32_t step = choices.items[i];
        for (size_t j = 0; j < search->width; j++)
            now_begun[j] = begun[j] | heard_by(search, step)[j];
        struct prefixes left = end_step(search, prefixes, now_begun, step);
        flip_bit(search->ended, step);
        sequence_add(&search->responses, search->problem.steps[step].operation);
        found = finds_violation(search, &left, now_begun);
        search->responses.count -= !found;
        flip_bit(search->ended, step);
        prefixes_free(search, &left);
    }
    free(now_begun);
    sequence_free(&choices);
    return found;
}

static bool search_from_start(struct observer_search *search)
{
    const struct problem *problem = &search->problem;
    /* R2 is local, and a prefix has room for one state. */
    REQUIRE(problem->object_count == 1 && problem->count <= OBSERVER_STEPS_MAX);
    search->width = (problem->count + 63) / 64;
    search->heard = allocate_zeroed(problem->completed_count * search->width, sizeof(uint64_t));
    search->ended = allocate_zeroed(search->width, sizeof(uint64_t));
    for (uint32_t b = 0; b < problem->completed_count; b++) {
        for (uint32_t a = 0; a < problem->count; a++) {
            if (a == b || has_heard(problem->history, problem->steps[b].operation,
                                    problem->steps[a].operation))
                flip_bit(search->heard + b * search->width, a);
        }
    }
    uint64_t start[OBSERVER_STEPS_MAX / 64 + 2] = {0};
    start[search->width] = problem->objects[0].initial;
    bool found = finds_violation(search, &(struct prefixes){.words = start, .count = 1}, start);
    free(search->heard);
    free(search->ended);
    return found;
}

enum verdict search_observers(const struct search_query *query, struct search_result *result)
{
    struct observer_search search = {.budget = query->budget};
    problem_init(&search.problem, query);
    if (search.problem.count > OBSERVER_STEPS_MAX) search.budget->overrun = OVERRUN_SIZE;
    bool found = search.problem.completed_count > 0 && search.problem.count <= OBSERVER_STEPS_MAX &&
                 search_from_start(&search);
    for (size_t i = 0; found && i < search.responses.count; i++) {
        result->stuck = search.responses.items[i];
        sequence_add(&result->order, result->stuck);
    }
    sequence_free(&search.responses);
    memo_free(&search.memo);
    problem_free(&search.problem);
    if (found) return VERDICT_VIOLATED;
    return search.budget->overrun == OVERRUN_NONE ? VERDICT_HOLDS : VERDICT_UNKNOWN;
}
