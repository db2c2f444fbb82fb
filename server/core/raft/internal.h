/* What Raft's own files share. */
#pragma once

#include "server/core/planted.h"
#include "server/core/raft/raft.h"

enum measure { BY_ROUND, BY_MATCH };

static inline uint64_t raft_term(const struct raft *raft)
{
    return raft->core->hard_state.term;
}

/* After hearing from a leader a replica votes for no other for this long, whatever else happens. */
static inline uint64_t raft_lease_ms(const struct raft *raft)
{
    return raft->core->settings.election_timeout_ms * 3 / 10;
}

static inline RaftMessage raft_message(RaftKind kind)
{
    RaftMessage message = RAFT_MESSAGE__INIT;
    message.kind = kind;
    return message;
}

static inline bool raft_command_needs_space(const struct raft *raft, struct bytes command)
{
    return raft->needs_space != NULL && raft->needs_space(command);
}

/* What holds between any two calls into Raft. */
static inline void raft_check_indexes(const struct raft *raft)
{
    REQUIRE(raft->log.base <= raft->last_applied);
    REQUIRE(raft->last_applied <= raft->commit_index);
    REQUIRE(raft->commit_index <= raft->log.last);
    REQUIRE(raft->synced_index <= raft->log.last);
    REQUIRE(raft->matched <= raft->log.last);
}

/* validation.c */
bool raft_message_is_valid(const RaftMessage *message);

/* raft.c */
/* Replaces `members` with `found`, if that comes after it. */
void raft_adopt_members(struct membership *members, const struct membership *found);
void raft_become_follower(struct raft *raft, uint64_t term, uint32_t leader);
void raft_save_term_and_vote(struct raft *raft, uint64_t term, uint32_t voted_for);
void raft_append(struct raft *raft, const struct log_entry *entry);
void raft_truncate(struct raft *raft, uint64_t new_last);
void raft_commit(struct raft *raft, uint64_t index);
void raft_attach_entries(struct raft *raft, RaftMessage *message, size_t capacity);
void raft_attach_entry(RaftMessage *message, const struct log_entry *entry);

/* election.c */
void election_reset_timer(struct raft *raft);
void election_shorten_timeout(struct raft *raft);
void election_tick(struct raft *raft);
void election_start(struct raft *raft, bool is_transfer);
bool election_has_live_leader(const struct raft *raft);
void election_receive_request_vote(struct raft *raft, uint32_t from, const RaftMessage *message);
void election_receive_vote(struct raft *raft, uint32_t from, const RaftMessage *message);

/* follower.c */
void follower_receive_append_entries(struct raft *raft, const RaftMessage *message);
void follower_flush(struct raft *raft);

/* history.c. Both return false, and set `contradicted_index`, where the leader's log cannot have
 * come from the same history as this one. */
bool history_agrees(struct raft *raft, const RaftMessage *append_entries);
bool history_agrees_with_snapshot(struct raft *raft, const RaftMessage *install_snapshot);
/* The leader, or the process behind its address, may have changed. */
void history_doubt(struct raft *raft);

/* leader.c */
void raft_become_leader(struct raft *raft);
void leader_track_members(struct raft *raft);
struct progress *leader_progress(const struct raft *raft, uint32_t id);
/* Whether it is linked, and has answered within an election timeout. */
bool progress_is_active(const struct raft *raft, const struct progress *progress);
/* The highest of `values`, one for each member, that `quorum` voters have reached. */
uint64_t leader_quorum_value(const struct raft *raft, const uint64_t *values, size_t quorum);
/* For each member, this one too: the last round that it echoed, or how far its log is synced. */
void leader_list_values(const struct raft *raft, enum measure measure, uint64_t *values);
/* The majority of linked voters that are furthest; of two that are level, the one there first. */
member_set leader_fastest_majority(const struct raft *raft, enum measure measure);
void leader_advance_commit(struct raft *raft);
void leader_receive_forward(struct raft *raft, struct progress *progress,
                            const RaftMessage *message);

void leader_tick(struct raft *raft);

/* replication.c */
void replication_probe(struct progress *progress);
void replication_receive_reply(struct raft *raft, struct progress *progress,
                               const RaftMessage *message);
void replication_flush(struct raft *raft);

/* read_index.c */
/* Returns the members to ask: none if no round is wanted. */
member_set read_index_begin_round(struct raft *raft);
void read_index_tick(struct raft *raft);
void read_index_enqueue(struct raft *raft, struct progress *progress, uint64_t read_id);
void read_index_release(struct raft *raft);
void read_index_receive_reply(struct raft *raft, const RaftMessage *message);

/* membership_changes.c */
/* Appends the entry, with `nonce` in it. */
void membership_changes_propose(struct raft *raft, const struct membership *members,
                                uint64_t nonce);
void membership_changes_tick(struct raft *raft);

/* feature_level.c */
/* Whether every member knows a higher level. If so, `raised` is for the next entry of the log. */
bool feature_level_plan_rise(const struct raft *raft, struct membership *raised);
void feature_level_tick(struct raft *raft);

/* transfer.c */
void transfer_continue(struct raft *raft);
void transfer_tick(struct raft *raft);
/* Stops leading at once, and sends TimeoutNow to the best successor. */
void transfer_step_down(struct raft *raft);
