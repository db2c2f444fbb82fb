#include "tracer/audit/report/html/scene_internal.h"

#include <stdlib.h>

uint32_t scene_find_event(const struct scene *scene, uint32_t lane, uint64_t counter)
{
    const uint32_t *number = id_map_get(&scene->index, lane, counter);
    return number != NULL ? *number : NONE;
}

uint32_t scene_add_event(struct scene *scene, const struct scene_event *event)
{
    uint32_t found = scene_find_event(scene, event->lane, event->counter);
    if (found != NONE) return found;
    uint32_t *number = arena_allocate(&scene->arena, sizeof *number);
    *number = (uint32_t)scene->event_count;
    id_map_put(&scene->index, event->lane, event->counter, number);
    scene->events =
        array_reserve(scene->events, &scene->event_capacity, scene->event_count + 1, sizeof *event);
    scene->events[scene->event_count++] = *event;
    return *number;
}

void scene_add_first(struct scene *scene, uint32_t event, struct stamp stamp)
{
    struct scene_event *own = &scene->events[event];
    for (size_t i = 0; i < own->first_count; i++) {
        if (own->firsts[i].axis != stamp.axis) continue;
        own->firsts[i].tick = (uint32_t)min_u64(own->firsts[i].tick, stamp.tick);
        return;
    }
    own->firsts = reallocate(own->firsts, own->first_count + 1, sizeof stamp);
    own->firsts[own->first_count++] = stamp;
}

bool scene_event_precedes(const struct scene *scene, uint32_t a, uint32_t b)
{
    const struct scene_event *early = &scene->events[a], *late = &scene->events[b];
    if (early->lane == late->lane) return early->counter < late->counter;
    for (size_t i = 0; i < early->first_count; i++) {
        if (clock_knows(late->clock, early->firsts[i])) return true;
    }
    return false;
}

static uint32_t lane_for(struct scene *scene, uint32_t client)
{
    uint32_t at = 0;
    while (at < scene->clients.count && scene->clients.items[at] != client) at++;
    if (at == scene->clients.count) sequence_add(&scene->clients, client);
    return scene_replica_count(scene) + at;
}

static uint32_t add_file_event(struct scene *scene, uint32_t lane, uint32_t moment)
{
    if (moment == NONE) return NONE;
    const struct spacetime *spacetime = &scene->history->spacetime;
    struct stamp at = spacetime->moments[moment].at;
    struct scene_event event = {.lane = lane,
                                .counter = axis_counter(&spacetime->axes[at.axis], at.tick),
                                .source = NONE,
                                .clock = moment_clock(spacetime, moment)};
    uint32_t number = scene_add_event(scene, &event);
    scene_add_first(scene, number, at);
    return number;
}

/* `peer` is the replica's event at the other end of the frame. */
static uint32_t add_client_event(struct scene *scene, uint32_t lane, enum record_kind kind,
                                 uint32_t counter, uint32_t moment, struct stamp peer)
{
    const struct spacetime *spacetime = &scene->history->spacetime;
    const struct axis *axis = &spacetime->axes[peer.axis];
    struct scene_event event = {.lane = lane,
                                .counter = counter,
                                .kind = kind,
                                .message = {axis->replica, 0, TOPIC_OPERATION},
                                .source = NONE,
                                .clock = moment_clock(spacetime, moment)};
    if (kind == RECORD_RECEIVE) event.message.peer_counter = axis_counter(axis, peer.tick);
    return scene_add_event(scene, &event);
}

static void add_ends(struct scene *scene, struct scene_operation *shown)
{
    const struct history *history = scene->history;
    const struct operation *operation = &history->operations[shown->number];
    if (history->kind != HISTORY_OF_TRACE) {
        shown->start = add_file_event(scene, shown->lane, operation->invoked);
        shown->end = add_file_event(scene, shown->lane, operation->responded);
        return;
    }
    shown->quorum = allocate_zeroed(history->spacetime.axis_count, sizeof *shown->quorum);
    if (operation->invoked_at != 0 && !operation->is_given)
        shown->start = add_client_event(scene, shown->lane, RECORD_SEND, operation->invoked_at,
                                        operation->invoked, operation->entry);
    if (operation->responded_at != 0 && operation->responded != NONE)
        shown->end = add_client_event(scene, shown->lane, RECORD_RECEIVE, operation->responded_at,
                                      operation->responded,
                                      history->spacetime.moments[operation->responded].at);
}

void scene_set_operations(struct scene *scene, const uint32_t *numbers, size_t count)
{
    scene->operations = allocate_zeroed(count, sizeof *scene->operations);
    scene->operation_count = count;
    for (size_t i = 0; i < count; i++) {
        uint32_t lane = lane_for(scene, scene->history->operations[numbers[i]].client);
        scene->operations[i] = (struct scene_operation){
            .number = numbers[i], .lane = lane, .start = NONE, .end = NONE};
        add_ends(scene, &scene->operations[i]);
    }
}

uint64_t scene_object_of(const struct history *history, const struct findings *findings,
                         const struct operation *operation)
{
    bool is_keyspace = history_is_keyspace(history, operation->store) && findings->used_versions;
    return pair_key(operation->store, is_keyspace ? NONE : operation->key);
}

void scene_find_linearization(struct scene *scene, const struct findings *findings)
{
    const struct history *history = scene->history;
    struct id_map shown = {0};
    unsigned store_mask = 0;
    for (size_t i = 0; i < scene->operation_count; i++) {
        id_map_put(&shown, scene->operations[i].number, 0, &scene->operations[i]);
        store_mask |= 1U << history->operations[scene->operations[i].number].store;
    }
    for (unsigned store = 0; store < STORE_COUNT; store++) {
        const struct judgement *judgement = &findings->stores[store];
        if (!(store_mask >> store & 1)) continue;
        uint64_t ordinal = 0, object = 0;
        for (size_t i = 0; i < judgement->linearization.count; i++) {
            uint32_t number = judgement->linearization.items[i];
            if (judgement->linearization_level == LEVEL_R3) {
                uint64_t own = scene_object_of(history, findings, &history->operations[number]);
                if (own != object) ordinal = 0;
                object = own;
            }
            ordinal++;
            struct scene_operation *operation = id_map_get(&shown, number, 0);
            if (operation != NULL) operation->ordinal = ordinal;
        }
    }
    id_map_free(&shown);
}

void scene_release(struct scene *scene)
{
    for (size_t i = 0; i < scene->operation_count; i++) free(scene->operations[i].quorum);
    for (size_t i = 0; i < scene->event_count; i++) free(scene->events[i].firsts);
    for (size_t i = 0; i < scene->observer_count; i++) {
        sequence_free(&scene->observers[i].events);
        sequence_free(&scene->observers[i].order);
    }
    free(scene->operations);
    free(scene->events);
    sequence_free(&scene->clients);
    buffer_free(&scene->title);
    id_map_free(&scene->index);
    arena_free(&scene->arena);
}
