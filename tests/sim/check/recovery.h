/* The end of every run: with all faults mended, the cluster must serve and come to agree. */
#pragma once

#include "tests/sim/world/world.h"

typedef unsigned store_set;
#define STORE_BIT(store) (1U << (store))
#define ALL_STORES (STORE_BIT(STORE_COUNT) - 1)

/* Mends the network, the disks and the clocks, and starts every member. */
void mend_everything(struct world *world);

/* Returns whether `is_met` came to hold in time, and otherwise fails the world. A member that was
 * still stopping is started again. */
bool demand_progress(struct world *world, bool (*is_met)(struct world *, void *, struct error *),
                     void *context);

/* Waits for the replicas to catch up, has `reader` read these keys of these stores, and `writer`,
 * unless NULL, write to each. Then leases must expire, watches catch up and the replicas be
 * equal. Taking too long fails the world. */
void demand_recovery(struct world *world, struct sim_client *reader, struct sim_client *writer,
                     store_set stores, unsigned key_count);

/* Lets the clients hand over their events, so that the traces are complete. */
void close_clients(struct world *world);
