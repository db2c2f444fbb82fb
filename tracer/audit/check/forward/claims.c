/* A client's events are untrusted bytes. Here they can only say which of the answers that a replica
 * recorded the client had, and when. That turns a suspicion into a certainty, and lets the
 * operation go. */
#include "tracer/audit/check/forward/internal.h"

static void withdraw_other_answers(struct forward *forward, const struct attempt *chosen)
{
    if (!chosen->is_read) return;
    FOR_EACH_ATTEMPT(other, forward, chosen)
    {
        if (other == chosen || !other->is_answered || other->is_withdrawn) continue;
        other->is_withdrawn = true;
        other->is_in_window = false;
        if (other->is_placed) place(forward, other, false);
    }
}

void keep_first_answer(struct forward *forward, const struct attempt *first)
{
    const struct attempt *earliest = NULL;
    FOR_EACH_ATTEMPT(attempt, forward, first)
    {
        if (attempt->is_answered && (earliest == NULL || attempt->ranked_at < earliest->ranked_at))
            earliest = attempt;
    }
    if (earliest != NULL) withdraw_other_answers(forward, earliest);
}

/* An operation that has left the window may be its object's witness. */
static void confirm_witness(struct forward *forward, const struct attempt *attempt)
{
    struct register_key *key = key_table_find(&forward->registers.keys, attempt->key);
    if (key == NULL && attempt->store != STORE__RAFT) return;
    struct witness *witness =
        key != NULL ? &key->frontier.witness : &forward->raft.at.frontier.witness;
    if (witness->answered_at == attempt->ranked_at) *witness = witness_of(forward, attempt);
}

static void confirm(struct forward *forward, struct attempt *attempt, uint32_t client_counter)
{
    struct attempt *first = first_of(forward, attempt);
    first->is_confirmed = true;
    attempt->responded_at = client_counter;
    if (first->next_copy != NONE) withdraw_other_answers(forward, attempt);
    if (attempt->is_placed && !attempt->is_in_window) confirm_witness(forward, attempt);
    if (first->is_idle) operation_release(forward, first);
}

static const struct lane_progress *lane_of(const struct forward *forward, uint32_t replica)
{
    for (size_t slot = 0; slot < forward->width; slot++) {
        if (forward->lanes[slot].at.replica == replica) return &forward->lanes[slot].at;
    }
    return NULL;
}

static void note_dispute(struct totals *totals, const struct claim *claim)
{
    if (totals->disputed++ > 0) return;
    totals->disputed_client = claim->client;
    totals->disputed_sequence = claim->sequence;
}

/* Returns false if the replica's answer may be yet to come. */
static bool match(struct forward *forward, const struct claim *claim, bool is_last)
{
    struct attempt *first = operation_find(forward, claim->client, claim->sequence);
    if (first != NULL && (first->is_confirmed || first->invoked_at == 0 ||
                          claim->client_counter <= first->invoked_at))
        return true;
    for (struct attempt *each = first; each != NULL; each = attempt_at(forward, each->next_copy)) {
        if (!each->is_answered || each->answered != claim->counter ||
            forward->lanes[each->answer_slot].at.replica != claim->replica)
            continue;
        if (each->answer_summary == claim->summary) {
            confirm(forward, each, claim->client_counter);
        } else {
            note_dispute(&forward->span, claim);
        }
        return true;
    }
    const struct lane_progress *lane = lane_of(forward, claim->replica);
    if (lane == NULL || lane->reached < claim->counter + !is_last) return false;
    if (first == NULL && bloom_may_have(&forward->attempts.forgotten,
                                        operation_hash(claim->client, claim->sequence)))
        forward->span.uncompared++;
    return true;
}

void claims_match(struct forward *forward, bool is_last)
{
    size_t kept = 0;
    for (size_t i = 0; i < forward->claim_count; i++) {
        struct claim claim = forward->claims[i];
        if (match(forward, &claim, is_last)) continue;
        forward->claims[kept++] = claim;
        /* A replica with no lane in mid-life may have answered before the span. */
        if (!is_last || (forward->span.is_mid_life && lane_of(forward, claim.replica) == NULL))
            continue;
        forward->span.unconfirmed_client = claim.client;
        forward->span.unconfirmed_replica = claim.replica;
    }
    forward->claim_count = is_last ? 0 : kept;
}

static void defer(struct forward *forward, const struct claim *claim)
{
    if (forward->claim_count >= limit(forward, CLAIMS_MAX)) {
        forward->span.uncompared++;
        return;
    }
    forward->claims = array_reserve(forward->claims, &forward->claim_capacity,
                                    forward->claim_count + 1, sizeof *claim);
    forward->claims[forward->claim_count++] = *claim;
}

void take_client_events(struct forward *forward, const struct trace_client_events *events)
{
    struct claim claim = {.client = events->client};
    uint64_t disputed_before = forward->span.disputed;
    size_t deferred_before = forward->claim_count;
    decoder_reset(&forward->client_decoder, events->records);
    for (const struct record *record; (record = decoder_next(&forward->client_decoder)) != NULL;) {
        if (record_is_event(record->kind)) claim.client_counter = 0;
        if (record->kind == RECORD_RECEIVE && record->message.peer_counter != 0) {
            claim.client_counter = record->counter < NONE ? (uint32_t)record->counter : 0;
            claim.replica = (uint32_t)min_u64(record->message.peer, NONE);
            claim.counter = min_u64(record->message.peer_counter, INT64_MAX);
        } else if (record->kind == RECORD_REPLY && claim.client_counter != 0 &&
                   outcome_is_result(record->reply.outcome)) {
            claim.sequence = record->reply.sequence;
            claim.summary = summarise_reply(&record->reply);
            if (!match(forward, &claim, false)) defer(forward, &claim);
        }
    }
    if (!decoder_failed(&forward->client_decoder)) return;
    forward->span.unreadable_chunks++;
    forward->span.disputed = disputed_before;
    forward->claim_count = deferred_before;
}
