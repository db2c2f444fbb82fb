/* A depth-first topological sort. The graph can have an edge for nearly every pair, so its edges
 * are never listed. An operation is output once it has no blocker, which is a predecessor that
 * is not yet output. Queues sorted by tick find a blocker at once. */
#include "tracer/audit/check/graph/precedence_graph.h"

#include "proto/support/pages.h"

#include <stdlib.h>

#define DIRECT_COUNT_MAX 12      /* So few that all pairs are cheaper than queues. */
#define CHORD_TESTS_MAX 50000000 /* For shortening a cycle. */

enum { UNVISITED, ON_PATH, SORTED };

/* Indexes, sorted by a tick on one axis. Those before `head` are output. */
struct queue {
    struct queued {
        uint32_t tick, index;
    } * items;
    size_t head, count;
};

struct precedence_graph {
    struct relation relation;
    const uint32_t *operations;
    const uint8_t *marks;
    size_t count;
    uint8_t *states;
    uint32_t *rank_starts, *objects; /* For each index. */
    struct sequence object_heads;    /* For each object, its first index that may be unsorted. */
    /* By axis. Every observer: what each response knows there. Some observer: the exits there. */
    struct id_map queues;
    struct arena arena;
};

static const struct operation *operation_at(const struct precedence_graph *graph, size_t index)
{
    return &graph->relation.history->operations[graph->operations[index]];
}

static bool is_blocker(const struct precedence_graph *graph, uint32_t index, uint32_t blocked)
{
    return must_precede(graph->relation, graph->operations[index], graph->operations[blocked]);
}

static struct queue *add_queue(struct precedence_graph *graph, uint32_t axis,
                               const struct keyed *sorted, size_t count)
{
    struct queue *queue = arena_allocate(&graph->arena, sizeof *queue);
    *queue = (struct queue){arena_allocate(&graph->arena, count * sizeof *queue->items), 0, count};
    for (size_t i = 0; i < count; i++)
        queue->items[i] = (struct queued){(uint32_t)sorted[i].key, sorted[i].item};
    id_map_put(&graph->queues, axis, 0, queue);
    return queue;
}

static struct queue *responses_on(struct precedence_graph *graph, uint32_t axis)
{
    struct queue *queue = id_map_get(&graph->queues, axis, 0);
    if (queue != NULL) return queue;
    const struct history *history = graph->relation.history;
    struct keyed *sorted = pages_allocate(graph->count, sizeof *sorted);
    size_t count = 0;
    for (uint32_t index = 0; index < graph->count; index++) {
        if (index + PREFETCH_DISTANCE < graph->count)
            history_prefetch(history, graph->operations[index + PREFETCH_DISTANCE]);
        const struct operation *operation = operation_at(graph, index);
        if (graph->states[index] == SORTED || operation_is_open(history, operation)) continue;
        struct clock_view clock = moment_clock(&history->spacetime, operation->responded);
        sorted[count++] = (struct keyed){clock_tick(clock, axis), index};
    }
    sort_keyed(sorted, count);
    queue = add_queue(graph, axis, sorted, count);
    free(sorted);
    return queue;
}

static void queue_exits(struct precedence_graph *graph)
{
    struct keyed_list list = {0};
    for (uint32_t index = 0; index < graph->count; index++) {
        struct stamp_list exits = operation_exits(graph->relation.exits, graph->operations[index]);
        for (size_t i = 0; i < exits.count; i++)
            keyed_list_add(&list, pair_key(exits.stamps[i].axis, exits.stamps[i].tick), index);
    }
    sort_keyed(list.items, list.count);
    for (size_t first = 0, end = 0; first < list.count; first = end) {
        uint32_t axis = (uint32_t)(list.items[first].key >> 32);
        while (end < list.count && list.items[end].key >> 32 == axis) end++;
        add_queue(graph, axis, list.items + first, end - first);
    }
    free(list.items);
}

/* Looks among the unsorted with a tick below `limit`, and drops the output ones that it passes. */
static uint32_t find_in_queue(struct precedence_graph *graph, struct queue *queue, uint64_t limit,
                              uint32_t blocked)
{
    uint32_t found = NONE;
    size_t end = queue->head;
    for (; found == NONE && end < queue->count && queue->items[end].tick < limit; end++) {
        uint32_t index = queue->items[end].index;
        if (graph->states[index] != SORTED && is_blocker(graph, index, blocked)) found = index;
    }
    size_t head = end;
    for (; end > queue->head; end--) {
        if (graph->states[queue->items[end - 1].index] != SORTED)
            queue->items[--head] = queue->items[end - 1];
    }
    queue->head = head;
    return found;
}

static size_t count_below(const struct queue *queue, uint32_t tick)
{
    size_t low = queue->head, high = queue->count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (queue->items[middle].tick < tick) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low - queue->head;
}

/* Whatever has not heard of it misses every entry, so the entry that fewest miss will do. */
static uint32_t find_unaware(struct precedence_graph *graph, uint32_t blocked)
{
    struct stamp_list entries =
        operation_entries(graph->relation.history, operation_at(graph, blocked));
    struct stamp best = entries.stamps[0];
    for (size_t i = 1; i < entries.count; i++) {
        struct stamp entry = entries.stamps[i];
        if (count_below(responses_on(graph, entry.axis), entry.tick) <
            count_below(responses_on(graph, best.axis), best.tick))
            best = entry;
    }
    return find_in_queue(graph, responses_on(graph, best.axis), best.tick, blocked);
}

static uint32_t find_predecessor(struct precedence_graph *graph, uint32_t blocked)
{
    struct causal_past view =
        invocation_past(graph->relation.history, operation_at(graph, blocked));
    uint32_t found = NONE;
    for (size_t i = 0; found == NONE && i <= view.clock.width; i++) {
        struct stamp known = i < view.clock.width ? view.clock.stamps[i] : view.own;
        struct queue *queue = id_map_get(&graph->queues, known.axis, 0);
        if (queue != NULL) found = find_in_queue(graph, queue, known.tick + 1ULL, blocked);
    }
    return found;
}

static uint32_t find_blocker(struct precedence_graph *graph, uint32_t blocked)
{
    if (graph->marks != NULL) {
        uint32_t *head = &graph->object_heads.items[graph->objects[blocked]];
        while (graph->states[*head] == SORTED) ++*head;
        if (*head < graph->rank_starts[blocked]) return *head;
    }
    if (operation_begins_before_all(graph->relation.history, operation_at(graph, blocked)))
        return NONE;
    if (graph->count > DIRECT_COUNT_MAX)
        return graph->relation.exits != NULL ? find_predecessor(graph, blocked)
                                             : find_unaware(graph, blocked);
    for (uint32_t index = 0; index < graph->count; index++) {
        if (graph->states[index] != SORTED && is_blocker(graph, index, blocked)) return index;
    }
    return NONE;
}

static bool is_ranked_before(const struct precedence_graph *graph, uint32_t before, uint32_t after)
{
    return graph->marks != NULL && graph->objects[before] == graph->objects[after] &&
           before < graph->rank_starts[after];
}

/* Replaces the ring with the shortest that one chord cuts from it, if there is a chord. */
static bool take_chord(const struct precedence_graph *graph, struct sequence *ring, uint64_t *tests)
{
    for (size_t span = 1; span + 1 < ring->count; span++) {
        for (size_t first = 0; first < ring->count && ++*tests < CHORD_TESTS_MAX; first++) {
            uint32_t from = ring->items[(first + span) % ring->count], to = ring->items[first];
            if (!is_ranked_before(graph, from, to) && !is_blocker(graph, from, to)) continue;
            struct sequence shorter = {0};
            for (size_t i = 0; i <= span; i++)
                sequence_add(&shorter, ring->items[(first + i) % ring->count]);
            sequence_free(ring);
            *ring = shorter;
            return true;
        }
    }
    return false;
}

/* Each index on the path is a blocker of the one before it, and `blocker` blocks the last. */
static void describe_cycle(const struct precedence_graph *graph, const struct sequence *path,
                           uint32_t blocker, struct cycle *cycle)
{
    struct sequence ring = {0};
    for (size_t i = path->count; ring.count == 0 || path->items[i] != blocker;)
        sequence_add(&ring, path->items[--i]);
    uint64_t tests = 0;
    while (take_chord(graph, &ring, &tests)) {
    }

    REQUIRE(ring.count >= 2);
    *cycle = (struct cycle){.count = ring.count, .is_minimal = tests < CHORD_TESTS_MAX};
    cycle->links = allocate_zeroed(ring.count, sizeof *cycle->links);
    for (size_t i = 0; i < ring.count; i++) {
        uint32_t before = ring.items[i], after = ring.items[(i + 1) % ring.count];
        enum link_kind kind = graph->relation.exits != NULL ? LINK_PRECEDES : LINK_UNHEARD;
        if (graph->marks != NULL && !is_blocker(graph, before, after)) {
            REQUIRE(is_ranked_before(graph, before, after));
            kind = LINK_RANK;
            cycle->rests_on_choice |=
                ((graph->marks[before] | graph->marks[after]) & MARK_IS_CHOSEN) != 0;
        }
        cycle->links[i] = (struct link){graph->operations[before], graph->operations[after], kind};
    }
    sequence_free(&ring);
}

static void index_ranks(struct precedence_graph *graph)
{
    graph->rank_starts = pages_allocate(graph->count, sizeof *graph->rank_starts);
    graph->objects = pages_allocate(graph->count, sizeof *graph->objects);
    for (uint32_t index = 0, rank_start = 0; index < graph->count; index++) {
        if (index == 0 || (graph->marks[index] & MARK_OPENS_OBJECT))
            sequence_add(&graph->object_heads, index);
        /* No rank spans two objects. */
        REQUIRE(!(graph->marks[index] & MARK_OPENS_OBJECT) ||
                (graph->marks[index] & MARK_OPENS_RANK));
        if (graph->marks[index] & MARK_OPENS_RANK) rank_start = index;
        graph->rank_starts[index] = rank_start;
        graph->objects[index] = (uint32_t)graph->object_heads.count - 1;
    }
}

static bool visit(struct precedence_graph *graph, uint32_t root, struct sequence *path,
                  struct sequence *order, struct cycle *cycle)
{
    sequence_add(path, root);
    while (path->count > 0) {
        uint32_t last = path->items[path->count - 1];
        graph->states[last] = ON_PATH;
        uint32_t blocker = find_blocker(graph, last);
        if (blocker == NONE) {
            graph->states[last] = SORTED;
            sequence_add(order, graph->operations[last]);
            path->count--;
        } else if (graph->states[blocker] == UNVISITED) {
            sequence_add(path, blocker);
        } else {
            REQUIRE(graph->states[blocker] == ON_PATH);
            describe_cycle(graph, path, blocker, cycle);
            return false;
        }
    }
    return true;
}

bool topological_sort(struct relation relation, const uint32_t *operations, const uint8_t *marks,
                      size_t count, struct sequence *order, struct cycle *cycle)
{
    struct precedence_graph graph = {
        .relation = relation, .operations = operations, .marks = marks, .count = count};
    graph.states = allocate_zeroed(count, sizeof *graph.states);
    if (marks != NULL) index_ranks(&graph);
    if (relation.exits != NULL && count > DIRECT_COUNT_MAX) queue_exits(&graph);

    struct sequence path = {0};
    size_t count_before = order->count;
    bool ok = true;
    for (uint32_t root = 0; ok && root < count; root++) {
        if (graph.states[root] != SORTED) ok = visit(&graph, root, &path, order, cycle);
    }
    REQUIRE(!ok || order->count == count_before + count);
    sequence_free(&path);
    sequence_free(&graph.object_heads);
    free(graph.states);
    free(graph.rank_starts);
    free(graph.objects);
    id_map_free(&graph.queues);
    arena_free(&graph.arena);
    return ok;
}
