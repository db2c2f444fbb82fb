/* What every part of a node shares: the host, the settings, the clocks and the trace.
 *
 * A node is fail-stop. After the first failure of its disk it writes and sends nothing, because
 * whatever it has computed since may rest on data that is not there. */
#pragma once

#include "server/core/core.h"
#include "server/node/runtime/config.h"
#include "server/node/runtime/disk_watch.h"
#include "server/node/runtime/host.h"
#include "server/node/runtime/tracing.h"

struct runtime {
    struct host *host;
    struct node_config config;
    struct core core; /* The cores' view of the world: this replica's id, the time, the counts. */
    struct tracing tracing;

    size_t jobs_out;
    struct disk_watch disk_watch;
    bool has_hung_up; /* It is stopping, and its links and its trace have ended. */
    bool has_failed;
    struct error failure;

    /* Storage reports a failed read here, since the cores read without expecting one. */
    const bool *read_has_failed;
    const struct error *read_failure;
};

/* The clocks stand still between two calls, so call it whenever the host reports something. */
void runtime_read_clocks(struct runtime *runtime);
uint64_t runtime_random(struct runtime *runtime);

static inline uint64_t runtime_now_ms(const struct runtime *runtime)
{
    return runtime->core.now_ms;
}

/* Most timeouts are multiples of the election timeout, so that they grow with the distance. */
static inline uint64_t runtime_elections_ms(const struct runtime *runtime, uint64_t count)
{
    return count * runtime->core.settings.election_timeout_ms;
}

/* The first failure is the one that is reported. */
void runtime_fail(struct runtime *runtime, const struct error *error);

/* Ask before anything is written or sent. */
bool runtime_must_halt(struct runtime *runtime);

/* Does nothing once the node has failed. */
void runtime_start_job(struct runtime *runtime, enum worker worker, struct job *job);
void runtime_finish_job(struct runtime *runtime, struct job *job);
