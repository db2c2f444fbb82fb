/* R2 in general: is there a frame with no linearization?
 *
 * The hardest frames end each operation as early, and begin each as late, as causality allows. Such
 * a frame is just an order of the responses: before each, whatever it has heard of begins. The
 * search builds these orders, and carries along every way in which the operations so far could have
 * been linearized. A frame offends when none is left. */
#include "tracer/audit/check/memo.h"
#include "tracer/audit/check/problem.h"

#include <stdlib.h>

#define FRAME_STEPS_MAX 4096

/* Ways to linearize. Each is a set of placed steps, then two words for the state. */
struct ways {
    uint64_t *words;
    size_t count, capacity;
    struct fingerprint fingerprint;
};

struct frame_search {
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

static void ways_free(struct frame_search *search, struct ways *ways)
{
    search->memory -= ways->capacity * sizeof *ways->words;
    free(ways->words);
    *ways = (struct ways){0};
}

static void ways_add(struct frame_search *search, struct ways *ways, struct memo *seen,
                     const uint64_t *way)
{
    size_t size = search->width + 2;
    struct fingerprint fingerprint = fingerprint_words(way, size, 0);
    budget_spend(search->budget, size);
    if (!memo_add(seen, fingerprint, NULL)) return;
    search->memory -= ways->capacity * sizeof *way;
    ways->words =
        array_reserve(ways->words, &ways->capacity, (ways->count + 1) * size, sizeof *way);
    search->memory += ways->capacity * sizeof *way;
    memcpy(ways->words + ways->count++ * size, way, size * sizeof *way);
    fingerprint_toggle(&ways->fingerprint, fingerprint);
    budget_allows_memory(search->budget,
                         search->memory + memo_size(seen) + memo_size(&search->memo));
}

static bool extend(struct frame_search *search, const uint64_t *way, uint32_t step,
                   uint64_t *longer)
{
    size_t width = search->width;
    struct state state = {(uint32_t)way[width], way[width] >> 32 != 0, way[width + 1]};
    if (!problem_apply(&search->problem, step, &state)) return false;
    memcpy(longer, way, width * sizeof *way);
    flip_bit(longer, step);
    longer[width] = pair_key(state.is_open, state.value);
    longer[width + 1] = state.version;
    return true;
}

/* The ways that are left once `step` has ended: it is placed, after any others that have begun. */
static struct ways end_step(struct frame_search *search, const struct ways *before,
                            const uint64_t *begun, uint32_t step)
{
    size_t size = search->width + 2;
    struct ways after = {0}, unfinished = {0};
    struct memo seen = {0};
    for (size_t i = 0; i < before->count; i++) {
        const uint64_t *way = before->words + i * size;
        ways_add(search, has_bit(way, step) ? &after : &unfinished, &seen, way);
    }
    uint64_t longer[FRAME_STEPS_MAX / 64 + 2];
    for (size_t i = 0; i < unfinished.count && budget_spend(search->budget, size); i++) {
        for (size_t word = 0; word < search->width; word++) {
            for (uint64_t left = begun[word] & ~unfinished.words[i * size + word]; left != 0;
                 left &= left - 1) {
                uint32_t next = (uint32_t)(word * 64) + (uint32_t)__builtin_ctzll(left);
                if (extend(search, unfinished.words + i * size, next, longer))
                    ways_add(search, next == step ? &after : &unfinished, &seen, longer);
            }
        }
    }
    memo_free(&seen);
    ways_free(search, &unfinished);
    return after;
}

static const uint64_t *heard_by(const struct frame_search *search, uint32_t step)
{
    return search->heard + step * search->width;
}

static bool begins_no_more(const struct frame_search *search, const uint64_t *begun, uint32_t a,
                           uint32_t b)
{
    for (size_t i = 0; i < search->width; i++) {
        if (heard_by(search, a)[i] & ~begun[i] & ~heard_by(search, b)[i]) return false;
    }
    return true;
}

/* The responses worth trying next: ending a step first can only be harder, if it begins no more. */
static struct sequence list_choices(struct frame_search *search, const uint64_t *begun)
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

/* Recurses once for each of at most FRAME_STEPS_MAX responses. */
static bool finds_offence(struct frame_search *search, const struct ways *ways,
                          const uint64_t *begun)
{
    if (search->budget->overrun != OVERRUN_NONE) return false;
    if (ways->count == 0) return true;
    struct fingerprint fingerprint = fingerprint_words(search->ended, search->width, 1);
    fingerprint_toggle(&fingerprint, ways->fingerprint);
    if (!memo_add(&search->memo, fingerprint, NULL)) return false;

    struct sequence choices = list_choices(search, begun);
    uint64_t *now_begun = allocate_zeroed(search->width, sizeof *now_begun);
    bool found = false;
    for (size_t i = 0; !found && i < choices.count; i++) {
        uint32_t step = choices.items[i];
        for (size_t j = 0; j < search->width; j++)
            now_begun[j] = begun[j] | heard_by(search, step)[j];
        struct ways left = end_step(search, ways, now_begun, step);
        flip_bit(search->ended, step);
        sequence_add(&search->responses, search->problem.steps[step].operation);
        found = finds_offence(search, &left, now_begun);
        search->responses.count -= !found;
        flip_bit(search->ended, step);
        ways_free(search, &left);
    }
    free(now_begun);
    sequence_free(&choices);
    return found;
}

static bool search_from_start(struct frame_search *search)
{
    const struct problem *problem = &search->problem;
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
    uint64_t start[FRAME_STEPS_MAX / 64 + 2] = {0};
    start[search->width] = problem->objects[0].initial;
    bool found = finds_offence(search, &(struct ways){.words = start, .count = 1}, start);
    free(search->heard);
    free(search->ended);
    return found;
}

enum verdict search_frames(const struct question *question, struct answer *answer)
{
    struct frame_search search = {.budget = question->budget};
    problem_init(&search.problem, question);
    if (search.problem.count > FRAME_STEPS_MAX) search.budget->overrun = OVERRUN_SIZE;
    bool found = search.problem.completed_count > 0 && search.problem.count <= FRAME_STEPS_MAX &&
                 search_from_start(&search);
    for (size_t i = 0; found && i < search.responses.count; i++) {
        answer->stuck = search.responses.items[i];
        sequence_add(&answer->order, answer->stuck);
    }
    sequence_free(&search.responses);
    memo_free(&search.memo);
    problem_free(&search.problem);
    if (found) return VERDICT_VIOLATED;
    return search.budget->overrun == OVERRUN_NONE ? VERDICT_HOLDS : VERDICT_UNKNOWN;
}
