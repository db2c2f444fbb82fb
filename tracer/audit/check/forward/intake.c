/* Turns the replicas' requests, effects and replies into attempts. One enters the window when it
 * gets a position. Its interval runs from the replica's receive to its reply, which is narrower
 * than the client's, so a pass is sound. A read that is answered twice is checked twice, since the
 * client may have had either answer. */
#include "tracer/audit/check/forward/internal.h"

uint32_t clocks_add(struct forward *forward, struct order_clock clock)
{
    size_t at = forward->clocks_size;
    forward->clocks_size += 1 + clock.width;
    if (forward->clocks_size > forward->clocks_capacity)
        forward->clocks = array_reserve(forward->clocks, &forward->clocks_capacity,
                                        forward->clocks_size, sizeof *forward->clocks);
    forward->clocks[at] = clock.width;
    for (size_t i = 0; i < clock.width; i++) forward->clocks[at + 1 + i] = clock.counters[i];
    return (uint32_t)at;
}

static bool was_forgotten(const struct forward *forward, uint64_t client, uint64_t sequence)
{
    return bloom_may_have(&forward->attempts.forgotten, operation_hash(client, sequence));
}

/* NULL if the operation has all the attempts that it may. */
static struct attempt *add_copy(struct forward *forward, struct attempt *first,
                                const struct trace_request *request)
{
    size_t count = 0;
    FOR_EACH_ATTEMPT(attempt, forward, first) count++;
    if (count >= COPIES_MAX) {
        obstruct(forward, first->store, OBSTACLE_IN_FLIGHT);
        return NULL;
    }
    struct attempt *copy = attempt_add(forward, first, first->client, first->sequence);
    attempt_set_request(forward, copy, request);
    copy->invoked_at = first->invoked_at;
    return copy;
}

/* For a second position or a second answer, with no request of its own. */
static struct attempt *repeat_attempt(struct forward *forward, const struct attempt *model)
{
    struct trace_request request;
    attempt_request(forward, model, &request);
    struct attempt *copy = add_copy(forward, first_of(forward, model), &request);
    if (copy == NULL) return NULL;
    copy->entry = model->entry;
    copy->entry_slot = model->entry_slot;
    copy->entered_at = model->entered_at;
    copy->preceding = model->preceding;
    copy->is_overtaking = true;
    return copy;
}

static uint64_t highest_preceding(struct forward *forward, const struct merge_step *step)
{
    struct lane_progress *lane = &forward->lanes[step->slot].at;
    if (lane->has_preceding) return lane->preceding;
    lane->has_preceding = true;
    lane->preceding = 0;
    for (size_t slot = 0; slot < step->clock.width; slot++)
        lane->preceding = max_u64(lane->preceding, staircase_at(&forward->lanes[slot].answers,
                                                                step->clock.counters[slot]));
    return lane->preceding;
}

static void enter(struct forward *forward, struct attempt *attempt, const struct merge_step *step)
{
    attempt->entry = step->record->counter;
    attempt->entry_slot = (uint16_t)step->slot;
    attempt->entered_at = forward->serial;
    attempt->is_overtaking = forward->lanes[step->slot].at.is_overtaking;
    if (attempt->store == STORE__RAFT) attempt->preceding = highest_preceding(forward, step);
}

/* A retry at the same replica keeps the earlier entry, since the answer may be to either. */
static struct attempt *take_retry(struct forward *forward, struct attempt *first,
                                  const struct merge_step *step)
{
    const struct trace_request *request = &step->record->request;
    first->was_retried = true;
    if (summarise_request(request, key_hash(request->store, request->key)) !=
            first->request_summary ||
        request->store != first->store || request->action != first->action) {
        forward->span.reused_sequences++;
        return NULL;
    }
    FOR_EACH_ATTEMPT(attempt, forward, first)
    {
        if (attempt->entry_slot == step->slot && !attempt->is_answered) return attempt;
    }
    struct attempt *copy = add_copy(forward, first, request);
    if (copy != NULL) enter(forward, copy, step);
    return copy;
}

void take_request(struct forward *forward, const struct merge_step *step)
{
    const struct lane_progress *lane = &forward->lanes[step->slot].at;
    const struct trace_request *request = &step->record->request;
    if (lane->client == 0 || !lane->is_receive) return;
    if (action_is_for_watch(request->action)) {
        take_watch_request(forward, step);
        return;
    }
    struct attempt *first = operation_find(forward, lane->client, request->sequence), *attempt;
    if (first != NULL) {
        attempt = take_retry(forward, first, step);
    } else {
        attempt = first = attempt_add(forward, NULL, lane->client, request->sequence);
        attempt_set_request(forward, attempt, request);
        enter(forward, attempt, step);
        first->invoked_at = lane->client_counter;
        first->was_retried = request->attempt > 0;
        if (is_selected(forward, request->store)) forward->stores_seen |= 1U << request->store;
        /* It may have taken effect before, and nothing could show it taking effect twice. */
        if (!first->is_read && (first->was_retried || first->is_overtaking) &&
            was_forgotten(forward, first->client, first->sequence))
            obstruct(forward, first->store, OBSTACLE_FORGOTTEN_OPERATION);
    }
    first->saw_first |= request->attempt == 0;
    if (first->open_count < UINT16_MAX) first->open_count++;
    if (attempt == NULL) return;
    if (!attempt->is_awaited && !attempt->is_in_window) attempt->is_overtaken = false;
    attempt->is_awaited = true;
    attempt_activate(forward, attempt);
}

static void enter_window(struct forward *forward, struct attempt *attempt)
{
    /* Nobody has kept its floor. */
    if (!attempt->is_awaited && !attempt->is_in_window) attempt->is_overtaken = false;
    attempt->has_position = true;
    attempt->is_in_window = is_selected(forward, attempt->store);
    attempt->ranked_at = forward->serial;
    attempt_activate(forward, attempt);
}

static uint32_t summarise_effect(Outcome outcome, int64_t number)
{
    return (uint32_t)mix_u64(mix_u64((uint64_t)number) + outcome);
}

/* The attempt of a write that has this position, best one in the window that lacks its answer. */
static struct attempt *find_at(const struct forward *forward, const struct attempt *first,
                               uint64_t position)
{
    struct attempt *found = NULL;
    FOR_EACH_ATTEMPT(attempt, forward, first)
    {
        if (!attempt->has_position || attempt->position != position) continue;
        if (attempt->is_in_window && !attempt->is_answered) return attempt;
        if (found == NULL) found = attempt;
    }
    return found;
}

/* On a register a second timestamp is a fault only if both count, which the sweep finds out. */
static void check_applied_once(struct forward *forward, struct attempt *write)
{
    if (write->store != STORE__RAFT || !write->is_in_window) return;
    FOR_EACH_ATTEMPT(other, forward, write)
    {
        if (!other->has_position || other->position == write->position) continue;
        suspect(forward,
                &(struct charge){LEVEL_R1, true, EVIDENCE_APPLIED_TWICE,
                                 "One write took effect at two positions.", .culprit = write,
                                 .other = other, .is_other_first = true});
        return;
    }
}

static void take_unrequested_effect(struct forward *forward, const struct trace_effect *effect)
{
    struct raft *raft = &forward->raft;
    if (effect->store == STORE__RAFT && effect->position <= raft->at.last_effect) {
        /* A new leader repeats effects. If one is older than the log here, it changes nothing. */
        const struct logged_write *write = raft_logged_write(raft, effect->position);
        const struct logged_write *oldest = ring_at(&raft->writes, ring_oldest(&raft->writes));
        if (write != NULL ? write->client == effect->client && write->sequence == effect->sequence
                          : oldest != NULL && effect->position < oldest->position)
            return;
    }
    if (effect->store == STORE__RAFT) {
        raft_note_unseen(forward, effect->position, effect->position);
    } else {
        uint64_t *orphan = &forward->registers.orphan_timestamp[effect->store];
        *orphan = max_u64(*orphan, effect->position);
    }
    if (was_forgotten(forward, effect->client, effect->sequence)) {
        obstruct(forward, effect->store, OBSTACLE_FORGOTTEN_OPERATION);
    } else {
        forward->span.unrequested++;
    }
}

/* A leader that has heard of all that was taken on trust records every effect from here on. */
static void note_raft_effect(struct forward *forward, const struct merge_step *step)
{
    struct raft_progress *raft = &forward->raft.at;
    uint64_t position = step->record->effect.position;
    if (raft->is_blind && position > raft->last_effect) {
        raft_note_unseen(forward, raft->last_effect + 1, position - 1);
        raft->is_blind = false;
        for (size_t slot = 0; slot < forward->width; slot++)
            raft->is_blind |= counter_in(step->clock, slot) < forward->lanes[slot].at.last_trusted;
        raft->is_blind &= forward->serial < raft->unseen_at + WINDOW_AGE_MAX;
    }
    raft->last_effect = max_u64(raft->last_effect, position);
}

/* The attempt that most likely caused an effect: one that the replica knows of, and awaited. */
static struct attempt *find_cause(const struct forward *forward, struct attempt *first,
                                  const struct merge_step *step)
{
    struct attempt *best = first;
    unsigned best_score = 0;
    FOR_EACH_ATTEMPT(attempt, forward, first)
    {
        bool is_known = counter_in(step->clock, attempt->entry_slot) >= attempt->entry;
        unsigned score = 8U * is_known + 4U * !attempt->has_position + 2U * attempt->is_awaited +
                         (attempt->entry_slot == step->slot);
        if (score <= best_score) continue;
        best = attempt;
        best_score = score;
    }
    return best;
}

static void check_expiry(struct forward *forward, struct attempt *expiry,
                         const struct trace_effect *effect)
{
    struct trace_request request;
    attempt_request(forward, expiry, &request);
    if (!is_selected(forward, STORE__RAFT) || !expiry_is_foreign(&request, effect)) return;
    suspect(
        forward,
        &(struct charge){
            LEVEL_R1, true, EVIDENCE_WRONG_RESULT,
            "An expiry was executed from the log of another leader than the one that proposed it.",
            .culprit = expiry, .aspect = "term"});
}

void take_effect(struct forward *forward, const struct merge_step *step)
{
    const struct trace_effect *effect = &step->record->effect;
    if (!outcome_is_result(effect->outcome)) return;
    struct attempt *first = operation_find(forward, effect->client, effect->sequence);
    bool is_requested = first != NULL && first->store == effect->store;
    if (!is_requested) take_unrequested_effect(forward, effect);
    if (effect->store == STORE__RAFT) note_raft_effect(forward, step);
    if (!is_requested || first->is_read) return;
    first->has_effect = true;
    if (find_at(forward, first, effect->position) != NULL) return;

    struct attempt *write = find_cause(forward, first, step);
    /* The cause may be a retry among the missing events. */
    first->was_retried |=
        forward->span.is_mid_life && counter_in(step->clock, write->entry_slot) < write->entry;
    if (write->has_position) write = repeat_attempt(forward, write);
    if (write == NULL) return;
    attempt_set_effect(forward, write, effect);
    write->effect_summary = summarise_effect(effect->outcome, effect->number);
    enter_window(forward, write);
    if (write->action == ACTION__LEASE_EXPIRE) check_expiry(forward, write, effect);
    check_applied_once(forward, write);
}

static void take_refusal(struct forward *forward, struct attempt *first)
{
    if (first->open_count > 0) first->open_count--;
    if (first->store != STORE__RAFT || first->open_count > 0 || first->is_completed ||
        !first->has_effect || !first->saw_first || !is_selected(forward, STORE__RAFT))
        return;
    suspect(forward,
            &(struct charge){LEVEL_R1, false, EVIDENCE_NONE,
                             "A write was refused, though it took effect.", .culprit = first});
}

/* The attempt that is to hold an answer which came from the replica of `local`. */
static struct attempt *find_holder(struct forward *forward, struct attempt *local,
                                   const struct trace_reply *reply)
{
    struct attempt *same =
        local->is_read ? NULL : find_at(forward, first_of(forward, local), reply->position);
    if (same != NULL && same->is_in_window && !same->is_answered) return same;
    bool is_free = !local->is_answered && (!local->has_position || local == same);
    struct attempt *holder = is_free ? local : repeat_attempt(forward, local);
    if (holder == NULL) return NULL;
    holder->is_echo = same != NULL && (same->is_in_window || same->is_placed);
    holder->is_replayed = false;
    holder->effect_summary =
        same != NULL ? same->effect_summary : summarise_effect(reply->outcome, reply->number);
    return holder;
}

static void take_answer(struct forward *forward, struct attempt *holder,
                        const struct merge_step *step)
{
    const struct trace_reply *reply = &step->record->reply;
    struct lane *lane = &forward->lanes[step->slot];
    if (lane->clock == NONE) lane->clock = clocks_add(forward, step->clock);
    bool is_new = !holder->has_position && !holder->is_echo;
    bool was_replayed = holder->is_replayed || holder->is_echo;
    attempt_set_reply(forward, holder, reply);
    enter_window(forward, holder);
    holder->is_answered = true;
    holder->is_awaited = false;
    holder->clock = holder->is_in_window ? lane->clock : NONE;
    holder->answer_slot = (uint16_t)step->slot;
    holder->answered = step->record->counter;
    if (holder->store != STORE__RAFT || !holder->is_in_window) return;

    if (!holder->is_weak) staircase_raise(&lane->answers, holder->answered, raft_rank(holder));
    if (forward->raft.at.is_blind && reply->position > forward->raft.at.last_effect)
        raft_note_unseen(forward, forward->raft.at.last_effect + 1,
                         reply->position - (is_new && !holder->is_read));
    if (is_new && !holder->is_read) check_applied_once(forward, holder);
    holder->is_replayed = false;
    holder->has_replayed_effect = was_replayed;
    if (was_replayed && holder->effect_summary != summarise_effect(reply->outcome, reply->number))
        suspect(forward,
                &(struct charge){LEVEL_R1, !holder->is_echo, EVIDENCE_WRONG_RESULT,
                                 "A write's answer differs from its effect.", .culprit = holder,
                                 .key = attempt_key(holder), .aspect = "outcome"});
}

/* The attempt at this replica: best one that lacks an answer, and failing all, any. */
static struct attempt *find_local(const struct forward *forward, struct attempt *first,
                                  uint32_t slot)
{
    struct attempt *found = first;
    FOR_EACH_ATTEMPT(attempt, forward, first)
    {
        if (attempt->entry_slot != slot) continue;
        if (!attempt->is_answered) return attempt;
        found = attempt;
    }
    return found;
}

void take_reply(struct forward *forward, const struct merge_step *step)
{
    const struct lane_progress *lane = &forward->lanes[step->slot].at;
    const struct trace_reply *reply = &step->record->reply;
    if (lane->client == 0 || lane->is_receive) return;
    struct attempt *first = operation_find(forward, lane->client, reply->sequence);
    bool is_result = outcome_is_result(reply->outcome);
    if (first == NULL) {
        if (take_watch_reply(forward, step)) return;
        if (is_result && was_forgotten(forward, lane->client, reply->sequence)) {
            obstruct(forward, ALL_STORES, OBSTACLE_FORGOTTEN_OPERATION);
        } else {
            forward->span.unrequested += is_result;
        }
        return;
    }
    struct attempt *local = find_local(forward, first, step->slot);
    first->was_retried |= forward->span.is_mid_life && local->entry_slot != step->slot;
    if (outcome_is_refusal(reply->outcome)) take_refusal(forward, first);
    /* Once the client has its result, another answer to a read reaches nobody. */
    if (is_result && !(first->is_confirmed && first->is_read)) {
        struct attempt *holder = find_holder(forward, local, reply);
        first->is_completed |= holder != NULL;
        if (holder != NULL) take_answer(forward, holder, step);
    }
    local->is_awaited = false;
}
