/* Raft consensus on a log of opaque entries. Sections and figures are those of Ongaro's
 * dissertation, "Consensus: Bridging Theory and Practice". Figure 3.1 is its summary.
 *
 * The caller feeds in messages, ticks and syncs, calls `raft_flush` once it has no more for now,
 * and reads the results from the fields: entries through `commit_index` are its to apply.
 *
 *   RequestVote, PreVote   election.c       AppendEntries   replication.c, follower.c
 *   InstallSnapshot        snapshot.c       TimeoutNow      transfer.c
 *   ReadIndex, leases      read_index.c     Configurations  membership_changes.c
 *   Rolled-back disks      history.c        Mixed releases  feature_level.c
 *
 * The hard state (currentTerm, votedFor) is in `core->hard_state`. */
#pragma once

#include "server/core/membership.h"
#include "server/core/raft/log.h"

#define INFLIGHT_MESSAGES_MAX 128
#define PENDING_READS_MAX 32
#define READ_FLOOR_UNKNOWN UINT64_MAX

#define NO_LEADER_MESSAGE "no leader: a majority of replicas must be up"

enum raft_role { RAFT_FOLLOWER, RAFT_PRE_CANDIDATE, RAFT_CANDIDATE, RAFT_LEADER };

/* A leader's view of one member, itself included. */
struct progress {
    uint32_t id;
    uint64_t match_index; /* matchIndex: its log is synced, and equal to ours, through here. */
    uint64_t next_index;  /* nextIndex: the first entry not yet sent. Above `match_index`. */
    bool probing; /* Where the logs part is unknown, so AppendEntries goes without entries. */
    bool probe_due;
    uint64_t heard_ms;
    uint64_t round;                  /* The latest heartbeat round that it echoed. */
    uint64_t round_rank, match_rank; /* Of two that are level, the quicker has the lower. */
    uint64_t commit_sent, commit_wanted;
    bool caught_up;

    struct inflight {
        uint64_t last;
        size_t size;
    } inflight[INFLIGHT_MESSAGES_MAX];
    size_t inflight_first, inflight_count, inflight_size;

    /* Its ReadIndex requests, each waiting for a round. A later id covers all earlier ones. */
    struct pending_read {
        uint64_t read_id, round;
        uint64_t floor; /* The leader's `read_floor` at the first flush that knew it. */
    } reads[PENDING_READS_MAX];
    size_t read_count;
};

struct leadership {
    struct progress progress[MEMBERS_MAX]; /* In the order of `members`. */
    size_t progress_count;
    uint64_t first_index; /* Of the entry that opened the term. */
    uint64_t round;       /* Of heartbeats: the latest that has begun. */
    /* The caller's to set before a flush: the reads that have come must see this entry. With
     * READ_FLOOR_UNKNOWN they wait until it is known, and lowering it lets them go. */
    uint64_t read_floor;
    uint64_t last_rank;
    uint64_t round_at_tick, broadcast_round;
    bool round_wanted;      /* Of everybody. */
    bool read_round_wanted; /* Of the quickest majority only. */
    bool entries_wanted;    /* By everybody, and not only by the majority that is ahead. */
    uint64_t heartbeat_at_ms;
    uint64_t commit_at_heartbeat;
    uint32_t successor; /* Of a transfer under way. */
    uint64_t transfer_ends_ms;
    bool timeout_now_sent;
    bool lease_void;
};

struct raft {
    struct core *core;
    struct raft_log log;
    enum raft_role role;
    uint32_t leader; /* 0 if none is known. */

    struct membership members;         /* The latest in the log, which is in force (4.1). */
    struct membership applied_members; /* Committed. */

    /* last_applied <= commit_index <= log.last. A majority may commit an entry before this replica
     * has synced it, so `synced_index` is bound only by the log. */
    uint64_t synced_index, commit_index, last_applied;
    uint64_t led_through; /* The highest index that this replica committed as a leader. */
    uint64_t vote_batch;  /* No message leaves before the term and vote are durable. */

    /* Reads with an id up to `confirmed_read_id` may run once `read_index` is applied. */
    uint64_t confirmed_read_id, read_index;

    uint64_t election_at_ms, request_votes_at_ms;
    uint64_t timer_checked_ms;
    member_set votes;
    /* Voters whose PreVote showed a log behind ours, since the leader was last heard. */
    member_set stale_candidates;
    bool retiring; /* About to stop: it starts no election. */

    /* As a follower. */
    uint64_t leader_heard_ms;
    uint64_t matched;      /* The log equals this leader's through here. */
    uint64_t acknowledged; /* The leader has been told that it is synced through here. */
    bool shares_history;   /* The leader has shown that, since this link to it came up. */
    /* Not 0: the leader's history differs from this replica's there, and the driver must stop. */
    uint64_t contradicted_index;
    uint64_t leader_round;
    bool reply_due, reply_is_for_reads;
    /* The entry that the disk last had no room for. */
    struct refused_entry {
        uint64_t term; /* Of the leader that sent it. */
        uint64_t index;
        size_t size;
    } refused;
    uint64_t refused_snapshot; /* The index of the snapshot that it last had no room for. */
    uint64_t leader_commit;    /* As last heard. */
    /* A snapshot is replacing the log, so no entry may be added or applied. */
    bool installing_snapshot;
    /* The caller has applied a part of the next entry, so its state is that of no index. */
    bool is_mid_entry;

    /* Optional: whether a leader should append a command that was forwarded to it. */
    bool (*takes_forward)(void *owner, uint32_t from, struct bytes command);
    void *owner;
    /* Optional: whether a command may make the state grow. Only such a one waits for disk space. */
    bool (*needs_space)(struct bytes command);

    struct leadership leading;
    bool loading;
    struct arena scratch;
};

/* Takes over `log`, all of which is durable, with the state applied through `applied`. Later
 * entries that are on disk only are committed, and the caller applies them, then starts it. */
void raft_init(struct raft *raft, struct core *core, struct raft_log *log, uint64_t applied,
               const struct membership *members);
void raft_start(struct raft *raft);
void raft_free(struct raft *raft);

/* Takes any message, and drops one that no correct replica could have sent. Returns true for
 * InstallSnapshot or its reply in the current term, which is the caller's to handle. */
bool raft_receive(struct raft *raft, uint32_t from, const RaftMessage *message);
void raft_tick(struct raft *raft);
void raft_synced(struct raft *raft);
void raft_link_changed(struct raft *raft, uint32_t peer);
/* The peer is no longer congested, and may have dropped what it was sent. */
void raft_peer_recovered(struct raft *raft, uint32_t peer);
/* Bytes are moving between this replica and `peer`, and heartbeats or their answers may be queued
 * behind them. These keep timeouts from firing, and confirm no round. `its_leader` is the leader
 * that the peer last named. */
void raft_bytes_arrived(struct raft *raft, uint32_t peer, uint32_t its_leader);
void raft_bytes_delivered(struct raft *raft, uint32_t peer);
void raft_entries_loaded(struct raft *raft, uint64_t first, const struct log_entry *entries,
                         size_t count);
void raft_flush(struct raft *raft);

/* Fills in the term, and holds the message back until that is durable. */
void raft_send(struct raft *raft, uint32_t to, RaftMessage *message);

/* Whether `raft_propose` would reach a leader now. */
bool raft_can_propose(const struct raft *raft);

/* Whether this follower's disk has no room for the leader's next entry. */
bool raft_lacks_room(const struct raft *raft);
/* Whether the others have gone on without it for that reason, or a snapshot did not fit. */
bool raft_is_left_behind(const struct raft *raft);

/* Appends the commands, or forwards them to the leader, which may lose them. */
void raft_propose(struct raft *raft, const struct bytes *commands, size_t count);

/* For a leader that can propose. */
void raft_propose_entry(struct raft *raft, EntryKind kind, struct bytes data);

/* The caller has applied the entry at `last_applied` + 1. */
void raft_entry_applied(struct raft *raft, const struct log_entry *entry);

/* ReadIndex (6.4). Each id is higher than the last. False if no leader is in reach. */
bool raft_request_read_index(struct raft *raft, uint64_t read_id);

/* Whether no other leader can exist yet, if clocks run at about the same rate (6.4.1). */
bool raft_holds_lease(const struct raft *raft);

/* InstallSnapshot (5.1). */
bool raft_needs_snapshot(const struct raft *raft, uint32_t peer);
/* For the first chunk. They last until the next call on `raft` but `raft_send`. */
void raft_attach_term_runs(struct raft *raft, RaftMessage *message);
/* True for any committed index, whatever the term: every later leader has the same entry there. */
bool raft_has_entry(const struct raft *raft, uint64_t index, uint64_t term);
/* If a follower's log has the committed entry that a snapshot ends with, it needs no snapshot. */
bool raft_adopt_entry(struct raft *raft, uint64_t index, uint64_t term);
/* The state is now that of a snapshot, which ends with an entry that the log did not have. */
void raft_restore(struct raft *raft, uint64_t index, uint64_t term,
                  const struct membership *members);

/* The highest index that every active follower has. */
uint64_t raft_replicated_through(const struct raft *raft);

/* A leader's changes. They answer like an AdminRequest, with the cause in `why` unless OK. */
Outcome raft_add_member(struct raft *raft, uint32_t id, const char *address, struct error *why);
Outcome raft_remove_member(struct raft *raft, uint32_t id, struct error *why);
/* Removes a member that does not answer, and in the same entry adds a learner with the next id. */
Outcome raft_replace_member(struct raft *raft, uint32_t id, const char *address, uint64_t store_id,
                            struct error *why);
Outcome raft_transfer(struct raft *raft, uint32_t to, struct error *why);

/* Records the store id of an added member that has turned up, if this replica leads. */
void raft_bind_member(struct raft *raft, uint32_t id, uint64_t store_id);

bool raft_can_change_members(const struct raft *raft);
void raft_change_members(struct raft *raft, const struct membership *members);

/* OK if the cluster's level offers it. Otherwise INVALID if a member is known to be too old, and
 * UNAVAILABLE if the level may be about to rise. */
Outcome raft_check_feature(const struct raft *raft, struct feature feature, struct error *why);

/* The active voter with the longest log, or 0. */
uint32_t raft_best_successor(const struct raft *raft);
