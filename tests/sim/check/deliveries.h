/* What a watch's callback sees must be exactly the committed changes in its range, in order, over
 * all the connections that carry it. */
#pragma once

#include "tests/sim/world/world.h"

/* Fails the world if the reply is wrong, and moves the watch on. */
void deliveries_verify(struct stream *watch, const Reply *reply);

/* Whether every open watch whose client knows a member has had all its changes. */
bool deliveries_are_complete(struct world *world, struct error *why);
