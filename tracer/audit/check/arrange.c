/* A depth-first topological sort over edges that are never listed: an operation is placed once no
 * unplaced one must precede it, and sorted queues find such a blocker at once. */
#include "tracer/audit/check/arrange.h"

#include <stdlib.h>

#define DIRECT_COUNT_MAX 12      /* So few that all pairs are cheaper than queues. */
#define CHORD_TESTS_MAX 50000000 /* For shortening a cycle. */

enum { WAITING, ON_PATH, PLACED };

/* Places, sorted by a tick on one axis. Those before `head` are placed. */
struct queue {
    struct queued {
        uint32_t tick, place;
    } * items;
    size_t head, count;
};

struct arranger {
    struct relation relation;
    const uint32_t *operations;
    const uint8_t *marks;
    size_t count;
    uint8_t *states;
    uint32_t *rank_starts, *objects; /* For each place. */
    struct sequence object_heads;    /* For each object, its first place that may be unplaced. */
    /* By axis. Every frame: what each response knows there. Some frame: the exits there. */
    struct id_map queues;
    struct arena arena;
};

void ranking_reserve(struct ranking *ranking, size_t extra)
{
    sequence_reserve(&ranking->order, extra);
    buffer_reserve(&ranking->marks, extra);
}

void ranking_add_found(struct ranking *ranking, const struct history *history,
                       const struct sequence *order)
{
    unsigned marks = MARK_OPENS_OBJECT | MARK_OPENS_RANK;
    for (size_t i = 0; i < order->count; i++) {
        const struct operation *operation = &history->operations[order->items[i]];
        unsigned alone = operation_is_read(operation) ? 0 : MARK_OPENS_RANK;
        ranking_add(ranking, order->items[i], marks | alone | MARK_IS_CHOSEN);
        marks = alone;
    }
}

size_t ranking_next(const struct ranking *ranking, size_t at, unsigned mark)
{
    for (at++; at < ranking->order.count && !(ranking->marks.data[at] & mark);) at++;
    return at;
}

void ranking_append(struct ranking *ranking, const struct ranking *more)
{
    sequence_append(&ranking->order, more->order.items, more->order.count);
    buffer_put(&ranking->marks, buffer_bytes(&more->marks));
}

void ranking_free(struct ranking *ranking)
{
    sequence_free(&ranking->order);
    buffer_free(&ranking->marks);
}

static const struct operation *operation_at(const struct arranger *arranger, size_t place)
{
    return &arranger->relation.history->operations[arranger->operations[place]];
}

static bool is_blocker(const struct arranger *arranger, uint32_t place, uint32_t blocked)
{
    return must_precede(arranger->relation, arranger->operations[place],
                        arranger->operations[blocked]);
}

static struct queue *add_queue(struct arranger *arranger, uint32_t axis, const struct keyed *sorted,
                               size_t count)
{
    struct queue *queue = arena_allocate(&arranger->arena, sizeof *queue);
    *queue =
        (struct queue){arena_allocate(&arranger->arena, count * sizeof *queue->items), 0, count};
    for (size_t i = 0; i < count; i++)
        queue->items[i] = (struct queued){(uint32_t)sorted[i].key, sorted[i].item};
    id_map_put(&arranger->queues, axis, 0, queue);
    return queue;
}

static struct queue *responses_on(struct arranger *arranger, uint32_t axis)
{
    struct queue *queue = id_map_get(&arranger->queues, axis, 0);
    if (queue != NULL) return queue;
    const struct history *history = arranger->relation.history;
    struct keyed *sorted = reallocate(NULL, arranger->count, sizeof *sorted);
    size_t count = 0;
    for (uint32_t place = 0; place < arranger->count; place++) {
        if (place + PREFETCH_DISTANCE < arranger->count)
            history_prefetch(history, arranger->operations[place + PREFETCH_DISTANCE]);
        const struct operation *operation = operation_at(arranger, place);
        if (arranger->states[place] == PLACED || operation_is_open(history, operation)) continue;
        struct clock_view clock = moment_clock(&history->spacetime, operation->responded);
        sorted[count++] = (struct keyed){clock_tick(clock, axis), place};
    }
    sort_keyed(sorted, count);
    queue = add_queue(arranger, axis, sorted, count);
    free(sorted);
    return queue;
}

static void queue_exits(struct arranger *arranger)
{
    struct keyed_list list = {0};
    for (uint32_t place = 0; place < arranger->count; place++) {
        struct stamp_list exits =
            operation_exits(arranger->relation.exits, arranger->operations[place]);
        for (size_t i = 0; i < exits.count; i++)
            keyed_list_add(&list, pair_key(exits.stamps[i].axis, exits.stamps[i].tick), place);
    }
    sort_keyed(list.items, list.count);
    for (size_t first = 0, end = 0; first < list.count; first = end) {
        uint32_t axis = (uint32_t)(list.items[first].key >> 32);
        while (end < list.count && list.items[end].key >> 32 == axis) end++;
        add_queue(arranger, axis, list.items + first, end - first);
    }
    free(list.items);
}

/* Looks among the unplaced with a tick below `limit`, and drops the placed ones that it passes. */
static uint32_t find_in_queue(struct arranger *arranger, struct queue *queue, uint64_t limit,
                              uint32_t blocked)
{
    uint32_t found = NONE;
    size_t end = queue->head;
    for (; found == NONE && end < queue->count && queue->items[end].tick < limit; end++) {
        uint32_t place = queue->items[end].place;
        if (arranger->states[place] != PLACED && is_blocker(arranger, place, blocked))
            found = place;
    }
    size_t head = end;
    for (; end > queue->head; end--) {
        if (arranger->states[queue->items[end - 1].place] != PLACED)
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
static uint32_t find_unaware(struct arranger *arranger, uint32_t blocked)
{
    struct stamp_list entries =
        operation_entries(arranger->relation.history, operation_at(arranger, blocked));
    struct stamp best = entries.stamps[0];
    for (size_t i = 1; i < entries.count; i++) {
        struct stamp entry = entries.stamps[i];
        if (count_below(responses_on(arranger, entry.axis), entry.tick) <
            count_below(responses_on(arranger, best.axis), best.tick))
            best = entry;
    }
    return find_in_queue(arranger, responses_on(arranger, best.axis), best.tick, blocked);
}

static uint32_t find_predecessor(struct arranger *arranger, uint32_t blocked)
{
    struct viewpoint view =
        invocation_viewpoint(arranger->relation.history, operation_at(arranger, blocked));
    uint32_t found = NONE;
    for (size_t i = 0; found == NONE && i <= view.clock.width; i++) {
        struct stamp known = i < view.clock.width ? view.clock.stamps[i] : view.own;
        struct queue *queue = id_map_get(&arranger->queues, known.axis, 0);
        if (queue != NULL) found = find_in_queue(arranger, queue, known.tick + 1ULL, blocked);
    }
    return found;
}

static uint32_t find_blocker(struct arranger *arranger, uint32_t blocked)
{
    if (arranger->marks != NULL) {
        uint32_t *head = &arranger->object_heads.items[arranger->objects[blocked]];
        while (arranger->states[*head] == PLACED) ++*head;
        if (*head < arranger->rank_starts[blocked]) return *head;
    }
    if (operation_is_ancient(arranger->relation.history, operation_at(arranger, blocked)))
        return NONE;
    if (arranger->count > DIRECT_COUNT_MAX)
        return arranger->relation.exits != NULL ? find_predecessor(arranger, blocked)
                                                : find_unaware(arranger, blocked);
    for (uint32_t place = 0; place < arranger->count; place++) {
        if (arranger->states[place] != PLACED && is_blocker(arranger, place, blocked)) return place;
    }
    return NONE;
}

static bool is_ranked_before(const struct arranger *arranger, uint32_t before, uint32_t after)
{
    return arranger->marks != NULL && arranger->objects[before] == arranger->objects[after] &&
           before < arranger->rank_starts[after];
}

/* Replaces the ring with the shortest that one chord cuts from it, if there is a chord. */
static bool take_chord(const struct arranger *arranger, struct sequence *ring, uint64_t *tests)
{
    for (size_t span = 1; span + 1 < ring->count; span++) {
        for (size_t first = 0; first < ring->count && ++*tests < CHORD_TESTS_MAX; first++) {
            uint32_t from = ring->items[(first + span) % ring->count], to = ring->items[first];
            if (!is_ranked_before(arranger, from, to) && !is_blocker(arranger, from, to)) continue;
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

/* Each place on the path is a blocker of the one before it, and `blocker` blocks the last. */
static void describe_cycle(const struct arranger *arranger, const struct sequence *path,
                           uint32_t blocker, struct cycle *cycle)
{
    struct sequence ring = {0};
    for (size_t i = path->count; ring.count == 0 || path->items[i] != blocker;)
        sequence_add(&ring, path->items[--i]);
    uint64_t tests = 0;
    while (take_chord(arranger, &ring, &tests)) {
    }

    *cycle = (struct cycle){.count = ring.count, .is_minimal = tests < CHORD_TESTS_MAX};
    cycle->links = allocate_zeroed(ring.count, sizeof *cycle->links);
    for (size_t i = 0; i < ring.count; i++) {
        uint32_t before = ring.items[i], after = ring.items[(i + 1) % ring.count];
        enum link_kind kind = arranger->relation.exits != NULL ? LINK_PRECEDES : LINK_UNHEARD;
        if (arranger->marks != NULL && !is_blocker(arranger, before, after)) {
            kind = LINK_RANK;
            cycle->rests_on_choice |=
                ((arranger->marks[before] | arranger->marks[after]) & MARK_IS_CHOSEN) != 0;
        }
        cycle->links[i] =
            (struct link){arranger->operations[before], arranger->operations[after], kind};
    }
    sequence_free(&ring);
}

static void index_ranks(struct arranger *arranger)
{
    arranger->rank_starts = reallocate(NULL, arranger->count, sizeof *arranger->rank_starts);
    arranger->objects = reallocate(NULL, arranger->count, sizeof *arranger->objects);
    for (uint32_t place = 0, rank_start = 0; place < arranger->count; place++) {
        if (place == 0 || (arranger->marks[place] & MARK_OPENS_OBJECT))
            sequence_add(&arranger->object_heads, place);
        if (arranger->marks[place] & MARK_OPENS_RANK) rank_start = place;
        arranger->rank_starts[place] = rank_start;
        arranger->objects[place] = (uint32_t)arranger->object_heads.count - 1;
    }
}

static bool place_with_blockers(struct arranger *arranger, uint32_t root, struct sequence *path,
                                struct sequence *order, struct cycle *cycle)
{
    sequence_add(path, root);
    while (path->count > 0) {
        uint32_t last = path->items[path->count - 1];
        arranger->states[last] = ON_PATH;
        uint32_t blocker = find_blocker(arranger, last);
        if (blocker == NONE) {
            arranger->states[last] = PLACED;
            sequence_add(order, arranger->operations[last]);
            path->count--;
        } else if (arranger->states[blocker] == WAITING) {
            sequence_add(path, blocker);
        } else {
            describe_cycle(arranger, path, blocker, cycle);
            return false;
        }
    }
    return true;
}

bool arrange(struct relation relation, const uint32_t *operations, const uint8_t *marks,
             size_t count, struct sequence *order, struct cycle *cycle)
{
    struct arranger arranger = {
        .relation = relation, .operations = operations, .marks = marks, .count = count};
    arranger.states = allocate_zeroed(count, sizeof *arranger.states);
    if (marks != NULL) index_ranks(&arranger);
    if (relation.exits != NULL && count > DIRECT_COUNT_MAX) queue_exits(&arranger);

    struct sequence path = {0};
    bool ok = true;
    for (uint32_t root = 0; ok && root < count; root++) {
        if (arranger.states[root] != PLACED)
            ok = place_with_blockers(&arranger, root, &path, order, cycle);
    }
    sequence_free(&path);
    sequence_free(&arranger.object_heads);
    free(arranger.states);
    free(arranger.rank_starts);
    free(arranger.objects);
    id_map_free(&arranger.queues);
    arena_free(&arranger.arena);
    return ok;
}
