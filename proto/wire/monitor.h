/* A daemon's HTTP port: /metrics, /livez and /readyz. Each connection gets one answer. */
#pragma once

#include "proto/wire/security.h"

struct monitor;

struct monitor_source {
    void (*put_metrics)(void *owner, struct buffer *out);
    bool (*is_ready)(void *owner, struct error *why);
};

/* Borrows `security` and `source` until it is closed. */
struct monitor *monitor_open(uv_loop_t *loop, const struct address *address,
                             const struct security *security, const struct monitor_source *source,
                             void *owner, struct error *error);

/* Takes NULL too. The memory goes when the loop next runs. */
void monitor_close(struct monitor *monitor);

#define MONITOR_CONNECTIONS_MAX 64
