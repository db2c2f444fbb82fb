/* A lock whose holder's time slows to a hundredth. Its lease runs out at the replicas and another
 * client takes the lock and writes, while by the holder's own clock the lease is good. Then the
 * holder writes too. The stage's `remark` says what came of that. */
#pragma once

#include "tests/sim/script/stage.h"

#define LOCK_OVERLAPS "both holders wrote"
#define LOCK_FENCES "the stale write is refused"

struct stage schedule_bare_lock(uint32_t replica_count);

/* Each write is on condition that the lock's key still has the revision at which it was taken. */
struct stage schedule_fenced_lock(uint32_t replica_count);
