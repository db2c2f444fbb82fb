/* The daemon's connections, each joined to a link of the node. A channel is a `struct connection`.
 */
#pragma once

#include "server/daemon/daemon.h"

/* For `security_listen`. The owner is the node. */
listener_callback port_accept_native, port_accept_redis;

void *port_dial(uv_loop_t *loop, const struct security *security, const struct address *address,
                struct link *link);

/* Whether the daemon may listen on that host. A name that does not resolve, or an address that
 * this machine lacks, is only a failure: the network may not be up yet. */
enum daemon_exit port_check(uv_loop_t *loop, const struct security *security,
                            const struct address *address, struct error *error);

/* Lowers the limits on connections until they leave descriptors for replicas and files. */
void ports_fit_limits(struct admission *admission);
