/* A transaction as `etcdctl txn` reads one: compares, the steps for success and the steps for
 * failure, with an empty line between the three. Among steps, `txn {` and `}` enclose another. */
#pragma once

#include "client/include/lightcone.h"
#include "proto/support/arena.h"
#include "proto/support/error.h"

/* Gives one if step, which borrows from `arena` alone. An error names the line. */
bool txn_parse(struct bytes input, struct arena *arena, struct lightcone_step *step,
               struct error *error);
