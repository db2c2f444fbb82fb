/* Completed steps are numbered in the order of their responses, so what must precede a step is
 * nearly a prefix of them. With one observer it is exactly a prefix. Whether a step is ready is
 * then one comparison with the frontier, and only the steps between its prefix and its reach
 * need the relation itself. */
#include "tracer/audit/check/search/configuration_internal.h"

#include "tracer/audit/check/graph/clock_index.h"

#include <stdlib.h>

/* How far to look for a step whose prefix can be inherited. */
#define INHERITANCE_DISTANCE_MAX 256
/* And for an object's next write. */
#define NEXT_WRITE_DISTANCE_MAX 128

static void *zeroed(struct configuration *config, size_t count, size_t size)
{
    return memset(arena_allocate(&config->problem.arena, count * size), 0, count * size);
}

static bool step_must_precede(const struct configuration *config, uint32_t a, uint32_t b)
{
    const struct step *steps = config->problem.steps;
    return must_precede(config->relation, steps[a].operation, steps[b].operation);
}

/* Causal precedence is transitive, so a step inherits the prefix of one that precedes it. */
static void narrow_to_causal(struct configuration *config, uint32_t step)
{
    uint32_t *reach = &config->reaches[step], prefix = 0;
    for (size_t i = 0; i<INHERITANCE_DISTANCE_MAX && * reach> 0; i++, --*reach) {
        if (!step_must_precede(config, *reach - 1, step)) continue;
        prefix = *reach - 1 < step ? config->prefixes[*reach - 1] : 0;
        break;
    }
    while (prefix < *reach && step_must_precede(config, prefix, step)) prefix++;
    config->prefixes[step] = prefix;
}

static void find_windows(struct configuration *config)
{
    const struct problem *problem = &config->problem;
    uint32_t *operations = zeroed(config, problem->completed_count, sizeof *operations);
    for (size_t i = 0; i < problem->completed_count; i++)
        operations[i] = problem->steps[i].operation;
    struct suffix_meets suffixes = {
        .history = problem->history, .operations = operations, .count = problem->completed_count};
    struct response_index by_stamp;
    response_index_init(&by_stamp, problem->history, operations, problem->completed_count);
    for (uint32_t step = 0; step < problem->count; step++) {
        uint32_t operation = problem->steps[step].operation;
        size_t prefix = min_u64(response_index_first_aware(&by_stamp, operation), step);
        config->prefixes[step] = config->reaches[step] = (uint32_t)prefix;
        /* With one observer, whatever responds later has heard too. */
        if (problem->history->kind == HISTORY_WITHOUT_CLOCKS) continue;
        config->reaches[step] =
            (uint32_t)max_u64(prefix, suffixes_last_unaware(&suffixes, operation, prefix));
        if (config->relation.exits != NULL) narrow_to_causal(config, step);
        REQUIRE(config->prefixes[step] <= config->reaches[step]);
        REQUIRE(config->reaches[step] <= problem->completed_count);
        config->has_exceptions |= config->reaches[step] > config->prefixes[step];
    }
    response_index_free(&by_stamp);
    suffixes_free(&suffixes);
}

static struct rings make_rings(struct configuration *config, uint32_t list_count)
{
    uint32_t size = config->problem.completed_count + list_count;
    struct rings rings = {zeroed(config, size, sizeof(uint32_t)),
                          zeroed(config, size, sizeof(uint32_t))};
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
static void find_overwriters(struct configuration *config, const struct keyed *sorted)
{
    const struct problem *problem = &config->problem;
    uint32_t *firsts = zeroed(config, problem->object_count, sizeof *firsts);
    memset(firsts, 0xff, problem->object_count * sizeof *firsts);
    for (uint32_t at = problem->completed_count, later = at; at-- > 0;) {
        for (; later > 0 && sorted[later - 1].key > at; later--) {
            uint32_t write = sorted[later - 1].item, *first = &firsts[problem->steps[write].object];
            if (problem->steps[write].change == CHANGE_SET && write < *first) *first = write;
        }
        config->overwriters[at] = firsts[problem->steps[at].object];
    }
}

static void link_steps(struct configuration *config)
{
    const struct problem *problem = &config->problem;
    uint32_t count = problem->completed_count;
    struct keyed *sorted = zeroed(config, count, sizeof *sorted);
    for (uint32_t step = 0; step < count; step++)
        sorted[step] = (struct keyed){config->prefixes[step], step};
    sort_keyed(sorted, count);
    config->candidates = make_rings(config, 1);
    config->readers = make_rings(config, problem->value_count);
    config->writers = make_rings(config, problem->value_count);
    for (uint32_t i = 0; i < count; i++) {
        const struct step *step = &problem->steps[sorted[i].item];
        link_last(&config->candidates, count, sorted[i].item);
        if (step->test == TEST_EQUAL)
            link_last(&config->readers, count + step->tested, sorted[i].item);
        if (step->change == CHANGE_SET)
            link_last(&config->writers, count + step->written, sorted[i].item);
    }
    find_overwriters(config, sorted);
}

static void count_uses(struct configuration *config)
{
    const struct problem *problem = &config->problem;
    for (uint32_t i = 0; i < problem->count; i++) {
        const struct step *step = &problem->steps[i];
        bool is_pending = i >= problem->completed_count;
        if (is_pending && step->test == TEST_EQUAL) config->uses[step->tested].is_wanted = true;
        if (step->change != CHANGE_SET) continue;
        struct value_use *use = &config->uses[step->written];
        use->writer_count++;
        if (is_pending && (use->pending_left++ == 0 || config->prefixes[i] < use->pending_prefix))
            use->pending_prefix = config->prefixes[i];
    }
}

static void form_classes(struct configuration *config)
{
    const struct problem *problem = &config->problem;
    for (uint32_t first = problem->completed_count, end = first; first < problem->count;
         first = end) {
        const struct step *step = &problem->steps[first];
        for (; end < problem->count && steps_are_alike(step, &problem->steps[end]); end++)
            config->class_of[end - problem->completed_count] = config->class_count;
        enum supply supply = problem->uses_versions ? SUPPLY_COUNTED : SUPPLY_ENDLESS;
        if (!problem->objects[step->object].has_appends &&
            config->uses[step->written].writer_count == 1)
            supply = SUPPLY_SOLE;
        config->classes[config->class_count++] = (struct pending_class){first, end, supply};
    }
}

void configuration_init(struct configuration *config, const struct search_query *query)
{
    *config = (struct configuration){.relation = query->relation, .budget = query->budget};
    struct problem *problem = &config->problem;
    problem_init(problem, query);
    size_t pending_count = problem->count - problem->completed_count;
    config->prefixes = zeroed(config, problem->count, sizeof *config->prefixes);
    config->reaches = zeroed(config, problem->count, sizeof *config->reaches);
    config->overwriters = zeroed(config, problem->completed_count, sizeof *config->overwriters);
    config->is_linearized = zeroed(config, problem->count, sizeof *config->is_linearized);
    config->classes = zeroed(config, pending_count, sizeof *config->classes);
    config->class_of = zeroed(config, pending_count, sizeof *config->class_of);
    config->used = zeroed(config, pending_count / 64 + 1, sizeof *config->used);
    config->uses = zeroed(config, problem->value_count, sizeof *config->uses);
    config->states = zeroed(config, problem->object_count, sizeof *config->states);
    for (size_t i = 0; i < problem->object_count; i++)
        config->states[i].value = problem->objects[i].initial;
    find_windows(config);
    link_steps(config);
    count_uses(config);
    form_classes(config);
}

void configuration_free(struct configuration *config)
{
    free(config->trail);
    problem_free(&config->problem);
}

bool configuration_is_ready(const struct configuration *config, uint32_t step)
{
    if (config->prefixes[step] > config->frontier) return false;
    uint32_t other = config->frontier;
    while (other < config->reaches[step] &&
           (config->is_linearized[other] || !step_must_precede(config, other, step)))
        other++;
    config->budget->steps += other - config->frontier;
    return other >= config->reaches[step];
}

/* The earliest prefix in a value's list, or past any step if the list is empty. */
static uint64_t soonest(const struct configuration *config, const struct rings *rings,
                        uint32_t value)
{
    uint32_t first = rings->next[config->problem.completed_count + value];
    return first < config->problem.completed_count ? config->prefixes[first] : UINT64_MAX;
}

/* Whether the value is overwritten, by the step `overwriter`, before anything can test for it. */
static bool is_unseen(const struct configuration *config, uint32_t object, uint32_t value,
                      uint32_t overwriter)
{
    const struct object *of = &config->problem.objects[object];
    return of->is_simple &&
           (value == VALUE_DEAD || (!of->has_appends && !config->uses[value].is_wanted &&
                                    soonest(config, &config->readers, value) > overwriter));
}

bool configuration_is_unread(const struct configuration *config, uint32_t step)
{
    const struct step *write = &config->problem.steps[step];
    return is_unseen(config, write->object, write->written,
                     step < config->problem.completed_count ? config->overwriters[step] : NONE);
}

bool configuration_is_spent(const struct configuration *config, uint32_t object)
{
    const struct problem *problem = &config->problem;
    uint32_t at = config->frontier;
    uint32_t end = (uint32_t)min_u64(problem->completed_count, at + NEXT_WRITE_DISTANCE_MAX);
    while (at < end && (config->is_linearized[at] || problem->steps[at].object != object ||
                        problem->steps[at].change != CHANGE_SET))
        at++;
    return is_unseen(config, object, config->states[object].value, at < end ? at : NONE);
}

/* Whether some step other than `taken` needs the value before anything could write it again. */
static bool is_lost_too_soon(const struct configuration *config, uint32_t value, uint32_t taken)
{
    uint32_t reader = config->readers.next[config->problem.completed_count + value];
    if (reader == taken && taken < config->problem.completed_count)
        reader = config->readers.next[reader];
    const struct value_use *use = &config->uses[value];
    return reader < config->problem.completed_count &&
           soonest(config, &config->writers, value) > reader &&
           (use->pending_left == 0 || use->pending_prefix > reader);
}

static void set_linearized(struct configuration *config, uint32_t at, bool is_linearized)
{
    const struct step *step = &config->problem.steps[at];
    uint32_t pending = at - config->problem.completed_count;
    enum supply supply = SUPPLY_SOLE;
    REQUIRE(config->is_linearized[at] != is_linearized);
    config->is_linearized[at] = is_linearized;
    if (at < config->problem.completed_count) {
        set_linked(&config->candidates, at, !is_linearized);
        if (step->test == TEST_EQUAL) set_linked(&config->readers, at, !is_linearized);
        if (step->change == CHANGE_SET) set_linked(&config->writers, at, !is_linearized);
    } else {
        supply = config->classes[config->class_of[pending]].supply;
        if (supply != SUPPLY_ENDLESS && step->change == CHANGE_SET)
            config->uses[step->written].pending_left += is_linearized ? UINT32_MAX : 1;
    }
    if (supply == SUPPLY_SOLE) fingerprint_toggle(&config->fingerprint, fingerprint_of(at, 0, 2));
    if (supply == SUPPLY_COUNTED) config->used[pending / 64] ^= 1ULL << pending % 64;
}

static struct fingerprint state_fingerprint(uint32_t object, struct state state)
{
    return fingerprint_of(pair_key(object, state.value), state.version, state.is_open);
}

struct fingerprint configuration_fingerprint(const struct configuration *config, uint32_t object)
{
    struct fingerprint fingerprint = config->fingerprint;
    if (object == NONE || !configuration_is_spent(config, object)) return fingerprint;
    fingerprint_toggle(&fingerprint, state_fingerprint(object, config->states[object]));
    fingerprint_toggle(&fingerprint,
                       state_fingerprint(object, (struct state){VALUE_DEAD, false, 0}));
    return fingerprint;
}

static void set_state(struct configuration *config, uint32_t object, struct state state)
{
    if (state_equal(config->states[object], state)) return;
    fingerprint_toggle(&config->fingerprint, state_fingerprint(object, config->states[object]));
    fingerprint_toggle(&config->fingerprint, state_fingerprint(object, state));
    config->states[object] = state;
}

bool configuration_linearize(struct configuration *config, uint32_t step)
{
    struct problem *problem = &config->problem;
    const struct step *taken = &problem->steps[step];
    struct state before = config->states[taken->object], after = before;
    if (!problem_apply(problem, step, &after)) return false;
    bool is_completed = step < problem->completed_count;
    if (!is_completed && state_equal(before, after)) return false;
    if (after.value != before.value && !problem->objects[taken->object].has_appends &&
        is_lost_too_soon(config, before.value, step))
        return false;

    bool is_reuse = config->is_linearized[step];
    /* Only a pending write in endless supply may be used twice. */
    REQUIRE(!is_reuse ||
            (!is_completed &&
             config->classes[config->class_of[step - problem->completed_count]].supply ==
                 SUPPLY_ENDLESS));
    REQUIRE(config->prefixes[step] <= config->frontier);
    if (config->trail_count == config->trail_capacity)
        config->trail = array_reserve(config->trail, &config->trail_capacity,
                                      config->trail_count + 1, sizeof *config->trail);
    config->trail[config->trail_count++] =
        (struct trail_entry){step, config->frontier, before, is_reuse};
    if (!is_reuse) set_linearized(config, step, true);
    set_state(config, taken->object, after);
    while (config->frontier < problem->completed_count && config->is_linearized[config->frontier])
        config->frontier++;
    return true;
}

void configuration_backtrack(struct configuration *config, size_t trail_count)
{
    REQUIRE(trail_count <= config->trail_count);
    while (config->trail_count > trail_count) {
        const struct trail_entry *last = &config->trail[--config->trail_count];
        if (!last->is_reuse) set_linearized(config, last->step, false);
        set_state(config, config->problem.steps[last->step].object, last->before);
        config->frontier = last->frontier;
    }
}
