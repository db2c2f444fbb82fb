/* Picks each scene's events out of a walk. An operation is open from the receive of its request
 * to the send of its reply, and every event on a path between the two is walked in that time. */
#include "tracer/audit/report/html/scene_internal.h"

#include <stdlib.h>

/* A scene may spend this share of its limit on heartbeats, and as much again, once it is full, to
 * finish the operations that are open. */
#define SPARE_SHARE 4
#define BETWEEN_SHARE 2 /* For all that no operation needs, so that an idle time starves none. */
#define PATH_EVENTS_PER_OPERATION_MAX 128

struct capture {
    struct scene *scene;
    unsigned topics;     /* Of the frames between replicas that concern its stores. */
    struct id_map lanes; /* A client's id to its `struct client_lane`. */

    /* The stamps at which operations enter or are answered, and for each axis the next one. */
    struct keyed_list triggers;
    size_t *next_trigger;
    size_t triggers_left;

    struct sequence open;
    struct tracking {
        bool has_begun;
        size_t events_kept;
    } * tracking;
    size_t heartbeats_kept, between_kept;
};

struct client_lane {
    uint32_t lane;
    struct keyed_list events; /* Its operations' events, by its counter. */
    size_t *arrived;          /* For each axis: how many of them it knows of. */
};

struct captures {
    const struct spacetime *spacetime;
    struct capture *items;
    size_t count;
    struct replica_state {
        uint64_t wall_us;
        struct trace_role role;
    } * replicas;
    struct stamp *stamps; /* The clock of the event at hand, once it is needed. */
    size_t width;
};

static uint64_t stamp_key(struct stamp stamp)
{
    return pair_key(stamp.axis, stamp.tick);
}

static void add_client_lanes(struct capture *capture)
{
    struct scene *scene = capture->scene;
    for (uint32_t i = 0; i < scene->clients.count; i++) {
        if (scene->clients.items[i] == NONE) continue;
        struct client_lane *lane = allocate_zeroed(1, sizeof *lane);
        lane->lane = scene_replica_count(scene) + i;
        lane->arrived = allocate_zeroed(scene_replica_count(scene), sizeof *lane->arrived);
        for (uint32_t at = 0; at < scene->event_count; at++) {
            if (scene->events[at].lane == lane->lane)
                keyed_list_add(&lane->events, scene->events[at].counter, at);
        }
        sort_keyed(lane->events.items, lane->events.count);
        id_map_put(&capture->lanes, scene->history->client_ids[scene->clients.items[i]], 0, lane);
    }
}

static void capture_begin(struct capture *capture, struct scene *scene)
{
    const struct history *history = scene->history;
    *capture = (struct capture){.scene = scene, .topics = TOPIC_ELECTION | TOPIC_CATCH_UP};
    capture->tracking = allocate_zeroed(scene->operation_count, sizeof *capture->tracking);
    for (uint32_t i = 0; i < scene->operation_count; i++) {
        const struct operation *operation = &history->operations[scene->operations[i].number];
        if (operation->is_given) continue;
        capture->topics |= TOPIC_FORWARD | (!store_has_registers(operation->store)
                                                ? TOPIC_REPLICATION | TOPIC_READ_INDEX
                                                : TOPIC_REGISTER_QUERY | TOPIC_REGISTER_STORE);
        struct stamp_list entries = operation_entries(history, operation);
        for (size_t j = 0; j < entries.count; j++)
            keyed_list_add(&capture->triggers, stamp_key(entries.stamps[j]), i);
        if (operation->responded != NONE)
            keyed_list_add(&capture->triggers,
                           stamp_key(history->spacetime.moments[operation->responded].at), i);
    }
    if (scene->is_whole) capture->topics = ~0U;
    sort_keyed(capture->triggers.items, capture->triggers.count);
    capture->triggers_left = capture->triggers.count;
    capture->next_trigger = allocate_zeroed(scene_replica_count(scene), sizeof(size_t));
    for (uint32_t axis = 0; axis < scene_replica_count(scene); axis++)
        capture->next_trigger[axis] =
            keyed_lower_bound(capture->triggers.items, capture->triggers.count, pair_key(axis, 0));
    add_client_lanes(capture);
}

static struct clock_view clock_of(struct captures *all, const struct walk_step *step)
{
    for (uint32_t axis = 0, is_new = all->width == 0; is_new && axis < step->clock.width; axis++) {
        uint32_t tick = axis_tick(&all->spacetime->axes[axis], step->clock.counters[axis]);
        if (tick != 0) all->stamps[all->width++] = (struct stamp){axis, tick};
    }
    return (struct clock_view){all->stamps, all->width};
}

/* Returns whether an operation that is shown enters or is answered at this event. */
static bool fire_triggers(struct capture *capture, struct stamp at)
{
    struct scene *scene = capture->scene;
    const struct keyed_list *triggers = &capture->triggers;
    bool is_needed = false;
    size_t *next = &capture->next_trigger[at.axis];
    for (; *next < triggers->count && triggers->items[*next].key == stamp_key(at); ++*next) {
        uint32_t i = triggers->items[*next].item;
        struct scene_operation *shown = &scene->operations[i];
        capture->triggers_left--;
        if (!capture->tracking[i].has_begun) {
            capture->tracking[i].has_begun = true;
            shown->is_dropped = scene->evidence == NULL && scene->event_count >= scene->event_limit;
            if (!shown->is_dropped && scene->history->operations[shown->number].responded != NONE)
                sequence_add(&capture->open, i);
        }
        is_needed |= !shown->is_dropped;
    }
    return is_needed;
}

/* Whether a frame is with one of the scene's clients, or about one of its stores. */
static bool is_relevant(const struct capture *capture, const struct trace_message *message,
                        const struct client_lane *client)
{
    if (message->peer > REPLICA_ID_MAX) return client != NULL;
    return message->topics == 0 || (message->topics & capture->topics) != 0;
}

/* Returns whether the event is on a path through an open operation that has room for it. */
static bool follow_paths(struct capture *capture, struct captures *all,
                         const struct walk_step *step, const struct client_lane *client)
{
    struct scene *scene = capture->scene;
    const struct history *history = scene->history;
    bool is_needed = false;
    bool is_wanted = step->record->kind < RECORD_SEND || scene->evidence != NULL ||
                     is_relevant(capture, &step->record->message, client);
    for (size_t at = capture->open.count; at-- > 0;) {
        uint32_t i = capture->open.items[at];
        const struct operation *operation = &history->operations[scene->operations[i].number];
        uint32_t last =
            clock_tick(moment_clock(all->spacetime, operation->responded), step->at.axis);
        if (step->at.tick > last ||
            !clock_knows_invocation(history, clock_of(all, step), operation))
            continue;
        bool *is_crossed = &scene->operations[i].quorum[step->at.axis];
        is_needed |=
            !*is_crossed || step->at.tick == last ||
            (is_wanted && capture->tracking[i].events_kept++ < PATH_EVENTS_PER_OPERATION_MAX);
        *is_crossed = true;
        if (stamp_key(all->spacetime->moments[operation->responded].at) == stamp_key(step->at))
            capture->open.items[at] = capture->open.items[--capture->open.count];
    }
    return is_needed && scene->event_count < scene->event_limit + scene->event_limit / SPARE_SHARE;
}

/* For an event that no operation needs. */
static bool has_room_between(struct capture *capture, const struct record *record,
                             const struct client_lane *client, bool is_last)
{
    struct scene *scene = capture->scene;
    bool is_within = capture->triggers_left > 0 && capture->triggers_left < capture->triggers.count;
    if (!scene->is_whole && !(scene->is_continuous && is_within)) return false;
    bool has_room = scene->event_count < scene->event_limit;
    if (record->kind < RECORD_SEND || is_last) return has_room;
    has_room &= capture->between_kept < scene->event_limit / BETWEEN_SHARE;
    if (record->message.peer <= REPLICA_ID_MAX && record->message.topics == 0) {
        has_room &= capture->heartbeats_kept++ < scene->event_limit / SPARE_SHARE;
        scene->heartbeats_omitted += !has_room;
    } else {
        has_room &= is_relevant(capture, &record->message, client);
        scene->events_omitted += !has_room;
    }
    capture->between_kept += has_room;
    return has_room;
}

static void keep(struct scene *scene, struct captures *all, const struct walk_step *step,
                 const struct client_lane *client, bool is_last)
{
    const struct record *record = step->record;
    const struct replica_state *state = &all->replicas[step->at.axis];
    struct clock_view clock = clock_of(all, step);
    struct stamp *stamps = arena_allocate(&scene->arena, clock.width * sizeof *stamps);
    bytes_copy_to(stamps, bytes_of(clock.stamps, clock.width * sizeof *stamps));
    struct scene_event event = {.lane = step->at.axis,
                                .counter = record->counter,
                                .kind = record->kind,
                                .role = state->role,
                                .is_last = is_last,
                                .source = NONE,
                                .clock = {stamps, clock.width}};
    if (record->kind >= RECORD_SEND) event.message = record->message;
    if (client != NULL && record->kind == RECORD_RECEIVE && record->message.peer_counter != 0) {
        struct scene_event send = {.lane = client->lane,
                                   .counter = record->message.peer_counter,
                                   .kind = RECORD_SEND,
                                   .message = {step->replica, 0, record->message.topics},
                                   .source = NONE,
                                   .clock = moment_clock(all->spacetime, step->moment)};
        event.source = scene_add_event(scene, &send);
        scene_add_first(scene, event.source, step->at);
    }
    scene_add_first(scene, scene_add_event(scene, &event), step->at);
}

static void note_time(struct scene *scene, uint64_t wall_us)
{
    if (scene->first_us == 0 || wall_us < scene->first_us) scene->first_us = wall_us;
    scene->last_us = max_u64(scene->last_us, wall_us);
}

/* A frame from a client brings news of all that the client did before. */
static void note_arrival(struct scene *scene, struct client_lane *client,
                         const struct walk_step *step)
{
    size_t *next = &client->arrived[step->at.axis];
    while (*next < client->events.count &&
           client->events.items[*next].key <= step->record->message.peer_counter)
        scene_add_first(scene, client->events.items[(*next)++].item, step->at);
}

static void visit(void *context, const struct walk_step *step)
{
    struct captures *all = context;
    const struct record *record = step->record;
    if (!step->is_closed) return;
    struct replica_state *state = &all->replicas[step->at.axis];
    if (record->kind == RECORD_CONTEXT) state->wall_us = record->wall_us;
    if (record->kind == RECORD_ROLE) state->role = record->role;
    if (record->kind == RECORD_START) state->role = (struct trace_role){0};
    if (!record_is_event(record->kind)) return;

    const struct axis *axis = &all->spacetime->axes[step->at.axis];
    bool is_last = step->at.tick == axis->length ||
                   axis_counter(axis, step->at.tick + 1) != record->counter + 1;
    bool is_with_client = record->kind >= RECORD_SEND && record->message.peer > REPLICA_ID_MAX;
    all->width = 0;
    for (size_t i = 0; i < all->count; i++) {
        struct capture *capture = &all->items[i];
        struct client_lane *client =
            is_with_client ? id_map_get(&capture->lanes, record->message.peer, 0) : NULL;
        if (client != NULL && record->kind == RECORD_RECEIVE)
            note_arrival(capture->scene, client, step);
        bool is_needed = fire_triggers(capture, step->at);
        if (is_needed) note_time(capture->scene, state->wall_us);
        is_needed |= follow_paths(capture, all, step, client);
        if (is_needed || has_room_between(capture, record, client, is_last))
            keep(capture->scene, all, step, client, is_last);
    }
}

static uint32_t find_replica_event(const struct scene *scene, struct stamp at)
{
    const struct axis *axis = &scene->history->spacetime.axes[at.axis];
    return scene_find_event(scene, at.axis, axis_counter(axis, at.tick));
}

/* Joins receives to sends, and lets a replica's events stand in for a client's that are missing. */
static void capture_end(struct capture *capture)
{
    struct scene *scene = capture->scene;
    const struct history *history = scene->history;
    for (size_t i = 0; i < scene->event_count; i++) {
        struct scene_event *event = &scene->events[i];
        uint32_t axis = spacetime_axis_of(&history->spacetime, event->message.peer);
        if (event->kind == RECORD_RECEIVE && axis != NONE)
            event->source = scene_find_event(scene, axis, event->message.peer_counter);
    }
    for (size_t i = 0; i < scene->operation_count; i++) {
        struct scene_operation *shown = &scene->operations[i];
        const struct operation *operation = &history->operations[shown->number];
        if (shown->start == NONE && !operation->is_given)
            shown->start = find_replica_event(scene, operation->entry);
        if (shown->end == NONE && operation->responded != NONE)
            shown->end =
                find_replica_event(scene, history->spacetime.moments[operation->responded].at);
    }
    for (size_t i = 0; i < capture->lanes.capacity; i++) {
        struct client_lane *lane = capture->lanes.slots[i].value;
        if (lane == NULL) continue;
        free(lane->events.items);
        free(lane->arrived);
        free(lane);
    }
    id_map_free(&capture->lanes);
    sequence_free(&capture->open);
    free(capture->triggers.items);
    free(capture->next_trigger);
    free(capture->tracking);
}

bool scenes_capture(struct scene *scenes, size_t count, const struct trace_set *traces,
                    struct error *error)
{
    struct captures all = {.spacetime = &scenes->history->spacetime, .count = count};
    all.items = allocate_zeroed(count, sizeof *all.items);
    all.replicas = allocate_zeroed(all.spacetime->axis_count, sizeof *all.replicas);
    all.stamps = allocate_zeroed(all.spacetime->axis_count, sizeof *all.stamps);
    for (size_t i = 0; i < count; i++) capture_begin(&all.items[i], &scenes[i]);
    bool ok = walk_trace(traces, &(struct walk_visitor){&all, visit, NULL}, error);
    for (size_t i = 0; i < count; i++) capture_end(&all.items[i]);
    free(all.items);
    free(all.replicas);
    free(all.stamps);
    return ok;
}
