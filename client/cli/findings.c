#include "client/cli/findings.h"

#include <inttypes.h>
#include <stdarg.h>

void finding_add(struct finding *finding, enum health health, const char *format, ...)
{
    if (health > finding->health) finding->health = health;
    if (finding->text.size > 0) buffer_put_u8(&finding->text, ' ');
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&finding->text, format, arguments);
    va_end(arguments);
}

typedef bool replica_test(const struct lightcone_replica *replica);

static size_t count_where(const struct lightcone_cluster *cluster, replica_test *test)
{
    size_t count = 0;
    for (size_t i = 0; i < cluster->replica_count; i++) count += test(cluster->replicas[i]);
    return count;
}

/* Adds `before`, "replica 2" or "replicas 1, 2 and 3", and `after`, if any passes the test. Returns
 * the first that does, or NULL. */
static const struct lightcone_replica *add_where(struct finding *finding, enum health health,
                                                 const struct lightcone_cluster *cluster,
                                                 replica_test *test, const char *before,
                                                 const char *after)
{
    size_t left = count_where(cluster, test);
    if (left == 0) return NULL;
    finding_add(finding, health, "%s replica%s ", before, left > 1 ? "s" : "");
    const struct lightcone_replica *first = NULL;
    for (size_t i = 0; i < cluster->replica_count; i++) {
        const struct lightcone_replica *replica = cluster->replicas[i];
        if (!test(replica)) continue;
        if (first == NULL) first = replica;
        left--;
        buffer_printf(&finding->text, "%" PRIu32 "%s", replica->id,
                      left > 1    ? ", "
                      : left == 1 ? " and "
                                  : after);
    }
    return first;
}

static bool is_voter(const struct lightcone_replica *replica)
{
    return replica->member && !replica->learner;
}

static bool is_answering_voter(const struct lightcone_replica *replica)
{
    return is_voter(replica) && replica->reachable;
}

void findings_of_quorum(struct finding *finding, const struct lightcone_cluster *cluster)
{
    size_t voters = count_where(cluster, is_voter);
    size_t answering = count_where(cluster, is_answering_voter);
    if (cluster->has_quorum && answering > voters / 2) return;
    if (cluster->has_quorum) {
        finding_add(finding, HEALTH_FAILING,
                    "There may be no quorum: %zu of %zu voters answer%s here, though a leader was "
                    "connected to a majority when asked.",
                    answering, voters, answering == 1 ? "s" : "");
    } else if (answering > voters / 2) {
        finding_add(finding, HEALTH_FAILING,
                    "There is no quorum: %zu of %zu voters answer, but none leads a majority. If "
                    "that lasts, check that they can reach each other.",
                    answering, voters);
    } else {
        finding_add(finding, HEALTH_FAILING,
                    "There is no quorum: %zu of %zu voters answer%s, and it takes %zu.", answering,
                    voters, answering == 1 ? "s" : "", voters / 2 + 1);
    }
}

void findings_of_missing(struct finding *finding, const struct lightcone_cluster *cluster)
{
    add_where(finding, HEALTH_FAILING, cluster, replica_is_missing, "Missing:",
              cluster->has_quorum
                  ? ". Start what is down, check its address, or replace it."
                  : ". Start what is down, or restore from a backup if its data is lost.");
}

static bool lists(const struct lightcone_replica *replica, uint32_t id)
{
    for (size_t i = 0; i < replica->diverged_count; i++) {
        if (replica->diverged[i] == id) return true;
    }
    return false;
}

/* Both sides of a difference may report it. */
static bool was_reported(const struct lightcone_cluster *cluster, size_t by, uint32_t other)
{
    for (size_t i = 0; i < by; i++) {
        const struct lightcone_replica *earlier = cluster->replicas[i];
        if (earlier->id == other && lists(earlier, cluster->replicas[by]->id)) return true;
    }
    return false;
}

static void add_diverged(struct finding *finding, const struct lightcone_cluster *cluster)
{
    struct buffer pairs = {0};
    for (size_t i = 0; i < cluster->replica_count; i++) {
        const struct lightcone_replica *replica = cluster->replicas[i];
        for (size_t d = 0; d < replica->diverged_count; d++) {
            if (!was_reported(cluster, i, replica->diverged[d]))
                buffer_printf(&pairs, "%s%" PRIu32 " and %" PRIu32, pairs.size > 0 ? ", " : "",
                              replica->id, replica->diverged[d]);
        }
    }
    if (pairs.size > 0)
        finding_add(finding, HEALTH_FAILING,
                    "The raft store differs between replicas %s. Find the odd one with 'kv-cli "
                    "status --verify', and replace it.",
                    buffer_string(&pairs));
    buffer_free(&pairs);
}

void findings_of_differences(struct finding *finding, const struct lightcone_cluster *cluster)
{
    bool has_foreign = false;
    for (size_t i = 0; i < cluster->replica_count; i++) {
        const struct lightcone_replica *replica = cluster->replicas[i];
        if (!replica->foreign) continue;
        has_foreign = true;
        finding_add(finding, HEALTH_FAILING, "Another cluster answers at %s: %s.", replica->address,
                    replica->problem);
    }
    if (has_foreign)
        finding_add(finding, HEALTH_FAILING,
                    "Check the endpoints. A replica that lost its data may have founded a new "
                    "cluster: stop that one, and replace it.");
    add_diverged(finding, cluster);
}

static bool is_older(const struct lightcone_replica *replica)
{
    return replica->reachable && !replica->reports_health;
}

static void add_unchecked(struct finding *finding, const struct lightcone_cluster *cluster)
{
    if (cluster->id == 0) finding_add(finding, HEALTH_UNCHECKED, "No replica gave its status.");
    add_where(finding, HEALTH_UNCHECKED, cluster, is_older, "Not checked on",
              ", whose release does not report this: upgrade.");
}

static void conclude(struct finding *finding, const struct lightcone_cluster *cluster,
                     const char *well)
{
    add_unchecked(finding, cluster);
    add_where(finding, HEALTH_UNCHECKED, cluster, replica_is_missing, "Not checked on",
              ", which gave no status.");
    if (finding->text.size == 0) finding_add(finding, HEALTH_OK, "%s", well);
}

static bool is_stalled(const struct lightcone_replica *replica)
{
    return replica->disk_stalled;
}

static bool is_full(const struct lightcone_replica *replica)
{
    return replica->full;
}

static bool has_full_disk(const struct lightcone_replica *replica)
{
    return replica->disk_full;
}

static bool has_low_disk(const struct lightcone_replica *replica)
{
    return replica->disk_low && !replica->disk_full;
}

void findings_of_space(struct finding *finding, const struct lightcone_cluster *cluster)
{
    add_where(finding, HEALTH_FAILING, cluster, has_full_disk, "The disk is full on",
              ": delete keys, or make room.");
    add_where(finding, HEALTH_OK, cluster, has_low_disk, "The disk is running low on",
              ": make room before writes are refused.");
}

void findings_of_disks(struct finding *finding, const struct lightcone_cluster *cluster)
{
    add_where(finding, HEALTH_FAILING, cluster, is_stalled, "Disk work hangs on",
              ": check the volume.");
    add_where(finding, HEALTH_FAILING, cluster, is_full, "The data has reached --max-data-size on",
              ": delete keys, or raise the limit.");
    findings_of_space(finding, cluster);
    conclude(finding, cluster, "None is stalled or full.");
}

static bool has_lost_lately(const struct lightcone_replica *replica)
{
    return replica->trace_lost_blocks > 0 && replica->trace_lost_age_ms < TRACE_LOSS_RECENT_MS;
}

static bool is_cut_off(const struct lightcone_replica *replica)
{
    return replica->has_collector && *replica->collector_problem != '\0';
}

static bool is_not_draining(const struct lightcone_replica *replica)
{
    return replica->has_collector && !is_cut_off(replica) &&
           replica->trace_backlog_age_ms > TRACE_BACKLOG_AGE_MAX_MS;
}

static bool only_spools(const struct lightcone_replica *replica)
{
    return replica->reports_health && replica->tracing && !replica->has_collector;
}

static bool does_not_trace(const struct lightcone_replica *replica)
{
    return replica->reachable && !replica->tracing;
}

void findings_of_trace(struct finding *finding, const struct lightcone_cluster *cluster)
{
    const struct lightcone_replica *cut_off = add_where(
        finding, HEALTH_FAILING, cluster, is_cut_off, "The collector takes nothing from", "");
    if (cut_off != NULL)
        buffer_printf(&finding->text, " (%s): start it, or check --collector.",
                      cut_off->collector_problem);
    add_where(finding, HEALTH_FAILING, cluster, is_not_draining, "The backlog is not draining on",
              ": check the collector's disk and the link to it.");
    add_where(finding, HEALTH_FAILING, cluster, has_lost_lately, "Blocks were lost lately on",
              ": keep a collector running, free the disk, or raise --spool-size.");
    add_where(finding, HEALTH_OK, cluster, only_spools, "No --collector is set on",
              ", so the trace stays in the spool.");
    add_where(finding, HEALTH_OK, cluster, does_not_trace, "Tracing is off on", ".");
    conclude(finding, cluster, "It reaches the collector, and nothing was lost lately.");
}

void findings_of_agreement(struct finding *finding, const struct lightcone_cluster *cluster)
{
    findings_of_differences(finding, cluster);
    findings_of_missing(finding, cluster);
    add_unchecked(finding, cluster);
    if (finding->text.size == 0)
        finding_add(finding, HEALTH_OK,
                    "Every member answers, in one cluster, and none reports a difference.");
}
