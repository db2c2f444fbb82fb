/* Bugs planted on purpose, to show that the simulator and the auditor catch them. The product is
 * built without LIGHTCONE_PLANTED_BUGS, and then holds none of their code. */
#pragma once

/* Those of the register stores, then those of Raft, then those of its state machine. */
#define PLANTED_BUGS(X)                                                                            \
    X(NO_WRITE_BACK, "no-write-back")                                                              \
    X(QUERY_BEFORE_SYNC, "query-before-sync")                                                      \
    X(REUSED_TIMESTAMP, "reused-timestamp")                                                        \
    X(STORE_ACK_BEFORE_SYNC, "store-ack-before-sync")                                              \
    X(REGISTER_QUORUM_SHORT, "register-quorum-short")                                              \
    X(EPOCH_IGNORED, "epoch-ignored")                                                              \
    X(SETTLED_TOO_EARLY, "settled-too-early")                                                      \
    X(PURGE_TOO_EARLY, "purge-too-early")                                                          \
    X(WRITER_KEEPS_COUNTING, "writer-keeps-counting")                                              \
    X(OLD_WRITER_READ_BACK, "old-writer-read-back")                                                \
    X(APPEND_ACK_BEFORE_SYNC, "append-ack-before-sync")                                            \
    X(VOTE_NOT_STORED, "vote-not-stored")                                                          \
    X(VOTE_FOR_SHORTER_LOG, "vote-for-shorter-log")                                                \
    X(COMMIT_OLD_TERM, "commit-old-term")                                                          \
    X(COMMIT_QUORUM_SHORT, "commit-quorum-short")                                                  \
    X(READ_BEFORE_FIRST_COMMIT, "read-before-first-commit")                                        \
    X(READ_UNCONFIRMED, "read-unconfirmed")                                                        \
    X(NO_DEDUPLICATION, "no-deduplication")                                                        \
    X(TXN_IN_PART, "txn-in-part")                                                                  \
    X(SKIPPED_REVISION, "skipped-revision")                                                        \
    X(COMPARE_FIRST_KEY, "compare-first-key")                                                      \
    X(RANGE_MISSES_KEY, "range-misses-key")                                                        \
    X(WRONG_PAST_READ, "wrong-past-read")                                                          \
    X(REVOKE_LEAVES_KEY, "revoke-leaves-key")                                                      \
    X(PUT_KEEPS_LEASE, "put-keeps-lease")                                                          \
    X(DEPOSED_EXPIRY, "deposed-expiry")                                                            \
    X(LOST_EVENT, "lost-event")                                                                    \
    X(REPEATED_EVENT, "repeated-event")                                                            \
    X(REORDERED_EVENTS, "reordered-events")                                                        \
    X(EARLY_PROGRESS, "early-progress")                                                            \
    X(WATCH_SKIPS_COMPACTED, "watch-skips-compacted")                                              \
    X(IMPORT_RESETS_COUNT, "import-resets-count")                                                  \
    X(IMPORT_LEFT_OPEN, "import-left-open")

enum planted_bug {
    BUG_NONE,
#define X(id, name) BUG_##id,
    PLANTED_BUGS(X)
#undef X
        BUG_COUNT
};

#ifdef LIGHTCONE_PLANTED_BUGS
extern enum planted_bug planted_bug; /* The test program defines it. */
#define PLANTED(id) (planted_bug == BUG_##id)
#else
#define PLANTED(id) 0
#endif
