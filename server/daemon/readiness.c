#include "server/daemon/readiness.h"

#include "server/node/internal.h"

#include <inttypes.h>

/* How far behind a replica may be and still be ready, in election timeouts. */
#define LAG_PATIENCE 4

void readiness_tick(struct readiness *readiness, const struct node *node)
{
    if (!node->is_formed || node->raft.leader == 0 || node->raft.last_applied < readiness->goal)
        return;
    readiness->current_ms = readiness->goal_set_ms;
    readiness->goal = max_u64(node_highest_commit(node), 1);
    readiness->goal_set_ms = node->core.now_ms;
}

bool readiness_check(const struct readiness *readiness, const struct node *node, struct error *why)
{
    if (!node->is_formed) {
        formation_describe_wait(node, why);
        return false;
    }
    if (node->is_retiring) return error_set(why, "the replica is stopping");
    if (node->core.disk_stalled) return error_set(why, "a sync of the log hangs");
    if (node->raft.leader == 0) return error_set(why, NO_LEADER_MESSAGE);
    uint64_t patience_ms = LAG_PATIENCE * node->config.core.election_timeout_ms;
    return (readiness->current_ms != 0 &&
            node->core.now_ms - readiness->current_ms < patience_ms) ||
           error_set(why, "catching up: %" PRIu64 " of %" PRIu64 " entries are applied",
                     node->raft.last_applied, node_highest_commit(node));
}
