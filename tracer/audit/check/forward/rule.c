/* The forward rule. Operations go by in their order, and `needed` keeps for each replica the
 * highest counter at which one of them entered there. The next has heard of them all exactly when
 * its answer's clock has reached `needed`. However the order was guessed, it passes only if it is
 * right.
 *
 * A late operation has a rank that its object has gone past. It still fits if all that left at a
 * higher rank had heard of it, which its floor says, and if it has heard of all that came before.
 */
#include "tracer/audit/check/forward/internal.h"

#define SPEAKER_SEARCH_MAX 4096

bool listens(const struct forward *forward, const struct object *object,
             const struct attempt *attempt)
{
    return attempt->is_answered && attempt->counts &&
           !(object->is_regular && (attempt->is_read || attempt->has_own_quorum)) &&
           !operation_is_given(forward, attempt);
}

static bool speaks(const struct forward *forward, const struct object *object,
                   const struct attempt *attempt)
{
    return !attempt->is_echo &&
           !(object->is_regular && (!attempt->is_read || attempt->has_own_quorum)) &&
           !operation_is_given(forward, attempt);
}

bool is_late(const struct object *object, const struct attempt *attempt)
{
    uint64_t position = object->frontier.position;
    return attempt->rank < position ||
           (attempt->rank == position && position > 0 && attempt->is_logged);
}

struct witness witness_of(const struct forward *forward, const struct attempt *attempt)
{
    const struct attempt *first = first_of(forward, attempt);
    return (struct witness){attempt->client,
                            attempt->sequence,
                            attempt->answered,
                            attempt->ranked_at,
                            attempt->responded_at,
                            attempt->answer_slot,
                            .is_exact = attempt->responded_at != 0 ||
                                        (first->invoked_at == 0 && !first->was_retried),
                            .is_read = attempt->is_read};
}

/* A correct replica may give a weak read an old answer. If that is lost, the client asks again, and
 * only the answer that it gets counts. */
static bool may_be_withdrawn(const struct attempt *attempt)
{
    bool may_be_old = attempt->store == STORE__QUORUM ||
                      attempt->consistency == CONSISTENCY__STALE ||
                      attempt->consistency == CONSISTENCY__LEASE;
    return attempt->is_read && may_be_old && attempt->invoked_at != 0 && attempt->responded_at == 0;
}

/* A client that moves to another replica takes the news of its unanswered requests with it, and it
 * knows of its own requests before any replica does. */
bool is_surely_unheard(const struct forward *forward, const struct attempt *attempt,
                       const struct witness *witness)
{
    const struct attempt *first = first_of(forward, attempt);
    bool has_stayed = attempt->responded_at != 0 || first->invoked_at == 0 ||
                      (witness->answered_at < attempt->entered_at && !attempt->is_overtaking);
    return witness->is_exact && !first->was_retried && first->next_copy == NONE && has_stayed &&
           !may_be_withdrawn(attempt) &&
           (witness->client != attempt->client || first->invoked_at == 0 ||
            witness->responded_at < first->invoked_at) &&
           (forward->edge_lost_at == 0 ||
            forward->edge_lost_at + WINDOW_AGE_MAX < attempt->entered_at);
}

static bool surely_precedes(const struct witness *witness, const struct attempt *attempt)
{
    if (attempt->invoked_at != 0) return witness->client == attempt->client;
    return witness->responded_at == 0 && witness->slot == attempt->entry_slot &&
           witness->answered < attempt->entry;
}

/* The attempt ranks below the witness, which has not heard of it. */
static struct charge charge_unheard(const struct forward *forward, const struct object *object,
                                    struct attempt *attempt, const struct witness *witness)
{
    bool is_certain = is_surely_unheard(forward, attempt, witness) && !object->has_raised_reads &&
                      !(attempt->is_unranked && object->awaits_write);
    bool precedes = is_certain && !attempt->is_unranked && surely_precedes(witness, attempt);
    return (struct charge){precedes ? LEVEL_R1 : LEVEL_R2, is_certain, EVIDENCE_CYCLE,
                           "An operation has not heard of one that ranks below it.",
                           .culprit = attempt};
}

static struct attempt *find_speaker(const struct object *object, size_t before, uint32_t slot,
                                    uint64_t entry)
{
    for (size_t i = before; i-- > 0 && before - i <= SPEAKER_SEARCH_MAX;) {
        struct attempt *attempt = object->ranked.items[i];
        if (attempt->entry_slot == slot && attempt->entry == entry && attempt->counts &&
            !attempt->is_echo &&
            (attempt->rank < object->ranked.items[before]->rank || attempt->is_logged))
            return attempt;
    }
    return NULL;
}

static void report_unknown_speaker(struct forward *forward, struct attempt *listener,
                                   enum level level, uint32_t slot, uint64_t entry)
{
    struct forward_operation speaker = {.received = event_at(forward, slot, entry),
                                        .request.store = (Store)listener->store,
                                        .is_remembered = true};
    suspect(forward,
            &(struct charge){level, false, EVIDENCE_NONE,
                             "An operation may not have heard of an earlier one that has "
                             "left the window.",
                             .culprit = listener, .remembered = &speaker, .is_other_first = true});
}

static void report_unheard(struct forward *forward, struct object *object, size_t at, uint32_t slot)
{
    struct attempt *listener = object->ranked.items[at];
    struct attempt *speaker = suspects_are_sated(forward, object->store, LEVEL_R2)
                                  ? NULL
                                  : find_speaker(object, at, slot, object->below[slot]);
    if (speaker == NULL) {
        report_unknown_speaker(forward, listener, LEVEL_R2, slot, object->below[slot]);
    } else {
        struct witness witness = witness_of(forward, listener);
        struct charge charge = charge_unheard(forward, object, speaker, &witness);
        if (listener->is_unranked && charge.level == LEVEL_R1) charge.level = LEVEL_R2;
        charge.is_certain &= !object->is_regular &&
                             !(listener->is_unranked && listener->rank > 0) &&
                             !(listener->is_echo && speaker->rank == listener->rank);
        if (!charge.is_certain) charge.level = LEVEL_R2;
        charge.other = listener;
        if (charge.is_certain && speaker->is_answered &&
            !has_heard_of(forward, speaker, listener)) {
            witness = witness_of(forward, speaker);
            forward->span.tallies[object->store].is_disconnected |=
                is_surely_unheard(forward, listener, &witness);
        }
        suspect(forward, &charge);
    }
    /* One fault is one suspicion: those that follow need not have heard of it either. */
    if (is_violated(forward, object->store, LEVEL_R2))
        object->below[slot] = counter_in(answer_clock(forward, listener), slot);
}

/* Reads must have heard of the reads before them, or if the store is regular only of their write.
 */
static void check_top(struct forward *forward, struct object *object, struct attempt *read)
{
    uint32_t slot = first_unheard(forward, answer_clock(forward, read), object->top);
    if (slot == NONE || object->has_read_cycle) return;
    report_unknown_speaker(forward, read, object->is_regular ? LEVEL_R2 : LEVEL_R3, slot,
                           object->top[slot]);
}

static void raise_needed(uint64_t *needed, uint64_t entry)
{
    *needed = max_u64(*needed, entry);
}

/* The entry that stands for an operation. Any one of a retried write's will do, so this takes one
 * that those who follow know of. */
static const struct attempt *choose_speaker(const struct forward *forward,
                                            const struct object *object, size_t at)
{
    const struct attempt *attempt = object->ranked.items[at], *chosen = attempt;
    if (first_of(forward, attempt)->next_copy == NONE || attempt->is_read) return chosen;
    size_t end = min_u64(object->ranked.count, at + SPEAKER_SEARCH_MAX), best = 0;
    FOR_EACH_ATTEMPT(each, forward, attempt)
    {
        size_t reach = at;
        while (reach < end && (!object->ranked.items[reach]->is_answered ||
                               has_heard_of(forward, object->ranked.items[reach], each)))
            reach++;
        if (reach > best || (reach == best && each == attempt)) chosen = each;
        best = max_u64(best, reach);
    }
    return chosen;
}

static void go_by(struct forward *forward, struct object *object, size_t at)
{
    struct attempt *attempt = object->ranked.items[at];
    if (attempt->rank > object->frontier.position) {
        for (size_t slot = 0; slot < forward->width; slot++) {
            if (!object->is_regular) raise_needed(&object->below[slot], object->top[slot]);
            object->top[slot] = 0;
        }
    }
    if (listens(forward, object, attempt)) {
        uint32_t slot = first_unheard(forward, answer_clock(forward, attempt), object->below);
        if (slot != NONE) report_unheard(forward, object, at, slot);
    }
    if (!attempt->is_logged && !operation_is_given(forward, attempt))
        check_top(forward, object, attempt);
    if (attempt->is_echo || operation_is_given(forward, attempt) ||
        (object->is_regular && attempt->is_read && attempt->has_own_quorum))
        return;
    const struct attempt *speaker = choose_speaker(forward, object, at);
    uint64_t *needed = attempt->is_logged != object->is_regular ? object->below : object->top;
    raise_needed(&needed[speaker->entry_slot], speaker->entry);
    if (object->store == STORE__RAFT && !object->is_trial)
        staircase_raise(&forward->lanes[speaker->entry_slot].placed, attempt->rank, speaker->entry);
}

static void report_stale(struct forward *forward, struct object *object, struct attempt *attempt)
{
    struct frontier *frontier = &object->frontier;
    struct forward_operation witness = remembered_witness(forward, object, attempt);
    struct charge charge = charge_unheard(forward, object, attempt, &frontier->witness);
    /* The witness left last, and only if it answered before this came is it sure to be unaware. */
    charge.is_certain &=
        frontier->witness.answered_at < attempt->entered_at &&
        frontier->answered_through > attempt->rank &&
        (!attempt->is_unranked || frontier->answered_through == frontier->position);
    if (!charge.is_certain) charge.level = LEVEL_R2;
    charge.remembered = &witness;
    bool is_on_raft = object->store == STORE__RAFT;
    if (is_on_raft || !object->key.is_blamed || !is_violated(forward, object->store, charge.level))
        suspect(forward, &charge);
    object->key.is_blamed |= charge.is_certain;
    /* The log has gone back. Without this, all that follows would be stale too. */
    if (is_on_raft && !attempt->is_read && is_violated(forward, STORE__RAFT, LEVEL_R2))
        frontier->position = frontier->answered_through = attempt->rank;
}

/* Returns whether it fits. */
static bool fit_late(struct forward *forward, struct object *object, struct attempt *attempt,
                     uint64_t floor)
{
    bool is_on_raft = object->store == STORE__RAFT;
    if (speaks(forward, object, attempt) && floor > attempt->rank) {
        report_stale(forward, object, attempt);
        return false;
    }
    for (uint32_t slot = 0; listens(forward, object, attempt) && slot < forward->width; slot++) {
        const struct lane *lane = &forward->lanes[slot];
        uint64_t needed = max_u64(object->below[slot], object->is_regular ? 0 : object->top[slot]);
        if (is_on_raft)
            needed = max_u64(staircase_at(&lane->placed, attempt->rank - attempt->is_logged),
                             object->late[slot]);
        if (counter_in(answer_clock(forward, attempt), slot) >= needed) continue;
        report_unknown_speaker(forward, attempt, LEVEL_R2, slot, needed);
        break;
    }
    if (!speaks(forward, object, attempt)) return true;
    raise_needed(&object->below[attempt->entry_slot], attempt->entry);
    if (is_on_raft) raise_needed(&object->late[attempt->entry_slot], attempt->entry);
    return true;
}

void place(const struct forward *forward, const struct attempt *attempt, bool is_late)
{
    if (forward->listener.place == NULL || attempt->is_weak) return;
    struct placement placement = {attempt->client,       attempt->sequence,
                                  (Store)attempt->store, attempt_key(attempt),
                                  attempt->rank,         attempt->is_read,
                                  .is_late = is_late,    .is_withdrawn = attempt->is_withdrawn};
    placement.own_position = attempt->position;
    if (attempt->is_answered)
        placement.answered = event_at(forward, attempt->answer_slot, attempt->answered);
    forward->listener.place(forward->listener.context, &placement);
}

static void note_witness(const struct forward *forward, struct object *object,
                         const struct attempt *attempt)
{
    struct frontier *frontier = &object->frontier;
    if (attempt->rank < frontier->answered_through ||
        (attempt->rank == frontier->answered_through && frontier->witness.is_exact))
        return;
    frontier->answered_through = attempt->rank;
    frontier->witness = witness_of(forward, attempt);
}

static void check_positions_differ(struct forward *forward, const struct object *object, size_t at)
{
    struct attempt *attempt = object->ranked.items[at];
    const struct attempt *before = object->ranked.items[at - 1];
    if (!attempt->is_logged || attempt->is_echo || !before->is_logged ||
        before->position != attempt->position || before->first == attempt->first)
        return;
    suspect(forward, &(struct charge){LEVEL_R1, true, EVIDENCE_SAME_POSITION,
                                      "Two operations have one position.", .culprit = attempt,
                                      .other = before, .is_other_first = true});
}

void apply_rule(struct forward *forward, struct object *object, size_t count)
{
    uint64_t start = object->frontier.position, floor = object->frontier.answered_through;
    for (size_t i = 0; i < count; i++) {
        if (i + PREFETCH_DISTANCE < count)
            prefetch_attempt(object->ranked.items[i + PREFETCH_DISTANCE]);
        struct attempt *attempt = object->ranked.items[i];
        if (i + 1 < object->ranked.count) check_positions_differ(forward, object, i + 1);
        if (!attempt->counts) {
            if (object->store != STORE__RAFT) register_pass_over(forward, object, attempt);
            continue;
        }
        bool comes_late = attempt->rank <= start && is_late(object, attempt), fits = true;
        if (comes_late) {
            fits =
                fit_late(forward, object, attempt, attempt->is_overtaken ? attempt->floor : floor);
        } else {
            go_by(forward, object, i);
        }
        if (fits && object->store != STORE__RAFT)
            register_judge(forward, object, attempt, comes_late);
        if (object->store == STORE__RAFT)
            object->frontier.position = max_u64(object->frontier.position, attempt->rank);
        if (listens(forward, object, attempt) && attempt->rank <= object->frontier.position)
            note_witness(forward, object, attempt);
        if (object->is_trial) continue;
        bool is_given = operation_is_given(forward, attempt);
        if (!attempt->is_echo && !(is_given && (attempt->is_read || object->store == STORE__RAFT)))
            place(forward, attempt, comes_late);
        object->key.is_counted |= !is_given;
        attempt->is_placed = true;
        attempt->is_in_window = false;
    }
}
