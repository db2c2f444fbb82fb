/* Runs that random faults seldom find, each of which settles a row of the table of theorems. */
#pragma once

#include "tests/sim/script/stage.h"

/* Schedule B, for five replicas or more: each reads, and hears of every reader but the next. */
struct stage schedule_ring(uint32_t replica_count, enum abd_reads abd_reads, unsigned key_count);

/* The same ring among three readers that are no voters, around three replicas. */
struct stage schedule_outside_readers(uint32_t replica_count);

/* A write reaches two replicas of five. One reader finds it, and then another does not. */
struct stage schedule_new_then_old(uint32_t replica_count);

/* A write of unknown fate has the later timestamp, and hides its own writer's next write. */
struct stage schedule_unknown_write(uint32_t replica_count);

/* The leader is cut off, and its time slows to a hundredth. Then a write is made elsewhere, and
 * after it `read` is sent to that leader. */
struct stage schedule_dilation(uint32_t replica_count, const char *store, const char *read);
