#include "tracer/audit/check/board.h"

#include "tracer/audit/check/hearing.h"

#include <stdlib.h>

/* How far to look for a step whose prefix can be inherited. */
#define INHERITANCE_DISTANCE_MAX 256
/* And for an object's next write. */
#define NEXT_WRITE_DISTANCE_MAX 128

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

static struct rings make_rings(struct board *board, uint32_t list_count)
{
    uint32_t size = board->problem.completed_count + list_count;
    struct rings rings = {zeroed(board, size, sizeof(uint32_t)),
                          zeroed(board, size, sizeof(uint32_t))};
    for (uint32_t i = 0; i < size; i++) rings.next[i] = rings.previous[i] = i;
    return rings;
}

/* A step that is out keeps its neighbours, so that it can be put back. */
static void set_linked(struct rings *rings, uint32_t step, bool is_linked)
{
    rings->next[rings->previous[step]] = is_linked ? step : rings->next[step];
    rings->previous[rings->next[step]] = is_linked ? step : rings->previous[step];
}

static void link_last(struct rings *rings, uint32_t ring, uint32_t step)
{
    rings->next[step] = ring;
    rings->previous[step] = rings->previous[ring];
    set_linked(rings, step, true);
}

/* Takes the completed steps by prefix. */
static void find_overwriters(struct board *board, const struct keyed *sorted)
{
    const struct problem *problem = &board->problem;
    uint32_t *firsts = zeroed(board, problem->object_count, sizeof *firsts);
    memset(firsts, 0xff, problem->object_count * sizeof *firsts);
    for (uint32_t at = problem->completed_count, later = at; at-- > 0;) {
        for (; later > 0 && sorted[later - 1].key > at; later--) {
            uint32_t write = sorted[later - 1].item, *first = &firsts[problem->steps[write].object];
            if (problem->steps[write].change == CHANGE_SET && write < *first) *first = write;
        }
        board->overwriters[at] = firsts[problem->steps[at].object];
    }
}

static void link_steps(struct board *board)
{
    const struct problem *problem = &board->problem;
    uint32_t count = problem->completed_count;
    struct keyed *sorted = zeroed(board, count, sizeof *sorted);
    for (uint32_t step = 0; step < count; step++)
        sorted[step] = (struct keyed){board->prefixes[step], step};
    sort_keyed(sorted, count);
    board->candidates = make_rings(board, 1);
    board->readers = make_rings(board, problem->value_count);
    board->writers = make_rings(board, problem->value_count);
    for (uint32_t i = 0; i < count; i++) {
        const struct step *step = &problem->steps[sorted[i].item];
        link_last(&board->candidates, count, sorted[i].item);
        if (step->test == TEST_EQUAL)
            link_last(&board->readers, count + step->tested, sorted[i].item);
        if (step->change == CHANGE_SET)
            link_last(&board->writers, count + step->written, sorted[i].item);
    }
    find_overwriters(board, sorted);
}

static void count_uses(struct board *board)
{
    const struct problem *problem = &board->problem;
    for (uint32_t i = 0; i < problem->count; i++) {
        const struct step *step = &problem->steps[i];
        bool is_pending = i >= problem->completed_count;
        if (is_pending && step->test == TEST_EQUAL) board->uses[step->tested].is_wanted = true;
        if (step->change != CHANGE_SET) continue;
        struct value_use *use = &board->uses[step->written];
        use->writer_count++;
        if (is_pending && (use->pending_left++ == 0 || board->prefixes[i] < use->pending_prefix))
            use->pending_prefix = board->prefixes[i];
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
        if (!problem->objects[step->object].has_appends &&
            board->uses[step->written].writer_count == 1)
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
    board->overwriters = zeroed(board, problem->completed_count, sizeof *board->overwriters);
    board->is_placed = zeroed(board, problem->count, sizeof *board->is_placed);
    board->classes = zeroed(board, pending_count, sizeof *board->classes);
    board->class_of = zeroed(board, pending_count, sizeof *board->class_of);
    board->used = zeroed(board, pending_count / 64 + 1, sizeof *board->used);
    board->uses = zeroed(board, problem->value_count, sizeof *board->uses);
    board->states = zeroed(board, problem->object_count, sizeof *board->states);
    for (size_t i = 0; i < problem->object_count; i++)
        board->states[i].value = problem->objects[i].initial;
    find_windows(board);
    link_steps(board);
    count_uses(board);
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

/* The earliest prefix in a value's list, or past any step if the list is empty. */
static uint64_t soonest(const struct board *board, const struct rings *rings, uint32_t value)
{
    uint32_t first = rings->next[board->problem.completed_count + value];
    return first < board->problem.completed_count ? board->prefixes[first] : UINT64_MAX;
}

/* Whether the value is overwritten, by the step `overwriter`, before anything can test for it. */
static bool is_unseen(const struct board *board, uint32_t object, uint32_t value,
                      uint32_t overwriter)
{
    const struct object *of = &board->problem.objects[object];
    return of->is_simple &&
           (value == VALUE_DEAD || (!of->has_appends && !board->uses[value].is_wanted &&
                                    soonest(board, &board->readers, value) > overwriter));
}

bool board_is_unread(const struct board *board, uint32_t step)
{
    const struct step *write = &board->problem.steps[step];
    return is_unseen(board, write->object, write->written,
                     step < board->problem.completed_count ? board->overwriters[step] : NONE);
}

bool board_is_spent(const struct board *board, uint32_t object)
{
    const struct problem *problem = &board->problem;
    uint32_t at = board->frontier;
    uint32_t end = (uint32_t)min_u64(problem->completed_count, at + NEXT_WRITE_DISTANCE_MAX);
    while (at < end && (board->is_placed[at] || problem->steps[at].object != object ||
                        problem->steps[at].change != CHANGE_SET))
        at++;
    return is_unseen(board, object, board->states[object].value, at < end ? at : NONE);
}

/* Whether some step other than `taken` needs the value before anything could write it again. */
static bool is_lost_too_soon(const struct board *board, uint32_t value, uint32_t taken)
{
    uint32_t reader = board->readers.next[board->problem.completed_count + value];
    if (reader == taken && taken < board->problem.completed_count)
        reader = board->readers.next[reader];
    const struct value_use *use = &board->uses[value];
    return reader < board->problem.completed_count &&
           soonest(board, &board->writers, value) > reader &&
           (use->pending_left == 0 || use->pending_prefix > reader);
}

static void set_placed(struct board *board, uint32_t at, bool is_placed)
{
    const struct step *step = &board->problem.steps[at];
    uint32_t pending = at - board->problem.completed_count;
    enum supply supply = SUPPLY_SOLE;
    board->is_placed[at] = is_placed;
    if (at < board->problem.completed_count) {
        set_linked(&board->candidates, at, !is_placed);
        if (step->test == TEST_EQUAL) set_linked(&board->readers, at, !is_placed);
        if (step->change == CHANGE_SET) set_linked(&board->writers, at, !is_placed);
    } else {
        supply = board->classes[board->class_of[pending]].supply;
        if (supply != SUPPLY_ENDLESS && step->change == CHANGE_SET)
            board->uses[step->written].pending_left += is_placed ? UINT32_MAX : 1;
    }
    if (supply == SUPPLY_SOLE) fingerprint_toggle(&board->fingerprint, fingerprint_of(at, 0, 2));
    if (supply == SUPPLY_COUNTED) board->used[pending / 64] ^= 1ULL << pending % 64;
}

static struct fingerprint state_fingerprint(uint32_t object, struct state state)
{
    return fingerprint_of(pair_key(object, state.value), state.version, state.is_open);
}

struct fingerprint board_fingerprint(const struct board *board, uint32_t object)
{
    struct fingerprint fingerprint = board->fingerprint;
    if (object == NONE || !board_is_spent(board, object)) return fingerprint;
    fingerprint_toggle(&fingerprint, state_fingerprint(object, board->states[object]));
    fingerprint_toggle(&fingerprint,
                       state_fingerprint(object, (struct state){VALUE_DEAD, false, 0}));
    return fingerprint;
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
        is_lost_too_soon(board, before.value, step))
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
