/* Takes the replicas' uplinks on a libuv loop, and puts what they bring into an archive. */
#pragma once

#include "proto/wire/security.h"
#include "tracer/collector/histories.h"

struct collector;

struct collector_ports {
    struct address listen;
    struct address http_listen; /* Empty for none. */
    struct security security;
};

/* Borrows `histories` and `ports` until `collector_finish`. */
struct collector *collector_start(uv_loop_t *loop, struct histories *histories,
                                  const struct collector_ports *ports, struct error *error);

/* Gives the uplinks a moment to finish, then syncs and lets go of the loop. The collector does the
 * same, without the wait, when the archive fails. */
void collector_stop(struct collector *collector);

/* Frees it, once the loop has run out. False if the archive failed. */
bool collector_finish(struct collector *collector, struct error *error);
