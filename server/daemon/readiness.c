#include "server/daemon/readiness.h"

#include "server/node/inspect.h"
#include "server/node/service.h"

#include <inttypes.h>

/* How far behind a replica may be and still be ready. */
#define LAG_ELECTIONS_MAX 4

void readiness_tick(struct readiness *readiness, struct node *node)
{
    struct node_status status = node_status(node);
    if (status.leader == 0 || status.last_applied < readiness->goal) return;
    struct node_parts parts = node_inspect(node);
    readiness->current_ms = readiness->goal_set_ms;
    readiness->goal = max_u64(peers_highest_commit(parts.peers), 1);
    readiness->goal_set_ms = runtime_now_ms(parts.runtime);
}

bool readiness_check(const struct readiness *readiness, struct node *node, struct error *why)
{
    struct node_status status = node_status(node);
    struct node_parts parts = node_inspect(node);
    if (!status.is_formed) {
        node_describe_wait(node, why);
        return false;
    }
    if (node_is_retiring(node)) return error_set(why, "the replica is stopping");
    for (enum disk_work work = 0; work < WORK_COUNT; work++) {
        if (parts.runtime->disk_watch.hangs[work])
            return error_set(why, "%s hangs", disk_work_words(work));
    }
    if (status.leader == 0) return error_set(why, NO_LEADER_MESSAGE);
    uint64_t lag_ms = runtime_now_ms(parts.runtime) - readiness->current_ms;
    return (readiness->current_ms != 0 &&
            lag_ms < runtime_elections_ms(parts.runtime, LAG_ELECTIONS_MAX)) ||
           error_set(why, "catching up: %" PRIu64 " of %" PRIu64 " entries are applied",
                     status.last_applied, peers_highest_commit(parts.peers));
}
