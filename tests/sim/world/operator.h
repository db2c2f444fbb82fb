/* The operator, who asks the leader for changes. */
#pragma once

#include "tests/sim/world/world.h"

/* Asks once, and answers as an AdminReply does. With no leader that is UNAVAILABLE. */
Outcome operator_ask(struct world *world, AdminAction action, uint32_t id);
