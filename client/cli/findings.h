/* What the replicas' statuses say about the cluster, in sentences that name the cause and the next
 * step. `status` and `health` share them. No I/O. */
#pragma once

#include "client/include/lightcone.h"
#include "proto/support/buffer.h"

#define TRACE_LOSS_RECENT_MS (10 * 60 * 1000)
#define TRACE_BACKLOG_AGE_MAX_MS (30 * 1000)

/* A later one outweighs an earlier one. */
enum health { HEALTH_OK, HEALTH_UNCHECKED, HEALTH_FAILING };

/* All zeroes is well, with nothing said. The text may quote replicas: make it printable. */
struct finding {
    enum health health;
    struct buffer text;
};

void finding_add(struct finding *finding, enum health health, const char *format, ...)
    PRINTF_LIKE(3, 4);

/* Each adds what is wrong, if anything. The first is for a cluster of which some replica answered.
 */
void findings_of_quorum(struct finding *finding, const struct lightcone_cluster *cluster);
void findings_of_missing(struct finding *finding, const struct lightcone_cluster *cluster);
void findings_of_space(struct finding *finding, const struct lightcone_cluster *cluster);
void findings_of_differences(struct finding *finding, const struct lightcone_cluster *cluster);

/* Each also says what it could not check, or that all is well. */
void findings_of_disks(struct finding *finding, const struct lightcone_cluster *cluster);
void findings_of_trace(struct finding *finding, const struct lightcone_cluster *cluster);
void findings_of_agreement(struct finding *finding, const struct lightcone_cluster *cluster);

static inline bool replica_is_missing(const struct lightcone_replica *replica)
{
    return replica->member && !replica->reachable;
}
