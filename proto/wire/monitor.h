/* A daemon's HTTP port: /metrics, /livez, /readyz and any routes of its own. Each connection gets
 * one answer. */
#pragma once

#include "proto/wire/security.h"

struct monitor;

struct monitor_response {
    const char *status;  /* Such as "200 OK". */
    const char *headers; /* Each ends its own line. */
    struct buffer body;
};

struct monitor_route {
    const char *method; /* GET, which serves HEAD too, or POST. */
    const char *path;
    bool is_prefix; /* Then `serve` gets the rest of the path. */
    enum access needed;
    struct monitor_response (*serve)(void *owner, struct bytes rest);
};

struct monitor_source {
    void (*put_metrics)(void *owner, struct buffer *out);
    bool (*is_ready)(void *owner, struct error *why);
    const struct monitor_route *routes;
    size_t route_count;
};

/* One line of plain text. */
struct monitor_response monitor_say(const char *status, const char *text);

/* Borrows `security` and `source` until it is closed. */
struct monitor *monitor_open(uv_loop_t *loop, const struct address *address,
                             const struct security *security, const struct monitor_source *source,
                             void *owner, struct error *error);

/* Takes NULL too. The memory goes when the loop next runs. */
void monitor_close(struct monitor *monitor);

#define MONITOR_CONNECTIONS_MAX 64
