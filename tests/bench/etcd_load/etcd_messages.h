/* Our puts and gets as etcd's Put and Range, and its answers as our replies. */
#pragma once

#include "proto/schema/operation.h"
#include "proto/support/buffer.h"

/* Appends the message and returns its gRPC method. Range is linearizable by default. */
const char *etcd_encode(const Request *request, struct buffer *out);

/* Revisions become positions and versions. `reply` borrows from `message`.
 * False if the message is malformed or holds any key but `key`. */
bool etcd_decode(Action action, struct bytes key, struct bytes message, Reply *reply);
