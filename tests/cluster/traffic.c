#include "tests/cluster/traffic.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define REGISTER_KEYS 5

static void submit(struct traffic *traffic);

static void on_result(void *context, const struct lightcone_result *result)
{
    struct traffic *traffic = context;
    bool ran = result->outcome == LIGHTCONE_OK || result->outcome == LIGHTCONE_NOT_FOUND;
    traffic->succeeded += ran;
    traffic->failed += !ran;
    if (traffic->store == LIGHTCONE_RAFT) {
        if (result->outcome != LIGHTCONE_OK)
            cr_assert_fail("%s: %s", lightcone_outcome_name(result->outcome), result->message);
        if (result->number < 1 || (uint64_t)result->number > traffic->submitted ||
            traffic->sums_seen[result->number]++ != 0)
            cr_assert_fail("an increment gave %" PRId64 " again or too soon", result->number);
    }
    if (!traffic->stopping) submit(traffic);
}

static void submit(struct traffic *traffic)
{
    uint64_t number = ++traffic->submitted;
    char key[32] = "counter";
    char value[32];
    struct lightcone_request request = lightcone_request_for(LIGHTCONE_INCR);
    request.store = traffic->store;
    request.delta = 1;
    if (traffic->store != LIGHTCONE_RAFT) {
        request.action = number % 2 == 0 ? LIGHTCONE_GET : LIGHTCONE_PUT;
        snprintf(key, sizeof key, "key%" PRIu64, number % REGISTER_KEYS);
        snprintf(value, sizeof value, "value%" PRIu64, number);
        if (request.action == LIGHTCONE_PUT) request.value = lightcone_text(value);
    }
    request.key = lightcone_text(key);
    if (number >= TRAFFIC_OPERATIONS_MAX ||
        lightcone_submit(traffic->client, &request, on_result, traffic) != LIGHTCONE_OK)
        cr_assert_fail("operation %" PRIu64 ": %s", number,
                       lightcone_submit_error(traffic->client));
}

void traffic_start(struct traffic *traffic, int id, enum lightcone_store store, int in_flight)
{
    *traffic = (struct traffic){
        .client = client_open(id),
        .store = store,
        .sums_seen = allocate_zeroed(TRAFFIC_OPERATIONS_MAX, 1),
    };
    for (int i = 0; i < in_flight; i++) submit(traffic);
}

void traffic_run(struct traffic *traffic, uint64_t count)
{
    uint64_t goal = traffic->succeeded + count;
    uint64_t until_ms = test_now_ms() + PATIENCE_MS;
    while (traffic->succeeded < goal && test_now_ms() < until_ms)
        lightcone_poll(traffic->client, 100);
    cr_assert_geq(traffic->succeeded, goal);
    lightcone_poll(traffic->client, 0);
}

void traffic_stop(struct traffic *traffic)
{
    traffic->stopping = true;
    while (lightcone_pending(traffic->client) > 0) lightcone_poll(traffic->client, -1);
    free(traffic->sums_seen);
    if (traffic->store == LIGHTCONE_RAFT)
        assert_exit(cli(EVERY_REPLICA, "get", "counter"), 0,
                    text("%" PRIu64 "\n", traffic->submitted));
}
