/* ReadIndex: linearizable reads that bypass the log (6.4), and the leader's lease (6.4.1).
 *
 * A leader may have been deposed without knowing it. So a read waits until a majority has echoed a
 * heartbeat round that began after the read arrived. No later leader existed when it arrived, then,
 * and the commit index covers every write acknowledged before it. That is its read index: any
 * replica that has applied that far may answer. All reads of one turn share a round. */
#include "server/core/raft/internal.h"

/* A round's number also tells when it began, which is what a lease counts from. */
#define ROUNDS_PER_MS 4096

member_set read_index_begin_round(struct raft *raft)
{
    struct leadership *leading = &raft->leading;
    if (!leading->round_wanted && !leading->read_round_wanted) return 0;
    leading->round = max_u64(leading->round + 1, raft->core->now_ms * ROUNDS_PER_MS);
    /* Asking more than the quickest majority would only make work. */
    if (!leading->round_wanted) return leader_fastest_majority(raft, BY_ROUND);
    leading->broadcast_round = leading->round;
    return ~(member_set)0;
}

void read_index_tick(struct raft *raft)
{
    /* A read that has waited for a whole tick is put to everybody. */
    struct leadership *leading = &raft->leading;
    for (size_t i = 0; i < leading->progress_count; i++) {
        const struct progress *progress = &leading->progress[i];
        if (progress->read_count > 0 && progress->reads[0].round <= leading->round_at_tick &&
            progress->reads[progress->read_count - 1].round > leading->broadcast_round)
            leading->round_wanted = leading->read_round_wanted = true;
    }
    leading->round_at_tick = leading->round;
}

static uint64_t confirmed_round(const struct raft *raft)
{
    uint64_t rounds[MEMBERS_MAX] = {0};
    leader_list_values(raft, BY_ROUND, rounds);
    uint64_t round = leader_quorum_value(raft, rounds, membership_majority(&raft->members));
    REQUIRE(round <= raft->leading.round);
    return round;
}

/* Step 1 of 6.4: before its no-op commits, a leader's commit index may be behind the last one's. */
static bool knows_commit(const struct raft *raft)
{
    return raft->commit_index >= raft->leading.first_index || PLANTED(READ_BEFORE_FIRST_COMMIT);
}

void read_index_enqueue(struct raft *raft, struct progress *progress, uint64_t read_id)
{
    REQUIRE(raft->role == RAFT_LEADER);
    REQUIRE(progress->read_count <= PENDING_READS_MAX);
    /* Not the current round: its echoes may have been sent before this read arrived. */
    uint64_t round = raft->leading.round + 1;
    bool replaces_last =
        progress->read_count == PENDING_READS_MAX ||
        (progress->read_count > 0 && progress->reads[progress->read_count - 1].round == round);
    if (!replaces_last) progress->read_count++;
    progress->reads[progress->read_count - 1] =
        (struct pending_read){read_id, round, READ_FLOOR_UNKNOWN};
    raft->leading.read_round_wanted = true;
}

static void answer_read_index(struct raft *raft, struct progress *progress, uint64_t read_id)
{
    if (progress->id == raft->core->self) {
        raft->confirmed_read_id = read_id;
        raft->read_index = raft->commit_index;
        return;
    }
    RaftMessage message = raft_message(RAFT_KIND__READ_INDEX_REPLY);
    message.round = read_id;
    message.index = raft->commit_index;
    progress->commit_wanted = max_u64(progress->commit_wanted, raft->commit_index);
    raft_send(raft, progress->id, &message);
}

static bool is_ready(const struct raft *raft, const struct pending_read *read, uint64_t confirmed)
{
    return read->round <= confirmed && read->floor <= raft->commit_index;
}

void read_index_release(struct raft *raft)
{
    if (!knows_commit(raft)) return;
    uint64_t confirmed = PLANTED(READ_UNCONFIRMED) ? UINT64_MAX : confirmed_round(raft);
    for (size_t i = 0; i < raft->leading.progress_count; i++) {
        struct progress *progress = &raft->leading.progress[i];
        for (size_t j = 0; j < progress->read_count; j++)
            progress->reads[j].floor = min_u64(progress->reads[j].floor, raft->leading.read_floor);
        size_t ready = 0;
        while (ready < progress->read_count && is_ready(raft, &progress->reads[ready], confirmed))
            ready++;
        if (ready == 0) continue;
        answer_read_index(raft, progress, progress->reads[ready - 1].read_id);
        progress->read_count -= ready;
        memmove(progress->reads, progress->reads + ready,
                progress->read_count * sizeof progress->reads[0]);
    }
}

void read_index_receive_reply(struct raft *raft, const RaftMessage *message)
{
    if (message->round <= raft->confirmed_read_id || !raft->shares_history) return;
    raft->confirmed_read_id = message->round;
    raft->read_index = message->index;
}

bool raft_request_read_index(struct raft *raft, uint64_t read_id)
{
    struct progress *own = leader_progress(raft, raft->core->self);
    if (own != NULL) {
        read_index_enqueue(raft, own, read_id);
        return true;
    }
    if (!raft->core->linked[raft->leader] || !raft->shares_history) return false;
    RaftMessage message = raft_message(RAFT_KIND__READ_INDEX);
    message.round = read_id;
    raft_send(raft, raft->leader, &message);
    return true;
}

/* The majority that echoed a round votes for nobody else until a lease after that round began. */
bool raft_holds_lease(const struct raft *raft)
{
    if (raft->role != RAFT_LEADER || raft->leading.lease_void || !knows_commit(raft)) return false;
    uint64_t round = confirmed_round(raft);
    uint64_t trusted_ms = raft_lease_ms(raft) * 9 / 10; /* Room for clocks that drift. */
    return round > 0 && raft->core->now_ms < round / ROUNDS_PER_MS + trusted_ms;
}
