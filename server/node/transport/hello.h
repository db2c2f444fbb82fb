/* A replica's first frame on its own port, to a client or to another replica. */
#pragma once

#include "server/node/transport/link.h"

/* Adds the wire version and this replica's id, and sends it with the other fields of `rest`. Any
 * outcome but OK ends the link. */
void hello_send(struct link *link, uint64_t cluster_id, Hello *hello, Frame *rest);

void hello_refuse(struct link *link, uint64_t cluster_id, Outcome outcome, const struct error *why);

/* For a caller without the right token or certificate, which learns nothing about the cluster. */
void hello_deny(struct link *link, const struct error *why);
