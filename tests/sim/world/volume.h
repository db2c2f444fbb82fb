/* What an operator can do to a replica's volume behind its back. */
#pragma once

#include "tests/sim/world/replica.h"

struct volume {
    struct memory_disk disk;
};

/* Of one instant, as a snapshot of the block device is. The replica may be running. */
void volume_copy(struct volume *copy, struct replica *replica);
void volume_free(struct volume *copy);

/* The replica is down for both, and loses its spool. */
void volume_roll_back(struct replica *replica, struct volume *copy);
void volume_wipe(struct replica *replica);
