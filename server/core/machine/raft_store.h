/* The raft store at one replica: it takes requests, and applies the log.
 *
 * Every replica answers its own clients. It sends a write to the leader, again after each change
 * of leader, and replies when the write comes by in the log; the sessions absorb the repeats. It
 * serves a read from its own state, once it has applied the read index that the leader gave it.
 *
 *   Taking requests   raft_store.c    Applying the log           apply.c
 *   Serving reads     reads.c         The leader's own entries   upkeep.c */
#pragma once

#include "server/core/machine/machine.h"
#include "server/core/machine/sessions.h"
#include "server/core/machine/watches.h"

/* Committed entries, decoded a few at a time so that their keys can be fetched together. */
struct decoded_entries {
    uint64_t first;
    size_t count;
    const Request *requests[PREFETCH_KEYS_MAX]; /* NULL where an entry is no valid request. */
    struct arena arena;
};

/* The entry that is being applied. */
struct applying {
    struct arena arena;
    Reply reply;
    struct execution run;
};

#define REVISION_SAMPLES 8

/* What the leader asks for by itself. It is traced as a client with this id. */
struct upkeep {
    uint64_t client, term;
    uint64_t proposed, answered; /* Sequence numbers. */
    int64_t *leases;             /* By sequence, going round: the lease that it expires, or 0. */
    uint64_t compaction;         /* The sequence of the last. */
    uint64_t last_expiry_index, progressed_ms;

    uint64_t samples[REVISION_SAMPLES]; /* Of the revision, going round. */
    uint64_t sample_count, sampled_ms;
};

/* The commands that a leader keeps back for the sake of one client: see holds.c. */
struct holds {
    uint64_t term;
    uint64_t client, sequence, until_ms; /* Of the marker whose hold is on, if `client` is not 0. */
    struct list writes, markers;
    size_t size;
};

struct raft_store {
    struct core *core;
    struct raft *raft;
    struct sessions sessions;
    struct machine machine;
    struct upkeep upkeep;
    struct holds holds;
    struct watches watches;
    struct arena scratch;
    struct decoded_entries decoded;
    struct applying applying;
    uint64_t applied_term;

    struct id_map commands; /* By client and sequence. */
    struct list unsent, sent;
    struct list unsent_reads, sent_reads, confirmed_reads; /* By how far their ReadIndex has got. */
    struct list local_reads; /* They need no ReadIndex, and came when the turn's slice was spent. */
    struct list long_reads;  /* They have begun, and take more than a slice. */
    size_t long_read_count;

    /* A turn applies and reads one slice each, so that heartbeats get through a long backlog. */
    size_t apply_work, read_work;
    bool has_work; /* The last turn left some for the next. */

    /* Where `sent` and `sent_reads` went. */
    uint64_t term;
    uint32_t leader;

    /* Set by a HASH_STATE entry. The driver takes it before it applies the next entry. */
    uint64_t hash_wanted;

    /* Not 0: this release cannot apply that committed entry, and the driver must stop. */
    uint64_t unreadable_index;
};

void raft_store_init(struct raft_store *store, struct core *core, struct raft *raft);
void raft_store_free(struct raft_store *store);

/* The request is valid, and its `client` is set. It gets one reply, unless a later attempt at the
 * same operation takes its place. A watch gets many. */
void raft_store_submit(struct raft_store *store, const struct caller *caller,
                       const Request *request);

/* Whether it is a retry that an earlier attempt will answer, and so costs no new entry. */
bool raft_store_knows(const struct raft_store *store, const Request *request);

/* Applies one committed entry. False if there is none that it may before the next flush. */
bool raft_store_apply_next(struct raft_store *store);

/* At start: applies the next entry, which is committed and was read back from disk. False if it is
 * unreadable. */
bool raft_store_replay(struct raft_store *store, const struct log_entry *entry);

/* False if the cluster has gone on to entries that this release cannot apply. */
bool raft_store_check_level(const struct raft_store *store, struct error *error);

/* Passes requests to Raft, flushes it, and answers the reads that are ready. */
void raft_store_flush(struct raft_store *store);
void raft_store_tick(struct raft_store *store);
void raft_store_link_changed(struct raft_store *store, uint32_t peer);
void raft_store_peer_recovered(struct raft_store *store, uint32_t peer);

/* Of the applied state. 0 until the log has reached feature level 1. */
uint64_t raft_store_revision(const struct raft_store *store);

/* A snapshot has replaced the keyspace. */
void raft_store_reload(struct raft_store *store);
