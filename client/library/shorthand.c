/* The common operations, spelt as one call each. */
#include "client/include/lightcone.h"

static struct lightcone_request on_key(enum lightcone_action action, enum lightcone_store store,
                                       struct lightcone_bytes key)
{
    struct lightcone_request request = lightcone_request_for(action);
    request.store = store;
    request.key = key;
    return request;
}

const struct lightcone_result *lightcone_get(struct lightcone *client, enum lightcone_store store,
                                             struct lightcone_bytes key)
{
    struct lightcone_request request = on_key(LIGHTCONE_GET, store, key);
    return lightcone_execute(client, &request);
}

const struct lightcone_result *lightcone_put(struct lightcone *client, enum lightcone_store store,
                                             struct lightcone_bytes key,
                                             struct lightcone_bytes value)
{
    struct lightcone_request request = on_key(LIGHTCONE_PUT, store, key);
    request.value = value;
    return lightcone_execute(client, &request);
}

const struct lightcone_result *lightcone_del(struct lightcone *client, enum lightcone_store store,
                                             struct lightcone_bytes key)
{
    struct lightcone_request request = on_key(LIGHTCONE_DEL, store, key);
    return lightcone_execute(client, &request);
}

const struct lightcone_result *lightcone_cas(struct lightcone *client, struct lightcone_bytes key,
                                             struct lightcone_bytes expected,
                                             struct lightcone_bytes value)
{
    struct lightcone_request request = on_key(LIGHTCONE_PUT, LIGHTCONE_RAFT, key);
    request.value = value;
    request.condition = LIGHTCONE_IF_VALUE;
    request.expected_value = expected;
    return lightcone_execute(client, &request);
}

const struct lightcone_result *lightcone_incr(struct lightcone *client, struct lightcone_bytes key,
                                              int64_t delta)
{
    struct lightcone_request request = on_key(LIGHTCONE_INCR, LIGHTCONE_RAFT, key);
    request.delta = delta;
    return lightcone_execute(client, &request);
}

const struct lightcone_result *lightcone_txn(struct lightcone *client,
                                             const struct lightcone_step *steps, size_t step_count)
{
    struct lightcone_request request = lightcone_request_for(LIGHTCONE_TXN);
    request.steps = steps;
    request.step_count = step_count;
    return lightcone_execute(client, &request);
}

const struct lightcone_result *lightcone_range(struct lightcone *client, struct lightcone_span span)
{
    struct lightcone_step step = lightcone_range_step(span);
    return lightcone_txn(client, &step, 1);
}

const struct lightcone_result *lightcone_del_range(struct lightcone *client,
                                                   struct lightcone_span span)
{
    struct lightcone_step step = lightcone_del_step(span);
    return lightcone_txn(client, &step, 1);
}

const struct lightcone_result *lightcone_compact(struct lightcone *client, uint64_t revision)
{
    struct lightcone_request request = lightcone_request_for(LIGHTCONE_COMPACT);
    request.revision = revision;
    return lightcone_execute(client, &request);
}

const struct lightcone_result *lightcone_lease_grant(struct lightcone *client, uint64_t ttl_ms)
{
    struct lightcone_request request = lightcone_request_for(LIGHTCONE_LEASE_GRANT);
    request.ttl_ms = ttl_ms;
    return lightcone_execute(client, &request);
}

const struct lightcone_result *lightcone_lease_renew(struct lightcone *client, int64_t lease)
{
    struct lightcone_request request = lightcone_request_for(LIGHTCONE_LEASE_RENEW);
    request.lease = lease;
    return lightcone_execute(client, &request);
}

const struct lightcone_result *lightcone_lease_revoke(struct lightcone *client, int64_t lease)
{
    struct lightcone_request request = lightcone_request_for(LIGHTCONE_LEASE_REVOKE);
    request.lease = lease;
    return lightcone_execute(client, &request);
}
