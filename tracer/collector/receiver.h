/* The collector's end of one uplink, from its handshake to its last sync. */
#pragma once

#include "proto/support/list.h"
#include "proto/support/metrics.h"
#include "proto/wire/connection.h"
#include "tracer/collector/intake.h"

/* What all the receivers of a collector share. */
struct receivers {
    uv_loop_t *loop;
    const struct access_policy *policy;
    struct intakes intakes;
    struct list open; /* Oldest first. */
    size_t open_count;
    /* A refused uplink tries twice a second: the log says so less often. */
    uint64_t quiet_until_ms;

    uint64_t received_size, rejection_count;
    struct duration_histogram sync_durations;
};

void receivers_accept(struct receivers *receivers, struct connection *connection);
void receivers_close_silent(struct receivers *receivers);
void receivers_put_metrics(const struct receivers *receivers, struct buffer *out);

/* Their last syncs end, and their memory goes, as the loop runs on. */
void receivers_close_all(struct receivers *receivers);
