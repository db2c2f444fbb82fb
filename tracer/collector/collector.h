/* Takes the replicas' uplinks on a libuv loop, and puts what they bring into an archive. */
#pragma once

#include "proto/wire/connection.h"
#include "tracer/collector/archive.h"

struct collector;

/* Borrows the archive until `collector_finish`. */
struct collector *collector_start(uv_loop_t *loop, struct archive *archive,
                                  const struct address *listen, struct error *error);

/* Gives the uplinks a moment to finish, then syncs and lets go of the loop. The collector does the
 * same, without the wait, when the archive fails. */
void collector_stop(struct collector *collector);

/* Frees it, once the loop has run out. False if the archive failed. */
bool collector_finish(struct collector *collector, struct error *error);
