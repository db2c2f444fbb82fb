/* The three register stores at one replica: abd, abd-single and quorum.
 *
 * Each key holds a value and a timestamp, and a replica keeps the value with the higher of two. A
 * timestamp is a counter and the id of the replica that chose it, packed into the `version` that
 * users see. Any replica coordinates an operation, in rounds to all voters. The stores differ only
 * in which rounds they run: see abd.c, single_writer.c and quorum.c.
 *
 * None of it needs Raft's leader. Only a new epoch does: see epochs.c. */
#pragma once

#include "proto/support/id_map.h"
#include "proto/support/list.h"
#include "server/core/raft/raft.h"

/* One pass over another voter's keys, which fetches whatever is newer there. */
struct anti_entropy_pass {
    uint32_t peer;
    bool due, running;
    bool has_skipped; /* A value that the disk had no room for. The pass then counts for nothing. */
    Store store;
    struct key after;
    uint64_t request_id, requested_ms;
    uint64_t generation, done_generation; /* In which it began, and the last finished one began. */
};

struct anti_entropy {
    struct anti_entropy_pass passes[MEMBERS_MAX];
    /* It rises for whoever needs passes that begin after now, as a new epoch does. */
    uint64_t generation, epoch_generation;
    uint64_t done_batch;         /* What the finished passes found is durable with this batch. */
    uint64_t missed_write_at_ms; /* When to fetch a write that was turned away; 0 if none was. */
    bool awaits_room;            /* One was for lack of room, and is fetched once there is some. */
};

/* At the leader: the voters that have finished anti-entropy in this epoch, and with how many. */
struct epoch_reports {
    member_set fetched_majority, fetched_all;
    uint64_t next_at_ms; /* For this replica's own. */
};

struct tombstones {
    /* The highest counter of a tombstone: now, at the last sample, and at the one before. */
    uint64_t newest[STORE_COUNT], sampled[STORE_COUNT], aged[STORE_COUNT];
    uint64_t sample_at_ms;
    uint64_t erased_through[STORE_COUNT]; /* The purge that each store's latest pass began with. */
    bool is_scanning;
    Store store; /* Of the latest pass. */
    struct key scanned_through;
};

struct registers {
    struct core *core;
    struct raft *raft;
    struct membership members; /* As applied. */
    uint64_t epoch_batch;      /* The epoch counts only once a restart cannot undo it. */
    uint64_t epoch_began_ms;

    uint64_t counter[STORE_COUNT]; /* The highest timestamp counter seen or issued. */
    /* `hard_state.timestamp_limit` as it is on disk, and the batch that stores the latest. */
    uint64_t durable_limit[STORE_COUNT], limit_batch[STORE_COUNT];

    struct id_map by_id;
    struct list operations, awaiting_sync, awaiting_turn;
    size_t read_work, answer_work; /* In this turn: for its own reads, and for other replicas'. */
    size_t repair_count;           /* Reads that have had their reply, and wait for late answers. */

    struct anti_entropy anti_entropy;
    struct epoch_reports reports;
    struct tombstones tombstones;
    struct arena scratch;
};

void registers_init(struct registers *registers, struct core *core, struct raft *raft);
void registers_free(struct registers *registers);

/* The request is valid. Every one gets one reply. */
void registers_submit(struct registers *registers, const struct caller *caller,
                      const Request *request);
/* Takes any message, and drops one that no correct replica could have sent. */
void registers_receive(struct registers *registers, uint32_t from, const RegisterMessage *message);
void registers_synced(struct registers *registers);
/* Call once a turn. It goes on with the reads that the last turn had no time for. */
void registers_flush(struct registers *registers);
bool registers_have_work(const struct registers *registers);
void registers_tick(struct registers *registers);
void registers_link_changed(struct registers *registers, uint32_t peer);
/* The peer is no longer congested, and may have dropped what it was sent. */
void registers_peer_recovered(struct registers *registers, uint32_t peer);

/* Call after Raft has applied entries. */
void registers_follow_members(struct registers *registers);

/* Starts anti-entropy with the other voters, and returns its generation. Once `registers_are_fresh`
 * says so for that, this replica holds every write acknowledged before the call. */
uint64_t registers_refresh(struct registers *registers);
bool registers_are_fresh(const struct registers *registers, uint64_t generation);

/* Whether this replica lacks a write that its disk has no room for. */
bool registers_lack_room(const struct registers *registers);
