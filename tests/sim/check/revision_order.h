/* The check in global time for transactions and ranges, whose keys the search by values leaves out.
 * Revisions give the order, so there is nothing to search for. */
#pragma once

#include "tests/sim/check/global_time.h"

/* An operation that begins after another has returned has no lower revision, and a higher one if it
 * changes anything; reads that are not in `reads` are excused from that. What a transaction says
 * that it wrote and read is in the committed changes, at its revision. */
bool follows_revisions(const struct world *world, consistency_set reads, struct error *why);
