/* The replicated state machine: what each operation of the raft store does to its keyspace.
 *
 * Every replica runs the same requests in the same order, and must end up the same. So a result
 * depends only on the request, its log index and the keyspace, never on a clock or a setting. A
 * key's version is the index of the entry that last wrote it. */
#pragma once

#include "server/core/core.h"

/* Runs a valid request at log index `position`. The reply borrows from `arena` and the keyspace.
 * Returns the work that it took: see KEY_WORK. */
size_t machine_execute(struct keyspace *keyspace, const Request *request, uint64_t position,
                       struct arena *arena, Reply *reply);
