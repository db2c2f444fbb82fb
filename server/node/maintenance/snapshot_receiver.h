/* The follower's side of InstallSnapshot (Raft dissertation, 5.1). It stages the chunks beside
 * its state, and one checkpoint then switches over. So a crash at any point leaves the old state or
 * the new. One that lacks the room for both says how much it needs, and goes on as it is. */
#pragma once

#include "server/node/persistence/persistence.h"

struct snapshot_receiver;

enum snapshot_stage {
    SNAPSHOT_NONE,
    SNAPSHOT_STAGING,
    SNAPSHOT_STAGED, /* It is whole, and waits for its turn to be a checkpoint. */
    SNAPSHOT_INSTALLING,
};

struct snapshot_receiver *snapshot_receiver_open(struct runtime *runtime, struct cores *cores,
                                                 struct persistence *persistence);
void snapshot_receiver_close(struct snapshot_receiver *receiver);

void snapshot_receiver_receive(struct snapshot_receiver *receiver, uint32_t from,
                               const RaftMessage *message);

/* Gives up a transfer that has stopped, and with it the space that it took. */
void snapshot_receiver_tick(struct snapshot_receiver *receiver);

enum snapshot_stage snapshot_receiver_stage(const struct snapshot_receiver *receiver);

/* Of the last entry that the snapshot holds, unless the stage is SNAPSHOT_NONE. */
uint64_t snapshot_receiver_index(const struct snapshot_receiver *receiver);

/* Makes the staged snapshot the next checkpoint. False if it is no longer needed. */
bool snapshot_receiver_install(struct snapshot_receiver *receiver);

/* A checkpoint has been committed, which may be that one. */
void snapshot_receiver_checkpointed(struct snapshot_receiver *receiver);
