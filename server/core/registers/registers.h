/* The three register stores at one replica: abd, abd-single and quorum.
 *
 * They share everything but their rules for when an operation is done. Each key holds a value and a
 * version, and a replica keeps the higher of two. Any replica coordinates an operation, in rounds
 * to all voters. None of it needs Raft's leader: only changes of membership and purges do. */
#pragma once

#include "proto/support/id_map.h"
#include "proto/support/list.h"
#include "server/core/raft/raft.h"

/* A pass over another voter's keys that fetches whatever is newer there. */
struct sweep {
    uint32_t peer;
    bool due, running;
    Store store;
    struct key after;
    uint64_t request_id, asked_ms;
    uint64_t generation, done_generation; /* `registers.generation` when it began. */
};

struct upkeep {
    member_set swept_majority, swept_all; /* At the leader: who has reported, in this epoch. */
    uint64_t report_at_ms, sample_at_ms;
    uint64_t newest_tombstone[STORE_COUNT], sampled[STORE_COUNT], aged[STORE_COUNT];
    Store cleaning; /* The store whose dead tombstones are being removed; STORE_COUNT if none. */
    struct key cleaned_through;
};

struct registers {
    struct core *core;
    struct raft *raft;
    struct membership members; /* As applied. */
    uint64_t epoch_batch;      /* The epoch counts only once a restart cannot undo it. */
    uint64_t epoch_began_ms;

    uint64_t counter[STORE_COUNT]; /* The highest tag counter seen or issued. */
    uint64_t durable_limit[STORE_COUNT], limit_batch[STORE_COUNT];

    struct id_map by_id;
    struct list operations, awaiting_sync;

    struct sweep sweeps[MEMBERS_MAX];
    uint64_t generation, epoch_generation;
    uint64_t swept_batch;
    uint64_t resweep_at_ms; /* 0 unless a write was turned away. */
    struct upkeep upkeep;
    struct arena scratch;
};

void registers_init(struct registers *registers, struct core *core, struct raft *raft);
void registers_free(struct registers *registers);

/* The request is valid. Every one gets one reply. */
void registers_submit(struct registers *registers, const struct caller *caller,
                      const Request *request);
void registers_receive(struct registers *registers, uint32_t from, const RegisterMessage *message);
void registers_synced(struct registers *registers);
void registers_tick(struct registers *registers);
void registers_link_changed(struct registers *registers, uint32_t peer);

/* Call after Raft has applied entries. */
void registers_follow_members(struct registers *registers);

/* Fetches from the other voters. Once `registers_are_fresh` says so for the ticket, this replica
 * holds every write acknowledged before the call. */
uint64_t registers_refresh(struct registers *registers);
bool registers_are_fresh(const struct registers *registers, uint64_t ticket);
