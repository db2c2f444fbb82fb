#include "tracer/audit/check/board.h"

#include "tracer/audit/check/hearing.h"

#include <stdlib.h>

/* How far to look for a step whose prefix can be inherited. */
#define INHERITANCE_DISTANCE_MAX 256

static void *zeroed(struct board *board, size_t count, size_t size)
{
    return memset(arena_allocate(&board->problem.arena, count * size), 0, count * size);
}

static bool step_must_precede(const struct board *board, uint32_t a, uint32_t b)
{
    const struct step *steps = board->problem.steps;
    return must_precede(board->relation, steps[a].operation, steps[b].operation);
}

/* Causal precedence is transitive, so a step inherits the prefix of one that precedes it. */
static void narrow_to_causal(struct board *board, uint32_t step)
{
    uint32_t *reach = &board->reaches[step], prefix = 0;
    for (size_t i = 0; i<INHERITANCE_DISTANCE_MAX && * reach> 0; i++, --*reach) {
        if (!step_must_precede(board, *reach - 1, step)) continue;
        prefix = *reach - 1 < step ? board->prefixes[*reach - 1] : 0;
        break;
    }
    while (prefix < *reach && step_must_precede(board, prefix, step)) prefix++;
    board->prefixes[step] = prefix;
}

static void find_windows(struct board *board)
{
    const struct problem *problem = &board->problem;
    uint32_t *operations = zeroed(board, problem->completed_count, sizeof *operations);
    for (size_t i = 0; i < problem->completed_count; i++)
        operations[i] = problem->steps[i].operation;
    struct tails tails = {
        .history = problem->history, .operations = operations, .count = problem->completed_count};
    struct hearers hearers;
    hearers_init(&hearers, problem->history, operations, problem->completed_count);
    for (uint32_t step = 0; step < problem->count; step++) {
        uint32_t operation = problem->steps[step].operation;
        size_t prefix = min_u64(hearers_first(&hearers, operation), step);
        board->prefixes[step] = board->reaches[step] = (uint32_t)prefix;
        /* With one frame, whatever responds later has heard too. */
        if (problem->history->kind == HISTORY_WITHOUT_CLOCKS) continue;
        board->reaches[step] =
            (uint32_t)max_u64(prefix, tails_last_unaware(&tails, operation, prefix));
        if (board->relation.exits != NULL) narrow_to_causal(board, step);
        board->has_exceptions |= board->reaches[step] > board->prefixes[step];
    }
    hearers_free(&hearers);
    tails_free(&tails);
}

static void link_candidates(struct board *board)
{
    uint32_t count = board->problem.completed_count, last = count;
    struct keyed *sorted = zeroed(board, count, sizeof *sorted);
    for (uint32_t step = 0; step < count; step++)
        sorted[step] = (struct keyed){board->prefixes[step], step};
    sort_keyed(sorted, count);
    for (uint32_t i = 0; i <= count; i++) {
        uint32_t step = i < count ? sorted[i].item : count;
        board->next[last] = step;
        board->previous[step] = last;
        last = step;
    }
}

static void count_values(struct board *board)
{
    const struct problem *problem = &board->problem;
    for (uint32_t i = 0; i < problem->count; i++) {
        const struct step *step = &problem->steps[i];
        if (step->change == CHANGE_SET) board->writers[step->written]++;
        if (step->test != TEST_EQUAL) continue;
        board->needs[step->tested] += i < problem->completed_count;
        board->is_wanted[step->tested] |= i >= problem->completed_count;
    }
}

static void form_classes(struct board *board)
{
    const struct problem *problem = &board->problem;
    for (uint32_t first = problem->completed_count, end = first; first < problem->count;
         first = end) {
        const struct step *step = &problem->steps[first];
        for (; end < problem->count && steps_are_alike(step, &problem->steps[end]); end++)
            board->class_of[end - problem->completed_count] = board->class_count;
        enum supply supply = problem->uses_versions ? SUPPLY_COUNTED : SUPPLY_ENDLESS;
        if (!problem->objects[step->object].has_appends && board->writers[step->written] == 1)
            supply = SUPPLY_SOLE;
        board->classes[board->class_count++] = (struct pending_class){first, end, supply};
    }
}

void board_init(struct board *board, const struct question *question)
{
    *board = (struct board){.relation = question->relation, .budget = question->budget};
    struct problem *problem = &board->problem;
    problem_init(problem, question);
    size_t pending_count = problem->count - problem->completed_count;
    board->prefixes = zeroed(board, problem->count, sizeof *board->prefixes);
    board->reaches = zeroed(board, problem->count, sizeof *board->reaches);
    board->next = zeroed(board, problem->completed_count + 1, sizeof *board->next);
    board->previous = zeroed(board, problem->completed_count + 1, sizeof *board->previous);
    board->is_placed = zeroed(board, problem->count, sizeof *board->is_placed);
    board->classes = zeroed(board, pending_count, sizeof *board->classes);
    board->class_of = zeroed(board, pending_count, sizeof *board->class_of);
    board->used = zeroed(board, pending_count / 64 + 1, sizeof *board->used);
    board->needs = zeroed(board, problem->value_count, sizeof *board->needs);
    board->writers = zeroed(board, problem->value_count, sizeof *board->writers);
    board->is_wanted = zeroed(board, problem->value_count, sizeof *board->is_wanted);
    board->states = zeroed(board, problem->object_count, sizeof *board->states);
    for (size_t i = 0; i < problem->object_count; i++)
        board->states[i].value = problem->objects[i].initial;
    find_windows(board);
    link_candidates(board);
    count_values(board);
    form_classes(board);
}

void board_free(struct board *board)
{
    free(board->trail);
    problem_free(&board->problem);
}

bool board_is_ready(const struct board *board, uint32_t step)
{
    if (board->prefixes[step] > board->frontier) return false;
    uint32_t other = board->frontier;
    while (other < board->reaches[step] &&
           (board->is_placed[other] || !step_must_precede(board, other, step)))
        other++;
    board->budget->steps += other - board->frontier;
    return other >= board->reaches[step];
}

static void set_placed(struct board *board, uint32_t at, bool is_placed)
{
    const struct step *step = &board->problem.steps[at];
    uint32_t pending = at - board->problem.completed_count, change = is_placed ? UINT32_MAX : 1;
    enum supply supply = SUPPLY_SOLE;
    board->is_placed[at] = is_placed;
    if (at < board->problem.completed_count) {
        if (step->test == TEST_EQUAL) board->needs[step->tested] += change;
        board->next[board->previous[at]] = is_placed ? board->next[at] : at;
        board->previous[board->next[at]] = is_placed ? board->previous[at] : at;
    } else {
        supply = board->classes[board->class_of[pending]].supply;
    }
    if (supply == SUPPLY_ENDLESS) return;
    if (step->change == CHANGE_SET) board->writers[step->written] += change;
    if (supply == SUPPLY_SOLE) {
        fingerprint_toggle(&board->fingerprint, fingerprint_of(at, 0, 2));
    } else {
        board->used[pending / 64] ^= 1ULL << pending % 64;
    }
}

static struct fingerprint state_fingerprint(uint32_t object, struct state state)
{
    return fingerprint_of(pair_key(object, state.value), state.version, state.is_open);
}

static void set_state(struct board *board, uint32_t object, struct state state)
{
    if (state_equal(board->states[object], state)) return;
    fingerprint_toggle(&board->fingerprint, state_fingerprint(object, board->states[object]));
    fingerprint_toggle(&board->fingerprint, state_fingerprint(object, state));
    board->states[object] = state;
}

bool board_place(struct board *board, uint32_t step)
{
    struct problem *problem = &board->problem;
    const struct step *taken = &problem->steps[step];
    struct state before = board->states[taken->object], after = before;
    if (!problem_apply(problem, step, &after)) return false;
    bool is_completed = step < problem->completed_count;
    if (!is_completed && state_equal(before, after)) return false;
    if (after.value != before.value && !problem->objects[taken->object].has_appends &&
        board->writers[before.value] == 0 &&
        board->needs[before.value] > (is_completed && taken->test == TEST_EQUAL ? 1U : 0U))
        return false;

    bool is_reuse = board->is_placed[step];
    if (board->trail_count == board->trail_capacity)
        board->trail = array_reserve(board->trail, &board->trail_capacity, board->trail_count + 1,
                                     sizeof *board->trail);
    board->trail[board->trail_count++] =
        (struct placement){step, board->frontier, before, is_reuse};
    if (!is_reuse) set_placed(board, step, true);
    set_state(board, taken->object, after);
    while (board->frontier < problem->completed_count && board->is_placed[board->frontier])
        board->frontier++;
    return true;
}

void board_take_back(struct board *board, size_t trail_count)
{
    while (board->trail_count > trail_count) {
        const struct placement *last = &board->trail[--board->trail_count];
        if (!last->is_reuse) set_placed(board, last->step, false);
        set_state(board, board->problem.steps[last->step].object, last->before);
        board->frontier = last->frontier;
    }
}
