/* The part of the workload that needs revisions: transactions, compactions, leases and watches. */
#pragma once

#include "tests/sim/random/workload.h"

/* Returns a request for the client to submit, or NULL if it did something about a stream. */
Request *features_take_turn(struct workload *workload, struct sim_client *client);

/* The clients stop renewing their leases. Their watches go on. */
void features_end(struct world *world);
