/* The checker's life: it takes steps, sweeps its window when enough have gathered, and makes room
 * when it holds too much. */
#include "tracer/audit/check/forward/internal.h"

#include <stdlib.h>

static struct ring empty_ring(const struct forward *forward, size_t item_size, size_t size_max)
{
    return (struct ring){.item_size = item_size, .size_max = limit(forward, size_max)};
}

static void begin_span(struct forward *forward)
{
    struct attempts *attempts = &forward->attempts;
    *attempts = (struct attempts){.first_free = NONE, .idle = {{NONE, NONE}, {NONE, NONE}}};
    recorder_init(&attempts->recorder, CLIENT_ID_BIT, true);
    struct ring images = empty_ring(forward, sizeof(struct image), IMAGES_MAX);
    struct ring absent = empty_ring(forward, sizeof(struct value), ABSENT_KEYS_MAX);
    forward->raft = (struct raft){
        .at.unseen_from = UINT64_MAX,
        .keys.entry_size = sizeof(struct raft_key),
        .timeline.changes.spill = forward->options.spill,
        .absent = absent,
        .writes = empty_ring(forward, sizeof(struct logged_write), WRITES_LOGGED_MAX),
        .recent.ring = images,
        .kept.ring = images,
    };
    if (forward->options.is_as_promised)
        forward->raft.kept.ring.size_max = limit(forward, LAGGING_IMAGES_MAX);
    forward->registers = (struct registers){
        .keys.entry_size = sizeof(struct register_key),
        .absent = absent,
        .stamps = empty_ring(forward, sizeof(struct needed_stamp), STAMPS_MAX),
        .images.ring = images,
    };
    forward->forgotten_keys.bits = NULL;
    forward->lanes = NULL;
    forward->width = forward->clocks_size = forward->claim_count = 0;
    forward->edge_lost_at = forward->stores_seen = 0;
    forward->sweep_at = forward->serial + limit(forward, SWEEP_INTERVAL);
}

static void free_images(struct images *images)
{
    free(images->buckets);
    free(images->ring.items);
}

static void free_span(struct forward *forward)
{
    attempts_free(&forward->attempts);
    struct raft *raft = &forward->raft;
    key_table_free(&raft->keys);
    key_list_free(&raft->names);
    timeline_free(&raft->timeline);
    forward_watches_free(&forward->watches);
    free(raft->absent.items);
    free(raft->writes.items);
    free(raft->forgotten_at);
    free_images(&raft->recent);
    free_images(&raft->kept);
    struct registers *registers = &forward->registers;
    key_table_free(&registers->keys);
    free(registers->absent.items);
    free(registers->stamps.items);
    free_images(&registers->images);
    for (size_t store = 0; store < STORE_COUNT; store++) free(registers->censuses[store].ranks);
    for (size_t slot = 0; slot < forward->width; slot++) {
        free(forward->lanes[slot].placed.steps);
        free(forward->lanes[slot].written.steps);
        free(forward->lanes[slot].answers.steps);
        free(forward->lanes[slot].news.counters);
    }
    free(forward->lanes);
    free(forward->forgotten_keys.bits);
}

struct forward *forward_create(const struct forward_options *options,
                               const struct forward_listener *listener)
{
    REQUIRE(options->shrink < 32);
    struct forward *forward = allocate_zeroed(1, sizeof *forward);
    forward->options = *options;
    if (listener != NULL) forward->listener = *listener;
    begin_span(forward);
    return forward;
}

void forward_destroy(struct forward *forward)
{
    if (forward == NULL) return;
    free_span(forward);
    decoder_free(&forward->client_decoder);
    void *arrays[] = {forward->clocks,
                      forward->spare_clocks,
                      forward->claims,
                      forward->meets,
                      forward->object.ranked.items,
                      forward->object.waiting.items,
                      forward->scratch.items,
                      forward->run.items,
                      forward->raft_order.items,
                      forward->register_order.items,
                      forward->points.items,
                      forward->keyed.items};
    for (size_t i = 0; i < COUNT_OF(arrays); i++) free(arrays[i]);
    free(forward);
}

void forward_widen(struct forward *forward, size_t width)
{
    REQUIRE(forward->width <= width && width <= SLOTS_MAX);
    forward->lanes = reallocate(forward->lanes, max_u64(width, 1), sizeof *forward->lanes);
    while (forward->width < width) forward->lanes[forward->width++] = (struct lane){.clock = NONE};
}

/* Stops waiting for the answers of one replica, or of all, to requests from before a serial. */
static void stop_awaiting(struct forward *forward, uint32_t slot, uint64_t before)
{
    const struct sequence *active = &forward->attempts.active;
    for (size_t i = 0; i < active->count; i++) {
        struct attempt *attempt = attempt_at(forward, active->items[i]);
        if ((slot == NONE || attempt->entry_slot == slot) && attempt->entered_at < before)
            attempt->is_awaited = false;
    }
}

static bool is_fuller_than(const struct forward *forward, unsigned eighths)
{
    size_t size = forward->attempts.text_size + 2 * forward->clocks_size * sizeof(uint64_t);
    return 8 * forward->attempts.used_count > eighths * limit(forward, ATTEMPTS_MAX) ||
           8 * size > eighths * TEXT_SIZE_MAX;
}

static void drop_idle_while_full(struct forward *forward)
{
    while (is_fuller_than(forward, 7) && attempts_drop_idle(forward)) continue;
}

/* Gives up, in turn, what costs least. An operation that is dropped unanswered matters only if more
 * comes of it, and then it is known as forgotten. */
static void make_room(struct forward *forward)
{
    sweep(forward, SWEEP_DUE);
    if (!is_fuller_than(forward, 7)) return;
    sweep(forward, SWEEP_ALL);
    drop_idle_while_full(forward);
    const struct sequence *active = &forward->attempts.active;
    for (size_t count = active->count; is_fuller_than(forward, 7) && count > 0; count /= 2) {
        for (size_t i = 0; i < active->count - count / 2; i++)
            attempt_at(forward, active->items[i])->is_awaited = false;
        forward->drops_parked = true;
        sweep(forward, SWEEP_ALL);
        forward->drops_parked = false;
        drop_idle_while_full(forward);
        count = min_u64(count, 2 * active->count);
    }
}

static void take_mid_life(struct forward *forward, const struct merge_step *step)
{
    struct raft_progress *raft = &forward->raft.at;
    bool begins = !forward->span.is_mid_life;
    forward->span.is_mid_life = true;
    if (begins) raft_keys_forget(forward, 0);
    if (step->is_trusted) forward->lanes[step->slot].at.last_trusted = step->record->counter;
    raft->is_blind = true;
    raft->unseen_at = forward->serial;
    for (size_t slot = 0; slot < forward->width; slot++)
        forward->lanes[slot].at.horizon = counter_in(step->horizon, slot);
}

/* A frame whose counter is not its client's highest was left behind on an old connection. */
static void take_event(struct forward *forward, const struct merge_step *step)
{
    const struct record *record = step->record;
    struct lane *lane = &forward->lanes[step->slot];
    lane->at.replica = step->replica;
    lane->at.reached = record->counter;
    lane->at.client = 0;
    lane->clock = NONE;
    if (step->lacks_edge) forward->edge_lost_at = forward->serial + 1;
    if (record->kind == RECORD_START || record->kind == RECORD_STOP) {
        stop_awaiting(forward, step->slot, UINT64_MAX);
        return;
    }
    if (record->message.peer <= REPLICA_ID_MAX) {
        if (record->kind == RECORD_RECEIVE && forward->options.is_as_promised)
            lagging_take_receive(lane, step);
        return;
    }
    lane->at.client = record->message.peer;
    lane->at.is_receive = record->kind == RECORD_RECEIVE;
    if (!lane->at.is_receive) return;
    uint64_t counter = record->message.peer_counter;
    struct client_mark *mark = &forward->clients[mix_u64(lane->at.client) % CLIENTS_TRACKED];
    lane->at.client_counter = counter < NONE ? (uint32_t)counter : 0;
    lane->at.has_preceding = false;
    lane->at.is_overtaking = mark->client == lane->at.client && counter < mark->counter;
    if (!lane->at.is_overtaking) *mark = (struct client_mark){lane->at.client, counter};
}

static void prepare_for_operation(struct forward *forward)
{
    if (++forward->serial >= forward->sweep_at || forward->watches.queue.size > QUEUE_SIZE_MAX)
        sweep(forward, SWEEP_DUE);
    if (is_fuller_than(forward, 8)) make_room(forward);
    attempts_reserve(forward);
}

void forward_take(struct forward *forward, const struct merge_step *step)
{
    REQUIRE(step->kind == MERGE_RECORD);
    size_t width = max_u64(step->slot + 1, max_u64(step->clock.width, step->horizon.width));
    bool widens = width > forward->width;
    if (widens) forward_widen(forward, width);
    if (step->is_mid_life && (step->is_trusted || widens || !forward->span.is_mid_life))
        take_mid_life(forward, step);
    switch (step->record->kind) {
    case RECORD_START:
    case RECORD_STOP:
    case RECORD_SEND:
    case RECORD_RECEIVE: take_event(forward, step); break;
    case RECORD_REQUEST:
        prepare_for_operation(forward);
        take_request(forward, step);
        break;
    case RECORD_EFFECT:
        prepare_for_operation(forward);
        take_effect(forward, step);
        if (forward->options.is_as_promised) lagging_take_effect(forward, step);
        break;
    case RECORD_REPLY:
        prepare_for_operation(forward);
        take_reply(forward, step);
        break;
    case RECORD_CLIENT_EVENTS: take_client_events(forward, &step->record->client_events); break;
    case RECORD_CONTEXT:
    case RECORD_ROLE:
    case RECORD_TRACK:
    case RECORD_GAP: break;
    }
}

void forward_settle(struct forward *forward)
{
    sweep(forward, SWEEP_TRIAL);
}

void forward_end_span(struct forward *forward)
{
    claims_match(forward, true);
    stop_awaiting(forward, NONE, UINT64_MAX);
    for (uint32_t i = 0; i < forward->attempts.count; i++) {
        const struct attempt *first = attempt_at(forward, i);
        if (first->is_used && first->first == i && first->next_copy != NONE && !first->is_confirmed)
            keep_first_answer(forward, first);
    }
    forward->drops_parked = true;
    sweep(forward, SWEEP_ALL);
    forward->drops_parked = false;
    watches_check(forward, true);
    while (attempts_drop_idle(forward)) continue;
    REQUIRE(forward->attempts.used_count == 0);
    totals_close_span(forward);
    free_span(forward);
    begin_span(forward);
}
