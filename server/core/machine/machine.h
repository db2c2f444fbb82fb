/* What each operation of the raft store does to its keyspace. */
#pragma once

#include "server/core/core.h"

/* Runs a valid request at log index `position`. The reply borrows from `arena` and the keyspace. */
void machine_execute(struct keyspace *keyspace, const Request *request, uint64_t position,
                     struct arena *arena, Reply *reply);
