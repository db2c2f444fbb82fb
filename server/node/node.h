/* One replica: the cores, storage, tags and traces, tied together over a `struct host`.
 *
 * The host reports whatever has happened and then calls `node_flush`. Writing and sending wait for
 * that, so one turn's work shares one spool write, one log batch and one socket write per link.
 * Only a long run of replies leaves earlier. */
#pragma once

#include "server/core/membership.h"
#include "server/core/settings.h"
#include "server/node/admission.h"
#include "server/node/host.h"
#include "server/storage/identity.h"

/* How long a host waits for a node to retire, in election timeouts. */
#define RETIREMENT_PATIENCE 2

struct node_config {
    uint32_t id; /* 0: as the data directory says, or 1. */

    /* The founders of a new cluster; later, only their addresses count. With none, and no seeds, a
     * new directory becomes a cluster of one at `address`. */
    struct membership cluster;
    const char *address;
    bool address_is_given;             /* Then it also moves a cluster of one. */
    struct address seeds[MEMBERS_MAX]; /* Members of a cluster to join. */
    size_t seed_count;

    struct admission admission;
    struct core_settings core;
    uint64_t spool_size;
    uint64_t segment_size;
    uint64_t log_size_kept; /* For followers that are away; one further behind gets a snapshot. */
    uint64_t checkpoint_interval_ms;
    uint64_t checkpoint_size; /* Of changes, that start one early. Twice as much holds writes up. */
    uint64_t data_size_max;   /* 0 sets no limit. */
};

struct node_config node_default_config(void);

/* The id that a replica would run under; 0 if the settings do not fit that data directory. */
uint32_t node_choose_id(const struct node_config *config, const struct identity *identity,
                        const char *directory, struct error *error);

/* Recovers from the host's disks, and blocks while it does. */
struct node *node_open(struct host *host, const struct node_config *config, struct error *error);

/* No job may be running. It writes nothing, so on its own it is a crash. */
void node_close(struct node *node);

/* Somebody has dialled this replica's own port. */
struct link *node_accept(struct node *node, void *channel, const char *name);
void node_connected(struct link *link);
void node_received(struct link *link, struct bytes bytes);
void node_closed(struct link *link, const char *reason); /* The channel is gone already. */
void node_job_done(struct node *node, struct job *job);

/* Call every `node_tick_ms`, after reporting what the network holds. */
void node_tick(struct node *node);
uint64_t node_tick_ms(const struct node *node);
void node_flush(struct node *node);

/* Why the node cannot go on, or NULL. From then on it sends and writes nothing. */
const struct error *node_failure(const struct node *node);

/* Stopping in good order: retire; when it has retired, or time is up, hang up; when no job is out,
 * finish. A replica that has been removed from the cluster retires by itself. */
void node_retire(struct node *node);
bool node_is_retiring(const struct node *node);
bool node_has_retired(const struct node *node);
void node_hang_up(struct node *node);
bool node_has_jobs_out(const struct node *node);
bool node_finish(struct node *node, struct error *error);

uint32_t node_id(const struct node *node);

/* Where the cluster expects this replica, or NULL if that is not known yet. */
const char *node_address(const struct node *node);

/* NULL until the cluster has formed, and with tracing off. */
struct spool *node_spool(const struct node *node);
