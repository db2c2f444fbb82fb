/* Membership changes, one replica at a time (4.1).
 *
 * Any majority of a configuration meets any majority of one that differs by a single voter, so no
 * joint consensus is needed. A configuration is in force as soon as it is in the log, and the next
 * change waits until it is committed. A new replica joins as a learner, without a vote (4.2.1). */
#include "server/core/raft/internal.h"

bool raft_can_change_members(const struct raft *raft)
{
    /* A change before the term's first commit could overlap one that an old leader left behind. */
    return raft->role == RAFT_LEADER && raft->leading.successor == 0 &&
           raft->last_applied >= max_u64(raft->leading.first_index, raft->members.index);
}

void membership_changes_propose(struct raft *raft, const struct membership *members, uint64_t nonce)
{
    struct arena arena = {0};
    struct buffer packed = {0};
    Configuration *message = membership_to_message(members, &arena);
    message->index = raft->log.last + 1;
    message->nonce = nonce;
    message_pack(&packed, &message->base);
    raft_propose_entry(raft, ENTRY_KIND__MEMBERSHIP, buffer_bytes(&packed));
    REQUIRE(raft->members.index == raft->log.last);
    buffer_free(&packed);
    arena_free(&arena);
}

void raft_change_members(struct raft *raft, const struct membership *members)
{
    REQUIRE(raft_can_change_members(raft));
    size_t before = membership_voter_count(&raft->members);
    size_t after = membership_voter_count(members);
    REQUIRE(after > 0 && after <= before + 1 && before <= after + 1);
    /* The register stores must have caught up with the last change of voters, and see this one. */
    REQUIRE(after == before || (raft->members.settled && members->epoch > raft->members.epoch));

    membership_changes_propose(raft, members, 0);
    leader_track_members(raft);
}

static Outcome under_way(struct error *why)
{
    error_set(why, "the change is not committed yet");
    return OUTCOME__BUSY;
}

static Outcome must_wait(struct error *why)
{
    error_set(why, "an earlier change is still under way");
    return OUTCOME__UNAVAILABLE;
}

static bool check_addition(const struct membership *members, uint32_t id, const char *address,
                           struct error *why)
{
    if (id <= members->highest_id || id > REPLICA_ID_MAX)
        return error_set(why, "a new replica needs an id from %u to %d: no id is used twice",
                         members->highest_id + 1, REPLICA_ID_MAX);
    if (members->count == MEMBERS_MAX)
        return error_set(why, "a cluster has at most %d members, %d of them voters", MEMBERS_MAX,
                         VOTERS_MAX);
    for (size_t i = 0; i < members->count; i++) {
        if (strcmp(members->members[i].address, address) == 0)
            return error_set(why, "%s is the address of replica %u: remove that one first", address,
                             members->members[i].id);
    }
    return true;
}

Outcome raft_add_member(struct raft *raft, uint32_t id, const char *address, struct error *why)
{
    const struct member *known = membership_find(&raft->members, id);
    if (known != NULL && strcmp(known->address, address) == 0)
        return membership_find(&raft->applied_members, id) != NULL ? OUTCOME__OK : under_way(why);
    if (!check_addition(&raft->members, id, address, why)) return OUTCOME__INVALID;
    if (!raft_can_change_members(raft)) return must_wait(why);

    struct membership changed = raft->members;
    membership_add(&changed, id, address)->learner = true;
    raft_change_members(raft, &changed);
    return under_way(why);
}

void raft_bind_member(struct raft *raft, uint32_t id, uint64_t store_id)
{
    const struct member *member = membership_find(&raft->members, id);
    if (member == NULL || member->store_id != 0 || !raft_can_change_members(raft)) return;
    struct membership changed = raft->members;
    changed.members[member - raft->members.members].store_id = store_id;
    raft_change_members(raft, &changed);
}

static size_t active_voter_count(const struct raft *raft, const struct membership *members)
{
    size_t count = 0;
    for (size_t i = 0; i < members->count; i++) {
        const struct progress *progress = leader_progress(raft, members->members[i].id);
        count += !members->members[i].learner && progress && progress_is_active(raft, progress);
    }
    return count;
}

static Outcome plan_removal(const struct raft *raft, uint32_t id, struct membership *changed,
                            struct error *why)
{
    bool votes = membership_is_voter(&raft->members, id);
    if (votes && membership_voter_count(&raft->members) == 1) {
        error_set(why, "replica %u is the only voter", id);
        return OUTCOME__INVALID;
    }
    if (!raft_can_change_members(raft) || (votes && !raft->members.settled)) return must_wait(why);

    *changed = raft->members;
    membership_remove(changed, id);
    size_t reachable = active_voter_count(raft, changed);
    if (reachable < membership_majority(changed)) {
        error_set(why, "without replica %u the quorum would be lost: %zu of %zu voters answer", id,
                  reachable, membership_voter_count(changed));
        return OUTCOME__DENIED;
    }
    return OUTCOME__OK;
}

Outcome raft_remove_member(struct raft *raft, uint32_t id, struct error *why)
{
    if (membership_find(&raft->members, id) == NULL) {
        if (membership_find(&raft->applied_members, id) != NULL) return under_way(why);
        if (id != 0 && id <= raft->members.highest_id) return OUTCOME__OK;
        error_set(why, "there is no replica %u", id);
        return OUTCOME__INVALID;
    }
    struct membership changed;
    Outcome outcome = plan_removal(raft, id, &changed, why);
    if (outcome != OUTCOME__OK) return outcome;
    raft_change_members(raft, &changed);
    return under_way(why);
}

Outcome raft_replace_member(struct raft *raft, uint32_t id, const char *address, uint64_t store_id,
                            struct error *why)
{
    REQUIRE(raft->role == RAFT_LEADER && store_id != 0);
    for (size_t i = 0; i < raft->members.count; i++) {
        if (raft->members.members[i].store_id == store_id) return under_way(why);
    }
    const struct progress *old = leader_progress(raft, id);
    if (old == NULL || progress_is_active(raft, old)) {
        error_set(why, old == NULL ? "there is no replica %u" : "replica %u still answers", id);
        return OUTCOME__DENIED;
    }
    struct membership changed;
    Outcome outcome = plan_removal(raft, id, &changed, why);
    if (outcome != OUTCOME__OK) return outcome;
    uint32_t new_id = changed.highest_id + 1;
    if (!check_addition(&changed, new_id, address, why)) return OUTCOME__INVALID;
    struct member *added = membership_add(&changed, new_id, address);
    added->learner = true;
    added->store_id = store_id;
    raft_change_members(raft, &changed);
    return under_way(why);
}

/* A learner gets its vote once it has caught up (4.2.1). */
static void promote_learner(struct raft *raft)
{
    if (!raft_can_change_members(raft) || !raft->members.settled ||
        membership_voter_count(&raft->members) == VOTERS_MAX)
        return;
    for (size_t i = 0; i < raft->members.count; i++) {
        const struct progress *progress = &raft->leading.progress[i];
        REQUIRE(progress->id == raft->members.members[i].id);
        if (!raft->members.members[i].learner || !progress->caught_up ||
            !progress_is_active(raft, progress))
            continue;
        struct membership changed = raft->members;
        membership_promote(&changed, progress->id);
        raft_change_members(raft, &changed);
        return;
    }
}

void membership_changes_tick(struct raft *raft)
{
    /* A leader that removes itself goes on leading until that is committed (4.2.2). */
    if (membership_find(&raft->applied_members, raft->core->self) == NULL) {
        transfer_step_down(raft);
        return;
    }
    promote_learner(raft);
}
