/* Reads that bypass the log (6.4). A read waits until a majority has echoed a round that began
 * after it arrived; every read of one turn shares that round. */
#include "server/core/raft/internal.h"

/* A round's number also tells when it began, which is what a lease counts from. */
#define ROUNDS_PER_MS 4096

member_set reads_begin_round(struct raft *raft)
{
    struct leadership *leading = &raft->leading;
    if (!leading->round_wanted && !leading->read_round_wanted) return 0;
    leading->round = max_u64(leading->round + 1, raft->core->now_ms * ROUNDS_PER_MS);
    /* Asking more than the quickest majority would only make work. */
    if (!leading->round_wanted) return leader_fastest_majority(raft, BY_ROUND);
    leading->broadcast_round = leading->round;
    return ~(member_set)0;
}

void reads_tick(struct raft *raft)
{
    /* A read that has waited for a whole tick is put to everybody. */
    struct leadership *leading = &raft->leading;
    for (size_t i = 0; i < leading->progress_count; i++) {
        const struct progress *asker = &leading->progress[i];
        if (asker->ask_count > 0 && asker->asks[0].round <= leading->round_at_tick &&
            asker->asks[asker->ask_count - 1].round > leading->broadcast_round)
            leading->round_wanted = leading->read_round_wanted = true;
    }
    leading->round_at_tick = leading->round;
}

static uint64_t confirmed_round(const struct raft *raft)
{
    uint64_t rounds[MEMBERS_MAX] = {0};
    leader_list_values(raft, BY_ROUND, rounds);
    return leader_quorum_value(raft, rounds, membership_majority(&raft->members));
}

static bool knows_commit(const struct raft *raft)
{
    return raft->commit_index >= raft->leading.first_index || PLANTED(READ_BEFORE_FIRST_COMMIT);
}

void reads_enqueue(struct raft *raft, struct progress *asker, uint64_t ticket)
{
    uint64_t round = raft->leading.round + 1;
    bool replaces_last = asker->ask_count == READ_ASKS_MAX ||
                         (asker->ask_count > 0 && asker->asks[asker->ask_count - 1].round == round);
    if (!replaces_last) asker->ask_count++;
    asker->asks[asker->ask_count - 1] = (struct read_ask){ticket, round};
    raft->leading.read_round_wanted = true;
}

static void grant(struct raft *raft, struct progress *asker, uint64_t ticket)
{
    if (asker->id == raft->core->self) {
        raft->read_ticket = ticket;
        raft->read_index = raft->commit_index;
        return;
    }
    RaftMessage message = raft_message(RAFT_KIND__READ_INDEX_REPLY);
    message.round = ticket;
    message.index = raft->commit_index;
    asker->commit_wanted = max_u64(asker->commit_wanted, raft->commit_index);
    raft_send(raft, asker->id, &message);
}

void reads_release(struct raft *raft)
{
    if (!knows_commit(raft)) return;
    uint64_t confirmed = PLANTED(READ_UNCONFIRMED) ? UINT64_MAX : confirmed_round(raft);
    for (size_t i = 0; i < raft->leading.progress_count; i++) {
        struct progress *asker = &raft->leading.progress[i];
        size_t ready = 0;
        while (ready < asker->ask_count && asker->asks[ready].round <= confirmed) ready++;
        if (ready == 0) continue;
        grant(raft, asker, asker->asks[ready - 1].ticket);
        asker->ask_count -= ready;
        memmove(asker->asks, asker->asks + ready, asker->ask_count * sizeof asker->asks[0]);
    }
}

bool raft_ask_read(struct raft *raft, uint64_t ticket)
{
    struct progress *own = leader_progress(raft, raft->core->self);
    if (own != NULL) {
        reads_enqueue(raft, own, ticket);
        return true;
    }
    if (!raft->core->linked[raft->leader]) return false;
    RaftMessage message = raft_message(RAFT_KIND__READ_INDEX);
    message.round = ticket;
    raft_send(raft, raft->leader, &message);
    return true;
}

bool raft_holds_lease(const struct raft *raft)
{
    if (raft->role != RAFT_LEADER || raft->leading.lease_void || !knows_commit(raft)) return false;
    uint64_t round = confirmed_round(raft);
    uint64_t trusted_ms = raft_lease_ms(raft) * 9 / 10; /* Room for clocks that drift. */
    return round > 0 && raft->core->now_ms < round / ROUNDS_PER_MS + trusted_ms;
}
