/* The daemon's connections, each joined to a link of the node. A channel is a `struct connection`.
 */
#pragma once

#include "proto/wire/security.h"
#include "server/node/runtime/config.h"
#include "server/node/service.h"

/* For `security_listen`. The owner is a `struct front`. */
listener_callback port_accept;

void *port_dial(uv_loop_t *loop, const struct security *security, const struct address *address,
                struct link *link);

/* Lowers the limits on connections until they leave descriptors for replicas and files. */
void ports_fit_limits(struct admission_config *admission);
