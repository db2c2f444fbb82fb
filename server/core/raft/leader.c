/* What a leader does besides sending entries: it takes office, advances the commit index, and steps
 * down when it has lost its majority.
 *
 * It keeps a `struct progress` for each member. The commit index and the confirmed heartbeat round
 * are the same calculation on those: the highest value that a majority of the voters has reached.
 */
#include "server/core/raft/internal.h"

#include <stdlib.h>

struct progress *leader_progress(const struct raft *raft, uint32_t id)
{
    for (size_t i = 0; raft->role == RAFT_LEADER && i < raft->leading.progress_count; i++) {
        if (raft->leading.progress[i].id == id)
            return (struct progress *)&raft->leading.progress[i];
    }
    return NULL;
}

void leader_track_members(struct raft *raft)
{
    REQUIRE(raft->role == RAFT_LEADER);
    struct progress *tracked = allocate_zeroed(raft->members.count, sizeof *tracked);
    for (size_t i = 0; i < raft->members.count; i++) {
        uint32_t id = raft->members.members[i].id;
        const struct progress *known = leader_progress(raft, id);
        if (known != NULL) {
            tracked[i] = *known;
            continue;
        }
        /* nextIndex starts after the leader's last entry, and matchIndex at 0 (figure 3.1). */
        tracked[i].id = id;
        tracked[i].next_index = raft->log.last + 1;
        tracked[i].heard_ms = raft->core->now_ms;
        replication_probe(&tracked[i]);
    }
    raft->leading.progress_count = raft->members.count;
    memcpy(raft->leading.progress, tracked, raft->members.count * sizeof *tracked);
    free(tracked);
}

/* Until an entry of its own term commits, a leader does not know what is committed (6.4). The
 * entry's nonce tells this term from another of the same number: see history.c. */
static void open_term(struct raft *raft)
{
    uint64_t nonce = random_next(&raft->core->random);
    struct membership raised;
    if (feature_level_plan_rise(raft, &raised)) {
        /* So a new cluster has its level before its first write. The voters stay the same, so this
         * configuration need not wait for the term's first commit. */
        membership_changes_propose(raft, &raised, nonce);
    } else {
        raft_propose_entry(raft, ENTRY_KIND__NO_OP, bytes_of(&nonce, sizeof nonce));
    }
    raft->leading.first_index = raft->log.last;
}

void raft_become_leader(struct raft *raft)
{
    REQUIRE(raft->role == RAFT_CANDIDATE);
    REQUIRE(raft->core->hard_state.voted_for == raft->core->self);
    REQUIRE(member_set_size(raft->votes) >= membership_majority(&raft->members));
    raft->role = RAFT_LEADER;
    raft->leader = raft->core->self;
    memset(&raft->leading, 0, sizeof raft->leading);
    leader_track_members(raft);
    open_term(raft);
    raft->leading.round_wanted = true;
}

bool progress_is_active(const struct raft *raft, const struct progress *progress)
{
    const struct core *core = raft->core;
    return progress->id == core->self ||
           (core->linked[progress->id] && progress->round > 0 &&
            core->now_ms - progress->heard_ms < core->settings.election_timeout_ms);
}

uint64_t leader_quorum_value(const struct raft *raft, const uint64_t *values, size_t quorum)
{
    REQUIRE(quorum > 0);
    const struct membership *members = &raft->members;
    uint64_t best = 0;
    for (size_t i = 0; i < members->count; i++) {
        size_t reached = 0;
        for (size_t j = 0; j < members->count; j++)
            reached += !members->members[j].learner && values[j] >= values[i];
        if (reached >= quorum) best = max_u64(best, values[i]);
    }
    return best;
}

void leader_list_values(const struct raft *raft, enum measure measure, uint64_t *values)
{
    REQUIRE(raft->leading.progress_count == raft->members.count);
    /* A leader sends entries before its own sync, and counts itself only after it (10.2.1). */
    uint64_t own = measure == BY_ROUND ? raft->leading.round : raft->synced_index;
    for (size_t i = 0; i < raft->leading.progress_count; i++) {
        const struct progress *progress = &raft->leading.progress[i];
        uint64_t reported = measure == BY_ROUND ? progress->round : progress->match_index;
        values[i] = progress->id == raft->core->self ? own : reported;
    }
}

static uint64_t rank_of(const struct raft *raft, enum measure measure, size_t member)
{
    const struct progress *progress = &raft->leading.progress[member];
    return measure == BY_ROUND ? progress->round_rank : progress->match_rank;
}

member_set leader_fastest_majority(const struct raft *raft, enum measure measure)
{
    const struct membership *members = &raft->members;
    uint64_t values[MEMBERS_MAX] = {0};
    leader_list_values(raft, measure, values);
    member_set chosen = 0;
    while (member_set_size(chosen) < membership_majority(members)) {
        size_t best = members->count;
        for (size_t i = 0; i < members->count; i++) {
            uint32_t id = members->members[i].id;
            if (members->members[i].learner || (chosen & 1U << i) ||
                (id != raft->core->self && !raft->core->linked[id]))
                continue;
            if (best == members->count || values[i] > values[best] ||
                (values[i] == values[best] &&
                 rank_of(raft, measure, i) < rank_of(raft, measure, best)))
                best = i;
        }
        if (best == members->count) break;
        chosen |= 1U << best;
    }
    return chosen;
}

/* The last rule for leaders in figure 3.1. */
void leader_advance_commit(struct raft *raft)
{
    REQUIRE(raft->role == RAFT_LEADER);
    uint64_t matches[MEMBERS_MAX] = {0};
    leader_list_values(raft, BY_MATCH, matches);
    size_t quorum = membership_majority(&raft->members);
    if (PLANTED(COMMIT_QUORUM_SHORT) && quorum > 1) quorum--;
    uint64_t index = leader_quorum_value(raft, matches, quorum);

    /* An earlier term's entry can be replaced even when a majority has it (3.6.2, figure 3.7). It
     * commits only with an entry of this term, and those begin at `first_index`. */
    if (index < raft->leading.first_index && !PLANTED(COMMIT_OLD_TERM)) return;
    raft_commit(raft, index);
    raft->led_through = raft->commit_index;
}

/* An entry that no majority can store would hold up every delete behind it. */
static bool has_room_for(const struct raft *raft, struct bytes command)
{
    const struct core *core = raft->core;
    uint64_t size = raft_log_size_after(&raft->log, raft->commit_index) + command.size;
    bool fits = core_can_store(core, command.size) &&
                (core->space.quorum.level == SPACE_LEVEL__UNMEASURED ||
                 space_needed(size) <= core->space.quorum.outlook);
    return fits || !raft_command_needs_space(raft, command);
}

void leader_receive_forward(struct raft *raft, struct progress *progress,
                            const RaftMessage *message)
{
    if (!raft_can_propose(raft)) return; /* The follower sends them again. */
    for (size_t i = 0; i < message->n_entries; i++) {
        struct bytes command = bytes_of_field(message->entries[i]->data);
        if (!has_room_for(raft, command)) continue;
        if (raft->takes_forward == NULL || raft->takes_forward(raft->owner, progress->id, command))
            raft_propose_entry(raft, ENTRY_KIND__COMMAND, command);
    }
    progress->commit_wanted = raft->log.last;
}

uint64_t raft_replicated_through(const struct raft *raft)
{
    uint64_t through = raft->log.last;
    for (size_t i = 0; raft->role == RAFT_LEADER && i < raft->leading.progress_count; i++) {
        const struct progress *progress = &raft->leading.progress[i];
        if (progress->id != raft->core->self && progress_is_active(raft, progress))
            through = min_u64(through, progress->match_index);
    }
    return through;
}

void raft_bytes_delivered(struct raft *raft, uint32_t peer)
{
    struct progress *progress = leader_progress(raft, peer);
    if (progress != NULL) progress->heard_ms = raft->core->now_ms;
}

/* CheckQuorum (6.2): a leader that is cut off steps down, so that its clients look elsewhere. */
static bool quorum_is_active(const struct raft *raft)
{
    const struct core *core = raft->core;
    uint64_t heard_ms[MEMBERS_MAX] = {0};
    for (size_t i = 0; i < raft->leading.progress_count; i++) {
        const struct progress *progress = &raft->leading.progress[i];
        heard_ms[i] = progress->id == core->self ? core->now_ms : progress->heard_ms;
    }
    uint64_t since_ms = leader_quorum_value(raft, heard_ms, membership_majority(&raft->members));
    return core->now_ms - since_ms < 2 * core->settings.election_timeout_ms;
}

void leader_tick(struct raft *raft)
{
    REQUIRE(raft->leader == raft->core->self);
    if (!quorum_is_active(raft)) {
        raft->core->stats[STAT_QUORUM_LOST]++;
        raft_become_follower(raft, raft_term(raft), 0);
        return;
    }
    struct leadership *leading = &raft->leading;
    leading->entries_wanted = true;
    if (raft->core->now_ms >= leading->heartbeat_at_ms) {
        leading->heartbeat_at_ms = raft->core->now_ms + raft->core->settings.heartbeat_ms;
        leading->round_wanted = true;
        for (size_t i = 0; i < leading->progress_count; i++) {
            struct progress *progress = &leading->progress[i];
            progress->caught_up = !progress->probing && progress->match_index > 0 &&
                                  progress->match_index >= leading->commit_at_heartbeat;
        }
        leading->commit_at_heartbeat = raft->commit_index;
    }
    read_index_tick(raft);
    transfer_tick(raft);
    membership_changes_tick(raft);
    feature_level_tick(raft);
}
