/* Replays the operations on raft as soon as they have a position. A leader records a write's effect
 * before anything can see it, so writes come in the order of the log, and the model need not wait
 * for their answers or for slow reads. Those are judged against the past when they come. */
#include "tracer/audit/check/forward/internal.h"

void raft_note_unseen(struct forward *forward, uint64_t from, uint64_t through)
{
    struct raft_progress *at = &forward->raft.at;
    if (from > through) return;
    if (through > at->unseen_through && max_u64(from, at->unseen_through + 1) <= at->replayed)
        raft_keys_forget(forward, at->replayed);
    if (through > at->replayed) at->unseen_from = min_u64(at->unseen_from, from);
    at->unseen_through = max_u64(at->unseen_through, through);
}

/* The number of the first write in `writes` that is not below the position. */
static uint64_t first_logged_from(const struct raft *raft, uint64_t position)
{
    uint64_t low = ring_oldest(&raft->writes);
    for (uint64_t high = raft->writes.count; low < high;) {
        uint64_t middle = low + (high - low) / 2;
        const struct logged_write *write = ring_at(&raft->writes, middle);
        if (write->position < position) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

const struct logged_write *raft_logged_write(const struct raft *raft, uint64_t position)
{
    const struct logged_write *write = ring_at(&raft->writes, first_logged_from(raft, position));
    return write != NULL && write->position == position ? write : NULL;
}

static void advance(struct forward *forward, const struct attempt *attempt, bool writes)
{
    struct raft_progress *at = &forward->raft.at;
    if (attempt->position <= at->replayed) return;
    if (at->unseen_from <= attempt->position - writes && at->unseen_through > at->replayed)
        raft_keys_forget(forward, attempt->position - writes);
    at->replayed = attempt->position;
    if (at->replayed >= at->unseen_through) at->unseen_from = UINT64_MAX;
}

static void report_wrong(struct replay *replay, struct attempt *attempt, const char *aspect)
{
    struct forward *forward = replay->forward;
    struct charge charge = {LEVEL_R1,
                            !replay->lacks_past,
                            EVIDENCE_WRONG_RESULT,
                            "A result is not the one that its position in the log gives.",
                            .culprit = attempt,
                            .key = replay->text,
                            .aspect = aspect,
                            .explanation = replay->keys.explanation.message};
    /* A write that is still in flight could yet turn up below a position beyond the last one. */
    charge.is_certain &= !attempt->is_read || attempt->version <= forward->raft.at.written ||
                         forward->object.waiting.count == 0;
    const struct raft_key *key = key_table_find(&forward->raft.keys, replay->hash);
    struct forward_operation write;
    if (key != NULL && key->client != 0 && key->since < attempt->position + attempt->is_read) {
        write = (struct forward_operation){
            key->client,
            {.sequence = key->sequence,
             .action = key->state.is_present ? ACTION__PUT : ACTION__DEL,
             .key = replay->text,
             .value = {key->state.value.high, key->state.value.low, key->state.is_integer}},
            {.sequence = key->sequence, .version = key->state.version, .position = key->since},
            event_at(forward, key->entry_slot, key->entry),
            .is_remembered = true};
        charge.remembered = &write;
    }
    suspect(forward, &charge);
}

/* After a wrong result the key is unknown, so one fault is one suspicion, whether the model or the
 * result was right. A write is tried again on that footing, so that it still takes effect. */
static void judge(struct forward *forward, struct attempt *attempt, enum key_view view,
                  uint64_t position)
{
    struct trace_request request;
    struct trace_reply reply;
    attempt_request(forward, attempt, &request);
    attempt_reply(forward, attempt, &reply);
    if (view == VIEW_PAST && action_has_detail(request.action)) view = VIEW_LATEST;
    if (view == VIEW_PAST && !keyspace_reply_shows_state(&request, reply.outcome)) view = VIEW_NONE;
    if (view == VIEW_PAST && position < forward->raft.at.exact_from) view = VIEW_NONE;
    struct replay replay;
    memset(&replay.forward, 0, sizeof replay - offsetof(struct replay, forward));
    replay.forward = forward;
    replay.attempt = attempt;
    replay.view = view;
    replay.position = position;
    const char *aspect = raft_keys_apply(&replay, &request, &reply);
    if (replay.keys.lacks_past) obstruct(forward, STORE__RAFT, OBSTACLE_HISTORY);
    if (replay.keys.is_partial && !first_of(forward, attempt)->is_partial) {
        first_of(forward, attempt)->is_partial = true;
        forward->span.tallies[STORE__RAFT].partial += !operation_is_given(forward, attempt);
    }
    if (aspect == NULL && replay.lacks_past)
        suspect(forward, &(struct charge){LEVEL_R1, false, EVIDENCE_NONE,
                                          "A result is about a state that has left the window.",
                                          .culprit = attempt});
    if (aspect == NULL) return;
    report_wrong(&replay, attempt, aspect);
    if (view != VIEW_PRESENT || (attempt->is_read && !is_violated(forward, STORE__RAFT, LEVEL_R1)))
        return;
    raft_keys_doubt(&replay);
    if (!attempt->is_read && raft_keys_apply(&replay, &request, &reply) != NULL)
        raft_keys_doubt(&replay);
}

/* A retry gets its first result again, whose write may have left both the window and `writes`. */
static bool may_repeat_forgotten(const struct forward *forward, const struct attempt *write)
{
    const struct ring *writes = &forward->raft.writes;
    const struct logged_write *oldest = ring_at(writes, ring_oldest(writes));
    return (first_of(forward, write)->was_retried || write->is_overtaking) &&
           ring_oldest(writes) > 0 && write->position < oldest->position;
}

/* Returns whether the model is to go back and take it. */
static bool take_out_of_order(struct forward *forward, struct attempt *write)
{
    struct raft *raft = &forward->raft;
    const struct logged_write *logged = raft_logged_write(raft, write->position);
    if (logged != NULL && logged->client == write->client && logged->sequence == write->sequence) {
        write->is_echo = true;
        return false;
    }
    if (logged == NULL && write->position <= raft->at.unseen_through) return false;
    if (may_repeat_forgotten(forward, write)) {
        obstruct(forward, STORE__RAFT, OBSTACLE_FORGOTTEN_OPERATION);
        return false;
    }
    struct charge charge = {LEVEL_R1, false, EVIDENCE_NONE,
                            "A write took effect below one that had done so before.",
                            .culprit = write};
    struct forward_operation other;
    if (logged != NULL) {
        other =
            (struct forward_operation){logged->client,
                                       {.sequence = logged->sequence, .action = ACTION__PUT},
                                       {.sequence = logged->sequence, .position = logged->position},
                                       .is_remembered = true};
        charge = (struct charge){LEVEL_R1,
                                 true,
                                 EVIDENCE_SAME_POSITION,
                                 "Two operations have one position.",
                                 .culprit = write,
                                 .remembered = &other,
                                 .is_other_first = true};
    }
    suspect(forward, &charge);
    obstruct(forward, STORE__RAFT, OBSTACLE_LOG_WENT_BACK);
    raft_keys_forget(forward, write->position);
    raft->writes.count = 0;
    raft->at.replayed = raft->at.last_effect = write->position;
    return true;
}

static void limit_changes(struct forward *forward)
{
    struct timeline *timeline = &forward->raft.timeline;
    struct changes *changes = &timeline->changes;
    while (changes->end - changes->first_in_memory > limit(forward, PAGES_MAX)) {
        watches_pass_page(forward, &changes_page(changes, changes->first_in_memory)->summary);
        const struct compaction *compaction = timeline_compaction_at(timeline, UINT64_MAX);
        /* A replica that lags may yet serve what the latest one dropped. */
        if (compaction != NULL)
            compaction = timeline_compaction_at(timeline, compaction->position - 1);
        changes_evict(changes, compaction != NULL ? compaction->revision : 0);
    }
}

static void replay_write(struct forward *forward, struct attempt *write)
{
    struct raft *raft = &forward->raft;
    if (write->position <= raft->at.written) {
        if (!take_out_of_order(forward, write)) return;
    } else if (write->position <= raft->at.replayed) {
        if (write->position > raft->at.unseen_through) {
            suspect(forward, &(struct charge){LEVEL_R1, false, EVIDENCE_NONE,
                                              "A write took effect below a read that was answered.",
                                              .culprit = write});
        } else {
            /* The model goes back among unseen writes, where what that read showed may not hold. */
            raft->at.unseen_from = min_u64(raft->at.unseen_from, write->position - 1);
        }
        raft->at.replayed = write->position - 1;
    }
    advance(forward, write, true);
    raft->at.written = write->position;
    bool is_given = operation_is_given(forward, write);
    *(struct logged_write *)ring_add(&raft->writes) =
        (struct logged_write){write->position, write->client, write->sequence, write->entry_slot,
                              is_given ? 0 : write->entry};
    if (!is_given) {
        staircase_raise(&forward->lanes[write->entry_slot].written, write->position, write->entry);
        if (forward->options.is_as_promised) lagging_take_write(forward, write);
    }
    judge(forward, write, VIEW_PRESENT, write->position);
    limit_changes(forward);
}

/* A staircase overstates where its steps were merged. The recent writes themselves are exact. */
static bool has_heard_logged(const struct raft *raft, struct order_clock clock, uint64_t from,
                             uint64_t through)
{
    if (raft_logged_write(raft, from) == NULL) return false;
    for (uint64_t at = first_logged_from(raft, from); at < raft->writes.count; at++) {
        const struct logged_write *write = ring_at(&raft->writes, at);
        if (write->position > through) break;
        if (counter_in(clock, write->entry_slot) < write->entry) return false;
    }
    return true;
}

bool has_heard_writes(struct forward *forward, uint32_t slot, uint64_t counter,
                      struct order_clock clock, uint64_t position)
{
    struct lane_progress *lane = &forward->lanes[slot].at;
    if (position <= lane->heard_through && counter >= lane->heard_at) return true;
    uint64_t in_doubt = UINT64_MAX; /* It has heard of every write below. */
    for (uint32_t each = 0; each < forward->width; each++) {
        const struct staircase *written = &forward->lanes[each].written;
        if (counter_in(clock, each) < staircase_at(written, position))
            in_doubt = min_u64(in_doubt, staircase_first_above(written, counter_in(clock, each)));
    }
    if (in_doubt != UINT64_MAX && !has_heard_logged(&forward->raft, clock, in_doubt, position))
        return false;
    lane->heard_through = position;
    lane->heard_at = counter;
    return true;
}

/* A weak read must have heard of the writes up to its position, and one under a lease must not be
 * behind an answer that precedes it. Nothing need hear of either. */
static void judge_weak_read(struct forward *forward, struct attempt *read)
{
    struct lane_progress *lane = &forward->lanes[read->answer_slot].at;
    read->is_in_window = false;
    lane->weak_position = read->position;
    if (operation_is_given(forward, read)) return;
    if (read->consistency == CONSISTENCY__LEASE && read->preceding > raft_rank(read))
        suspect(forward, &(struct charge){LEVEL_R1, false, EVIDENCE_NONE,
                                          "A lease read is behind an answer that precedes it.",
                                          .culprit = read});
    if (read->position <= lane->informed_through && read->answered >= lane->informed_at) return;
    if (!has_heard_writes(forward, read->answer_slot, read->answered, answer_clock(forward, read),
                          read->position))
        suspect(forward, &(struct charge){LEVEL_R2, false, EVIDENCE_NONE,
                                          "A weak read may not have heard of a write before it.",
                                          .culprit = read});
}

static void replay_one(struct forward *forward, struct attempt *attempt)
{
    attempt->is_replayed = true;
    if (attempt->has_replayed_effect) {
        judge(forward, attempt, VIEW_PAST, attempt->position - 1);
        return;
    }
    /* With one object, R1 fails only where an operation ranks below an answer that precedes it. */
    if (attempt->preceding > raft_rank(attempt) && !attempt->is_weak)
        forward->span.tallies[STORE__RAFT].lacks_r1_order = true;
    if (!attempt->is_read) {
        replay_write(forward, attempt);
        return;
    }
    advance(forward, attempt, false);
    const struct raft_progress *at = &forward->raft.at;
    bool is_past = attempt->position < max_u64(at->written, at->exact_from);
    judge(forward, attempt, is_past ? VIEW_PAST : VIEW_PRESENT, attempt->position);
    if (attempt->is_weak) judge_weak_read(forward, attempt);
}

/* Marks the keys of the operations that have been awaited for long. */
static void watch_slow_operations(struct forward *forward)
{
    struct raft *raft = &forward->raft;
    const struct attempt_list *waiting = &forward->object.waiting;
    memset(raft->watched, 0, sizeof raft->watched);
    raft->watches_all = false;
    for (size_t i = 0; i < waiting->count; i++) {
        const struct attempt *attempt = waiting->items[i];
        if (forward->serial - attempt->entered_at < limit(forward, IMAGES_MAX)) continue;
        size_t bit = attempt->key.high % (64 * COUNT_OF(raft->watched));
        raft->watched[bit / 64] |= (uint64_t)1 << bit % 64;
        raft->watches_all |= attempt->is_read && attempt->action != ACTION__GET;
    }
}

void raft_replay(struct forward *forward, const struct attempt_list *sorted)
{
    const struct key_table *keys = &forward->raft.keys;
    watch_slow_operations(forward);
    lagging_begin_replay(forward);
    for (size_t i = 0; i < sorted->count; i++) {
        if (i + 3 * PREFETCH_DISTANCE < sorted->count)
            prefetch_attempt(sorted->items[i + 3 * PREFETCH_DISTANCE]);
        if (i + 2 * PREFETCH_DISTANCE < sorted->count &&
            !sorted->items[i + 2 * PREFETCH_DISTANCE]->is_replayed)
            key_table_prefetch_index(keys, sorted->items[i + 2 * PREFETCH_DISTANCE]->key);
        if (i + PREFETCH_DISTANCE < sorted->count &&
            !sorted->items[i + PREFETCH_DISTANCE]->is_replayed) {
            key_table_prefetch_entry(keys, sorted->items[i + PREFETCH_DISTANCE]->key);
            images_prefetch(&forward->raft.recent, sorted->items[i + PREFETCH_DISTANCE]->key);
            __builtin_prefetch(sorted->items[i + PREFETCH_DISTANCE]->text);
        }
        if (!sorted->items[i]->is_replayed) replay_one(forward, sorted->items[i]);
    }
    lagging_end_replay(forward);
    raft_keys_limit_names(forward);
}
