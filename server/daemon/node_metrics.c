#include "server/daemon/node_metrics.h"

#include "server/node/inspect.h"
#include "server/node/service.h"

#include <stdio.h>

#define LABELS_SIZE_MAX 96

static void put_raft_store(const struct node_parts *node, struct buffer *out)
{
    const struct revisions *revisions = node->runtime->core.keyspace->revisions;
    const struct raft_store *store = &node->cores->raft_store;
    metrics_put_gauge(out, "revision", "The raft store's revision", revisions->current);
    metrics_put_gauge(out, "compacted_revision", "The oldest that can be read",
                      revisions->compacted);
    metrics_put_gauge(out, "leases", "Leases, with those of single keys",
                      store->machine.leases.by_id.count);
    metrics_put_gauge(out, "watchers", "Watches that this replica serves", store->watches.count);
}

static void put_raft(const struct node_parts *node, struct buffer *out)
{
    static const char *const roles[] = {"role=\"follower\"", "role=\"candidate\"",
                                        "role=\"leader\""};
    const struct raft *raft = &node->cores->raft;
    metrics_put_gauge(out, "replica_id", "This replica's id", node->runtime->core.self);
    metrics_begin(out, "role", "gauge", "1 for the role that it has in Raft");
    for (Role role = 0; role < COUNT_OF(roles); role++)
        metrics_put(out, "role", roles[role], cores_role(node->cores) == role);
    metrics_put_gauge(out, "term", "The Raft term", node->runtime->core.hard_state.term);
    metrics_put_gauge(out, "leader_id", "The leader that it knows of, or 0", raft->leader);
    metrics_put_gauge(out, "committed_index", "The last entry committed here", raft->commit_index);
    metrics_put_gauge(out, "applied_index", "The last entry applied", raft->last_applied);
    metrics_put_gauge(out, "feature_level", "The feature level of the cluster",
                      raft->applied_members.feature_level);
    metrics_put_gauge(out, "apply_lag_entries",
                      "Entries that the leader committed and it has not applied",
                      peers_highest_commit(node->peers) - raft->last_applied);
    metrics_put_gauge(out, "voters", "Members that vote",
                      membership_voter_count(&raft->applied_members));
}

static void put_peers(const struct node_parts *node, struct buffer *out)
{
    const struct raft *raft = &node->cores->raft;
    char labels[LABELS_SIZE_MAX];
    metrics_begin(out, "peer_linked", "gauge", "1 if it has a connection with that member");
    for (size_t i = 0; i < raft->members.count; i++) {
        uint32_t id = raft->members.members[i].id;
        snprintf(labels, sizeof labels, "peer=\"%u\"", id);
        if (id != node->runtime->core.self)
            metrics_put(out, "peer_linked", labels, node->runtime->core.linked[id]);
    }
    uint32_t diverged[MEMBERS_MAX];
    metrics_put_gauge(out, "diverged_peers",
                      "Members whose raft store differed from its own when last compared",
                      verification_list_diverged(node->verification, diverged));
    metrics_begin(out, "peer_lag_entries", "gauge",
                  "At the leader: entries of its log that the member has not synced");
    for (size_t i = 0; raft->role == RAFT_LEADER && i < raft->leading.progress_count; i++) {
        const struct progress *progress = &raft->leading.progress[i];
        snprintf(labels, sizeof labels, "peer=\"%u\"", progress->id);
        if (progress->id != node->runtime->core.self)
            metrics_put(out, "peer_lag_entries", labels, raft->log.last - progress->match_index);
    }
}

static void put_requests(const struct request_stats *stats, struct buffer *out)
{
    char labels[LABELS_SIZE_MAX];
    metrics_begin(out, "requests_total", "counter", "Attempts at operations that it answered");
    for (Store store = 0; store < STORE_COUNT; store++) {
        for (Outcome outcome = 0; outcome < OUTCOME_COUNT; outcome++) {
            snprintf(labels, sizeof labels, "store=\"%s\",outcome=\"%s\"", store_name(store),
                     outcome_name(outcome));
            metrics_put(out, "requests_total", labels, stats->counts[store][outcome]);
        }
    }
    metrics_begin(out, "request_duration_seconds", "histogram",
                  "From a request's start to its result");
    for (Store store = 0; store < STORE_COUNT; store++) {
        for (size_t reads = 0; reads < 2; reads++) {
            snprintf(labels, sizeof labels, "store=\"%s\",kind=\"%s\"", store_name(store),
                     reads ? "read" : "write");
            metrics_put_histogram(out, "request_duration_seconds", labels,
                                  &stats->latencies[store][reads]);
        }
    }
}

static void put_clients(const struct core *core, const struct admission_stats *stats,
                        struct buffer *out)
{
    metrics_put_gauge(out, "pending_requests", "Operations under way", core->pending_count);
    metrics_put_gauge(out, "clients", "Clients that are connected", stats->client_count);
    metrics_put_gauge(out, "admins_over_limit", "Admins that are connected beyond --max-clients",
                      stats->admin_count);
    metrics_put_gauge(out, "handshakes", "Connections in their handshake, and guests",
                      stats->handshake_count);
    metrics_put_gauge(out, "client_buffered_bytes", "Input and replies held for clients",
                      stats->buffered_size);
    metrics_put_counter(out, "denials_total", "Refusals for a certificate, a token or a role",
                        stats->denial_count);
    metrics_put_counter(out, "evictions_total", "Connections closed or refused at a limit",
                        stats->eviction_count);
    metrics_put_counter(out, "writes_delayed_total", "Large writes that waited outside under load",
                        stats->delay_count);
}

static void put_hung_work(const struct runtime *runtime, struct buffer *out)
{
    metrics_put_gauge(out, "disk_stalled", "1 while any disk work hangs",
                      core_disk_hangs(&runtime->core));
    metrics_begin(out, "disk_stalled_work", "gauge", "1 while this kind of disk work hangs");
    for (enum disk_work work = 0; work < WORK_COUNT; work++) {
        char labels[64];
        snprintf(labels, sizeof labels, "work=\"%s\"", disk_work_label(work));
        metrics_put(out, "disk_stalled_work", labels, runtime->disk_watch.hangs[work]);
    }
}

static void put_space(const struct node_parts *node, struct buffer *out)
{
    struct space_stats stats = space_stats(node->space);
    struct space_report own = node->runtime->core.space.own;
    metrics_put_gauge(out, "disk_capacity_bytes", "The data directory's volume", stats.capacity);
    metrics_put_gauge(out, "disk_free_bytes", "What is free on that volume", stats.free);
    metrics_put_gauge(out, "disk_reserve_bytes", "What the reserve holds", stats.reserve_size);
    metrics_put_gauge(out, "disk_room_bytes", "What writes may still add to the disk", own.outlook);
    metrics_put_gauge(out, "disk_low", "1 while the disk is running low, or is full",
                      own.level >= SPACE_LEVEL__LOW);
    metrics_put_gauge(out, "disk_full", "1 while it refuses writes for lack of space",
                      space_is_full(own) || cores_are_left_behind(node->cores));
}

static void put_storage(const struct node_parts *node,
                        const struct duration_histogram *job_durations, struct buffer *out)
{
    metrics_put_gauge(out, "data_bytes", "The size that --max-data-size limits",
                      state_data_size(persistence_state(node->persistence)));
    metrics_put_gauge(out, "log_bytes", "The log on disk",
                      persistence_log(node->persistence)->total_size);
    put_space(node, out);
    put_hung_work(node->runtime, out);
    metrics_begin(out, "sync_duration_seconds", "histogram",
                  "Writing and syncing a batch of the log");
    metrics_put_histogram(out, "sync_duration_seconds", NULL, &job_durations[WORKER_LOG]);
    metrics_begin(out, "checkpoint_duration_seconds", "histogram",
                  "Committing a checkpoint, or a piece of a snapshot, to the database");
    metrics_put_histogram(out, "checkpoint_duration_seconds", NULL,
                          &job_durations[WORKER_DATABASE]);

    const struct spool *spool = node->runtime->tracing.spool;
    metrics_put_gauge(out, "spool_backlog_bytes", "Trace that the collector has not made durable",
                      spool != NULL ? spool_backlog(spool) : 0);
    metrics_put_counter(out, "trace_dropped_blocks_total",
                        "Blocks of trace events lost to the spool's limit or a failed write",
                        spool != NULL ? spool_lost_blocks(spool) : 0);
}

void node_put_metrics(struct node *node, const struct duration_histogram *job_durations,
                      struct buffer *out)
{
    struct node_parts parts = node_inspect(node);
    put_raft(&parts, out);
    put_raft_store(&parts, out);
    put_peers(&parts, out);
    put_requests(clients_request_stats(node_clients(node)), out);
    put_clients(&parts.runtime->core, admission_stats(node_transport(node)), out);
    put_storage(&parts, job_durations, out);
#define X(id, name, help)                                                                          \
    metrics_put_counter(out, name "_total", help, parts.runtime->core.stats[STAT_##id]);
    STATS(X)
#undef X
}
