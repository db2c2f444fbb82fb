/* Leases with one deadline. Each is granted for the time that is left until then, and gets a key.
 * One watch sees the keys go. */
#include "client/bench/crowd.h"
#include "client/bench/load.h"

#define GRANTS_IN_FLIGHT 512
#define LETTER 'l'

/* The two clocks may run at slightly different rates, and both count whole milliseconds. */
#define EARLINESS_ALLOWED_MS 20

struct grant {
    struct crowd *crowd;
    uint64_t key;
};

struct leases {
    uint64_t stream;
    uint64_t time_ms, first_revision;
    bool is_awaited; /* Their end is. */
    struct grant grants[GRANTS_IN_FLIGHT];
};

static void submit(struct grant *grant, Request *request, client_callback *callback)
{
    struct crowd *crowd = grant->crowd;
    request->timeout_ms = crowd->workload->config.timeout_ms;
    if (!crowd->has_failed)
        crowd->has_failed = driver_submit(crowd_driver(crowd, grant->key), request, callback, grant,
                                          &crowd->failure) != OUTCOME__OK;
}

static void grant_next(struct grant *grant);

static void on_attached(void *context, const Reply *reply)
{
    struct grant *grant = context;
    if (reply->outcome != OUTCOME__OK) crowd_fail(grant->crowd, "attach a key to its lease", reply);
    grant->crowd->awaited--;
    grant_next(grant);
}

static void on_granted(void *context, const Reply *reply)
{
    struct grant *grant = context;
    if (reply->outcome != OUTCOME__OK || reply->n_leases != 1) {
        crowd_fail(grant->crowd, "grant a lease", reply);
        return;
    }
    Step put = STEP__INIT;
    put.kind = STEP_KIND__PUT_STEP;
    put.key = field_of_bytes(workload_key(grant->crowd->workload, LETTER, grant->key));
    put.lease = reply->leases[0]->id;
    Request request = REQUEST__INIT;
    request.action = ACTION__TXN;
    request.steps = (Step *[]){&put};
    request.n_steps = 1;
    submit(grant, &request, on_attached);
}

static void grant_next(struct grant *grant)
{
    struct crowd *crowd = grant->crowd;
    uint64_t now_ms = monotonic_ms();
    if (crowd->begun == crowd->result.count || crowd->has_failed) return;
    if (now_ms >= crowd->goal) {
        crowd->has_failed = true;
        error_set(&crowd->failure,
                  "the leases' deadline came before all were granted: raise --lease-time");
        return;
    }
    grant->key = crowd->begun++;
    Lease lease = LEASE__INIT;
    lease.ttl_ms = crowd->goal - now_ms;
    Request request = REQUEST__INIT;
    request.action = ACTION__LEASE_GRANT;
    request.lease = &lease;
    submit(grant, &request, on_granted);
}

static void on_delivery(void *context, const Reply *reply)
{
    struct crowd *crowd = context;
    struct leases *leases = crowd->members;
    uint64_t now_ms = monotonic_ms();
    if (!reply->more) {
        if (!crowd->is_over) crowd_fail(crowd, "the watch of the leases' keys ended", reply);
    } else if (leases->first_revision == 0) {
        leases->first_revision = reply->revision;
        crowd->awaited--;
    }
    if (reply->n_events == 0) return;
    if (now_ms + EARLINESS_ALLOWED_MS < crowd->goal)
        crowd_note_wrong(crowd, reply->events[0]->current->key, "its lease expired early");
    crowd->result.event_count += reply->n_events;
    crowd->result.end_ms = now_ms - min_u64(now_ms, crowd->goal);
    if (leases->is_awaited) crowd->awaited -= min_u64(crowd->awaited, reply->n_events);
}

static void watch_keys(struct crowd *crowd, struct leases *leases)
{
    struct workload *workload = crowd->workload;
    struct arena arena = {0};
    Watch watch = WATCH__INIT;
    watch.range_end =
        field_of_bytes(arena_copy(&arena, workload_key(workload, LETTER, crowd->result.count)));
    watch.without_puts = true;
    Request request = REQUEST__INIT;
    request.action = ACTION__WATCH;
    request.key = field_of_bytes(workload_key(workload, LETTER, 0));
    request.watch = &watch;
    request.timeout_ms = workload->config.timeout_ms;
    crowd->awaited = 1;
    crowd->has_failed = driver_watch(crowd->drivers, &request, on_delivery, crowd, &leases->stream,
                                     &crowd->failure) != OUTCOME__OK;
    arena_free(&arena);
    crowd_wait(crowd, "watch did not begin", 0);
}

void leases_begin(struct crowd *crowd, uint64_t count, uint64_t time_ms)
{
    struct leases *leases = crowd->members = allocate_zeroed(1, sizeof *leases);
    crowd->result.count = count;
    leases->time_ms = time_ms;
    watch_keys(crowd, leases);
    uint64_t start_ms = monotonic_ms();
    crowd->goal = start_ms + time_ms;
    crowd->awaited = count;
    for (size_t i = 0; i < GRANTS_IN_FLIGHT; i++) {
        leases->grants[i].crowd = crowd;
        grant_next(&leases->grants[i]);
    }
    crowd_wait(crowd, "leases were not granted", 0);
    crowd->result.begin_ms = monotonic_ms() - start_ms;
}

void leases_end(struct crowd *crowd)
{
    struct leases *leases = crowd->members;
    leases->is_awaited = true;
    crowd->awaited = crowd->result.count - min_u64(crowd->result.count, crowd->result.event_count);
    /* A new leader starts every lease afresh. */
    crowd_wait(crowd, "leases did not expire", crowd->goal + leases->time_ms);
    crowd->is_over = true;
    driver_cancel(crowd->drivers, leases->stream);
}
