/* The read of `kv-cli health`, which a replica serves even at its limit on clients. */
#pragma once

#include "proto/schema/message.h"
#include "proto/schema/operation.pb-c.h"

/* Whether it exists does not matter. */
#define HEALTH_PROBE_KEY "lightcone/health"

static inline bool request_is_health_probe(const Request *request)
{
    return request->action == ACTION__GET && request->store == STORE__RAFT &&
           bytes_equal(bytes_of_field(request->key), bytes_of_string(HEALTH_PROBE_KEY));
}
