/* One replica, as its host drives it: the cores, storage, peers and the trace, tied together.
 *
 * The host reports whatever has happened, here and in transport/link.h, and then calls
 * `node_flush`. Writing and sending wait for that, so one turn's work shares one spool write, one
 * log batch and one socket write per link. Only a long run of replies leaves earlier.
 *
 * A node knows no client protocol. The host opens fronts on it, which use service.h. */
#pragma once

#include "server/node/runtime/config.h"
#include "server/node/runtime/host.h"

struct node;
struct spool;

/* How long a host waits for a node to retire. */
#define RETIREMENT_TIMEOUT_ELECTIONS 2

/* Recovers from the host's disks, and blocks while it does. */
struct node *node_open(struct host *host, const struct node_config *config, struct error *error);

/* No job may be running. It closes every link and writes nothing, so on its own it is a crash.
 * Close the fronts after it. */
void node_close(struct node *node);

void node_job_done(struct node *node, struct job *job);

/* Call every `node_tick_ms`, after reporting what the network holds. */
void node_tick(struct node *node);
uint64_t node_tick_ms(const struct node *node);

/* Ends a turn. Do not wait for the network while it leaves work for the next. */
void node_flush(struct node *node);
bool node_has_work(const struct node *node);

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

/* Where the cluster expects this replica, or NULL if that is not known yet. */
const char *node_address(const struct node *node);

/* NULL until the cluster has formed, and with tracing off. */
struct spool *node_spool(const struct node *node);
