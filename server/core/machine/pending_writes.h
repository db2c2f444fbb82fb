/* Finding a large write among the entries that are in the log and not yet applied. Sessions would
 * absorb a second copy, but only after it had crossed every link again. */
#pragma once

#include "server/core/raft/raft.h"

/* Whether the present leader's log is known to have it, so that it commits if that leader stays. */
bool pending_writes_include(const struct raft *raft, uint64_t client, uint64_t sequence);

/* The same for a command that `from` has forwarded, if it is large and may be a second copy. */
bool pending_writes_include_forward(const struct raft *raft, uint32_t from, struct bytes command);

/* For `raft->needs_space`. */
bool command_needs_space(struct bytes command);
