/* A depth-first search for a legal order, after Wing and Gong, with Lowe's memo, over any relation.
 * It leaves out the moves that another move does at least as well as:
 *
 * - A read that is ready and legal is linearized at once.
 * - A pending write is linearized only right before a step that looks at its effect.
 * - A value is not overwritten while a step needs it that no other write can come before.
 * - A write that nothing can read goes before any other blind write.
 * - A write whose readers can all follow at once is never taken back for another. With one write
 *   for each value, this leaves no real choice, and the search takes polynomial time.
 *
 * Timed-out writes are what make other searches explode. Here they are at first in endless supply,
 * so the memo need not tell which were used. If even that finds no order, there is none. If the
 * order it finds overdraws some, those are counted from then on and it starts again. */
#include "tracer/audit/check/search/configuration_internal.h"

#include <stdlib.h>

#define LOOKAHEAD_DISTANCE_MAX 64

struct node {
    size_t trail_before; /* Without the move that led here. */
    size_t first_move, next_move;
    uint32_t next_class;
    uint32_t owing; /* The object whose pending write the next move must look at, or NONE. */
    uint32_t spare; /* The object on which an unread write is the only blind one to try, or NONE. */
};

struct search {
    struct configuration config;
    struct memo memo;
    struct node *nodes;
    size_t node_count, node_capacity;
    struct keyed_list moves; /* Of all the nodes. */
    uint32_t furthest;
};

static bool linearize_reads(struct configuration *config)
{
    size_t start = config->trail_count;
    for (size_t before = SIZE_MAX; before != config->trail_count;) {
        before = config->trail_count;
        for (uint32_t at = configuration_first_candidate(config);
             configuration_is_candidate(config, at); at = config->candidates.next[at]) {
            const struct step *step = &config->problem.steps[at];
            config->budget->steps++;
            if (step->change != CHANGE_NONE) continue;
            struct state state = config->states[step->object];
            if (!state.is_open && problem_apply(&config->problem, at, &state) &&
                configuration_is_ready(config, at))
                configuration_linearize(config, at);
        }
        if (!config->has_exceptions) break;
    }
    return config->trail_count > start;
}

static bool may_lead_to(const struct configuration *config, uint32_t writer,
                        const struct step *reader)
{
    const struct step *step = &config->problem.steps[writer];
    return step->object == reader->object && step->change == CHANGE_SET &&
           problem_leads_to(&config->problem, step->written, reader->tested);
}

/* Appends in a wrong order show only at the next read, so that read is asked at once. */
static bool next_read_is_possible(const struct configuration *config, uint32_t object)
{
    const struct problem *problem = &config->problem;
    uint32_t end =
        (uint32_t)min_u64(problem->completed_count, config->frontier + LOOKAHEAD_DISTANCE_MAX);
    uint32_t at = config->frontier;
    while (at < end && (config->is_linearized[at] || problem->steps[at].object != object ||
                        problem->steps[at].test != TEST_EQUAL))
        at++;
    if (at == end) return true;
    const struct step *reader = &problem->steps[at];
    if (problem_leads_to(problem, config->states[object].value, reader->tested)) return true;
    for (uint32_t other = configuration_first_candidate(config);
         other != problem->completed_count && config->prefixes[other] <= at;
         other = config->candidates.next[other]) {
        if (may_lead_to(config, other, reader)) return true;
    }
    for (uint32_t other = problem->completed_count; other < problem->count; other++) {
        if (config->prefixes[other] <= at && may_lead_to(config, other, reader)) return true;
    }
    return false;
}

static bool skips_a_version(const struct configuration *config, const struct step *step)
{
    const struct operation *operations = config->problem.history->operations;
    for (uint32_t at = configuration_first_candidate(config);
         configuration_is_candidate(config, at); at = config->candidates.next[at]) {
        const struct step *other = &config->problem.steps[at];
        if (other->object == step->object &&
            operations[other->operation].version < operations[step->operation].version)
            return true;
    }
    return false;
}

static bool is_allowed(const struct node *node, const struct step *step)
{
    if (node->owing != NONE) return step->object == node->owing && !step_is_blind_write(step);
    return !(step->object == node->spare && step_is_blind_write(step));
}

/* The earliest response first, but before it a write of what the frontier needs. */
static void list_moves(struct search *search, struct node *node)
{
    struct configuration *config = &search->config;
    const struct step *steps = config->problem.steps, *due = &steps[config->frontier];
    uint32_t unread = NONE;
    for (uint32_t at = configuration_first_candidate(config);
         configuration_is_candidate(config, at); at = config->candidates.next[at]) {
        const struct step *step = &steps[at];
        config->budget->steps++;
        if ((step->change == CHANGE_NONE && !config->states[step->object].is_open) ||
            !is_allowed(node, step) || !configuration_is_ready(config, at) ||
            (config->problem.uses_versions && skips_a_version(config, step)))
            continue;
        if (unread == NONE && step->object == due->object && step_is_blind_write(step) &&
            configuration_is_unread(config, at)) {
            unread = at;
            node->spare = step->object;
        }
        bool serves_due = step->change == CHANGE_SET && due->test == TEST_EQUAL &&
                          step->object == due->object && step->written == due->tested;
        keyed_list_add(&search->moves, pair_key(!serves_due, at), at);
    }
    size_t kept = node->first_move;
    for (size_t i = node->first_move; i < search->moves.count; i++) {
        struct keyed move = search->moves.items[i];
        if (move.item == unread || is_allowed(node, &steps[move.item]))
            search->moves.items[kept++] = move;
    }
    search->moves.count = kept;
    if (kept > node->first_move)
        sort_keyed(search->moves.items + node->first_move, kept - node->first_move);
}

static uint32_t choose_member(const struct configuration *config, const struct pending_class *class)
{
    uint32_t reusable = NONE;
    for (uint32_t at = class->first; at < class->end; at++) {
        if (config->is_linearized[at]) {
            reusable = at;
        } else if (configuration_is_ready(config, at)) {
            return at;
        }
    }
    return class->supply == SUPPLY_ENDLESS ? reusable : NONE;
}

static uint32_t next_move(struct search *search, struct node *node)
{
    if (node->next_move < search->moves.count) return search->moves.items[node->next_move++].item;
    struct configuration *config = &search->config;
    while (node->next_class < config->class_count) {
        const struct pending_class *class = &config->classes[node->next_class++];
        const struct step *step = &config->problem.steps[class->first];
        config->budget->steps++;
        if (!is_allowed(node, step) ||
            (step->test == TEST_EQUAL && step->tested != config->states[step->object].value) ||
            (step->change == CHANGE_SET && configuration_is_unread(config, class->first)))
            continue;
        uint32_t member = choose_member(config, class);
        if (member != NONE) return member;
    }
    return NONE;
}

static void push_node(struct search *search, size_t trail_before, uint32_t object, bool is_owing)
{
    uint32_t owing = is_owing ? object : NONE;
    struct fingerprint fingerprint = configuration_fingerprint(&search->config, object);
    if (owing != NONE) fingerprint_toggle(&fingerprint, fingerprint_of(owing, 0, 3));
    if (!memo_add(&search->memo, fingerprint, search->config.used)) {
        configuration_backtrack(&search->config, trail_before);
        return;
    }
    search->nodes = array_reserve(search->nodes, &search->node_capacity, search->node_count + 1,
                                  sizeof *search->nodes);
    struct node *node = &search->nodes[search->node_count++];
    *node = (struct node){trail_before, search->moves.count, search->moves.count, 0, owing, NONE};
    list_moves(search, node);
}

static bool is_finished(const struct configuration *config)
{
    return config->frontier == config->problem.completed_count;
}

static void try_move(struct search *search, struct node *node, uint32_t move)
{
    struct configuration *config = &search->config;
    const struct step *step = &config->problem.steps[move];
    size_t trail_before = config->trail_count;
    bool loses_nothing = step_is_blind_write(step) && configuration_is_spent(config, step->object);
    if (!configuration_linearize(config, move)) return;
    bool is_pending = move >= config->problem.completed_count;
    bool is_owing = !linearize_reads(config) && is_pending;
    search->furthest = (uint32_t)max_u64(search->furthest, config->frontier);
    if (is_finished(config)) return;

    if (loses_nothing && configuration_is_unread(config, move)) {
        node->next_move = search->moves.count;
        node->next_class = config->class_count;
    }
    if (config->problem.objects[step->object].has_appends &&
        !next_read_is_possible(config, step->object)) {
        configuration_backtrack(config, trail_before);
        return;
    }
    push_node(search, trail_before, step->object, is_owing);
}

static enum verdict explore(struct search *search)
{
    struct configuration *config = &search->config;
    linearize_reads(config);
    search->furthest = config->frontier;
    if (!is_finished(config)) push_node(search, 0, NONE, false);
    while (!is_finished(config)) {
        if (search->node_count == 0) return VERDICT_VIOLATED;
        size_t memory = memo_size(&search->memo) + search->moves.capacity * sizeof(struct keyed);
        if (!budget_spend(config->budget, 1) || !budget_allows_memory(config->budget, memory))
            return VERDICT_UNKNOWN;
        struct node *node = &search->nodes[search->node_count - 1];
        uint32_t move = next_move(search, node);
        if (move != NONE) {
            try_move(search, node, move);
            continue;
        }
        configuration_backtrack(config, node->trail_before);
        search->moves.count = node->first_move;
        search->node_count--;
    }
    return VERDICT_HOLDS;
}

/* Returns whether the order found used any pending write twice. If so, backtracks to the start. */
static bool count_overdrawn(struct configuration *config)
{
    struct sequence overdrawn = {0};
    for (size_t i = 0; i < config->trail_count; i++) {
        if (config->trail[i].is_reuse)
            sequence_add(&overdrawn,
                         config->class_of[config->trail[i].step - config->problem.completed_count]);
    }
    if (overdrawn.count == 0) return false;
    configuration_backtrack(config, 0);
    for (size_t i = 0; i < overdrawn.count; i++)
        config->classes[overdrawn.items[i]].supply = SUPPLY_COUNTED;
    sequence_free(&overdrawn);
    return true;
}

static void restart(struct search *search)
{
    const struct configuration *config = &search->config;
    memo_free(&search->memo);
    search->node_count = search->moves.count = 0;
    for (size_t i = 0; i < config->class_count; i++) {
        if (config->classes[i].supply == SUPPLY_COUNTED)
            search->memo.used_words =
                (config->classes[i].end - config->problem.completed_count) / 64 + 1;
    }
}

/* The first step that needs a value which nothing writes, or NONE. */
static uint32_t find_impossible(const struct configuration *config)
{
    for (uint32_t at = 0; at < config->problem.completed_count; at++) {
        const struct step *step = &config->problem.steps[at];
        const struct object *object = &config->problem.objects[step->object];
        if (step->test == TEST_EQUAL && !object->has_appends &&
            config->uses[step->tested].writer_count == 0 && step->tested != object->initial)
            return at;
    }
    return NONE;
}

enum verdict search_order(const struct search_query *query, struct search_result *result)
{
    struct search search = {0};
    struct configuration *config = &search.config;
    configuration_init(config, query);
    budget_spend(query->budget, query->count);
    enum verdict verdict = VERDICT_VIOLATED;
    search.furthest = find_impossible(config);
    if (search.furthest == NONE) {
        do {
            restart(&search);
            verdict = explore(&search);
        } while (verdict == VERDICT_HOLDS && count_overdrawn(config));
    }
    const struct step *steps = config->problem.steps;
    REQUIRE(verdict != VERDICT_VIOLATED || search.furthest < config->problem.completed_count);
    REQUIRE(verdict != VERDICT_HOLDS || config->trail_count >= config->problem.completed_count);
    if (verdict == VERDICT_VIOLATED) result->stuck = steps[search.furthest].operation;
    for (size_t i = 0; verdict == VERDICT_HOLDS && i < config->trail_count; i++)
        sequence_add(&result->order, steps[config->trail[i].step].operation);
    memo_free(&search.memo);
    free(search.nodes);
    free(search.moves.items);
    configuration_free(config);
    return verdict;
}
