/* Counts of the paths taken, for metrics and for the simulator's coverage. */
#pragma once

#define STATS(X)                                                                                   \
    X(ELECTION, "elections", "Elections that this replica started")                                \
    X(QUORUM_LOST, "quorum_losses", "Times that it stopped leading for want of a quorum")          \
    X(LEADER_TRANSFER, "leader_transfers", "Times that it handed over leadership")                 \
    X(LOG_TRUNCATION, "log_truncations", "Uncommitted tails that a new leader replaced")           \
    X(LOG_LOAD, "log_loads", "Reads of the log on disk for a lagging follower")                    \
    X(LOG_COMPACTION, "log_compactions", "Log segments removed")                                   \
    X(LOG_TAIL_REWRITE, "log_tail_rewrites", "Times that unapplied entries were written again")    \
    X(TORN_TAIL, "torn_tails", "Unfinished log writes dropped at start")                           \
    X(CHECKPOINT, "checkpoints", "Commits of applied changes to the database")                     \
    X(SNAPSHOT_SENT, "snapshots_sent", "Snapshots that it began to send")                          \
    X(SNAPSHOT_INSTALLED, "snapshots_installed", "Snapshots installed")                            \
    X(MEMBERSHIP_CHANGE, "membership_changes", "Changes of voters applied")                        \
    X(FORWARD_REPEATED, "forwards_repeated", "Writes sent to a leader again")                      \
    X(RETRY_DEDUPLICATED, "retries_deduplicated", "Repeated writes that a session absorbed")       \
    X(SESSION_EXPIRED, "sessions_expired", "Client sessions dropped to make room")                 \
    X(LEASE_READ, "lease_reads", "Reads answered on the leader's lease alone")                     \
    X(LEASE_EXPIRY, "lease_expiries", "Expiries of leases that it proposed as the leader")         \
    X(HISTORY_COMPACTION, "history_compactions", "Compactions that it proposed as the leader")     \
    X(WATCH_EVENT, "watch_events", "Events delivered to watchers")                                 \
    X(WATCHER_BEHIND, "watchers_fell_behind", "Times that a watcher had to catch up from history") \
    X(ONE_ROUND_READ, "abd_one_round_reads", "ABD reads that took one round")                      \
    X(TWO_ROUND_READ, "abd_two_round_reads", "ABD reads that took two rounds")                     \
    X(WRITE_BACK, "abd_write_backs", "ABD reads whose quorum disagreed")                           \
    X(READ_REPAIR, "read_repairs", "Stale replicas that a quorum read repaired")                   \
    X(ANTI_ENTROPY_FETCH, "registers_swept", "Register values fetched in the background")          \
    X(TOMBSTONE_PURGED, "tombstones_purged", "Tombstones removed")                                 \
    X(COMPARISON, "state_comparisons", "Comparisons of its raft store with another replica's")     \
    X(DISK_FULL, "disk_full_refusals", "Writes refused because a disk is full")                    \
    X(BUSY, "busy_refusals", "Requests refused because of overload")

enum core_stat {
#define X(id, name, help) STAT_##id,
    STATS(X)
#undef X
        STAT_COUNT
};
