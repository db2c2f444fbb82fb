/* Keeping leases alive, and telling their owners when they can no longer count on one.
 *
 * A replica counts a lease's time from when it applies the grant or the renewal, which is after the
 * client sent it. So the lease cannot have expired while less than its time to live has passed
 * since then, on a clock that runs at about the same rate. No reply is needed to see that end. */
#include "client/core/internal.h"

#include <stdlib.h>

/* So that renewals leave room for the client's other operations. */
#define RENEWALS_IN_FLIGHT_MAX 4096

/* After this an attempt starts afresh, with a later time to count from. */
#define RENEWAL_TIMEOUT_MAX_MS 5000

struct kept_lease {
    struct client_core *core;
    struct list link;   /* In `all`. */
    struct list queue;  /* In `fresh` or `due`, while it waits for its turn. */
    struct timer timer; /* For its next renewal, or while that is under way for its loss. */
    uint64_t id;        /* Of the stream; 0 once its owner is done with it. */
    client_callback *callback;
    void *context;

    Action action;
    int64_t lease;
    uint64_t ttl_ms, timeout_ms;
    uint64_t lost_at_ms; /* 0 until the first success. */
    const struct call *call;
};

void renewals_init(struct renewals *renewals)
{
    *renewals = (struct renewals){0};
    list_init(&renewals->all);
    list_init(&renewals->fresh);
    list_init(&renewals->due);
}

void renewals_free(struct renewals *renewals)
{
    LIST_FOR_EACH (link, &renewals->all) free(CONTAINER_OF(link, struct kept_lease, link));
    id_map_free(&renewals->by_id);
    timers_free(&renewals->timers);
}

Outcome client_core_keep_lease(struct client_core *core, const Request *request,
                               client_callback *callback, void *context, uint64_t *stream,
                               struct error *error)
{
    struct renewals *renewals = &core->renewals;
    REQUIRE(request->action == ACTION__LEASE_GRANT || request->action == ACTION__LEASE_RENEW);
    Outcome outcome = calls_check(core, request, error);
    if (outcome != OUTCOME__OK) return outcome;
    if (renewals->by_id.count == CLIENT_LEASES_MAX) {
        error_set(error, "this client already keeps %d leases", CLIENT_LEASES_MAX);
        return OUTCOME__BUSY;
    }
    struct kept_lease *kept = allocate(sizeof *kept);
    *kept = (struct kept_lease){
        .core = core,
        .id = *stream = ++core->last_stream,
        .callback = callback,
        .context = context,
        .action = request->action,
        .lease = request->lease->id,
        .ttl_ms = request->lease->ttl_ms,
        .timeout_ms = request->timeout_ms,
    };
    list_append(&renewals->all, &kept->link);
    list_append(&renewals->fresh, &kept->queue);
    id_map_put(&renewals->by_id, 0, kept->id, kept);
    return OUTCOME__OK;
}

static void discard(struct kept_lease *kept)
{
    list_remove(&kept->link);
    free(kept);
}

static void disown(struct renewals *renewals, struct kept_lease *kept)
{
    id_map_remove(&renewals->by_id, 0, kept->id);
    timers_clear(&renewals->timers, &kept->timer);
    list_remove(&kept->queue);
    kept->id = 0;
    if (kept->call == NULL) discard(kept);
}

void *renewals_cancel(struct renewals *renewals, uint64_t stream)
{
    struct kept_lease *kept = id_map_get(&renewals->by_id, 0, stream);
    if (kept == NULL) return NULL;
    void *context = kept->context;
    disown(renewals, kept);
    return context;
}

static void end(struct kept_lease *kept, Reply reply)
{
    client_callback *callback = kept->callback;
    void *context = kept->context;
    reply.more = false;
    disown(&kept->core->renewals, kept);
    callback(context, &reply);
}

static void end_as_late(struct kept_lease *kept)
{
    end(kept,
        failure_of(OUTCOME__UNKNOWN,
                   "the lease was not renewed within its time to live, and may have expired"));
}

/* A fiftieth is for clocks that differ in rate, and 2 ms are for their rounding. */
static uint64_t trusted_ms(uint64_t ttl_ms)
{
    return ttl_ms - min_u64(ttl_ms, ttl_ms / 50 + 2);
}

static void take_success(struct kept_lease *kept, uint64_t sent_at_ms, const Reply *reply)
{
    struct client_core *core = kept->core;
    kept->action = ACTION__LEASE_RENEW;
    kept->lease = reply->leases[0]->id;
    kept->ttl_ms = min_u64(reply->leases[0]->ttl_ms, LEASE_TTL_MAX_MS);
    kept->lost_at_ms = sent_at_ms + trusted_ms(kept->ttl_ms);
    if (kept->lost_at_ms <= core->now_ms) {
        end_as_late(kept);
        return;
    }
    /* The jitter spreads out leases that were granted together. */
    uint64_t rest_ms = kept->ttl_ms / 3 - random_below(&core->random, kept->ttl_ms / 16 + 1);
    timers_set(&core->renewals.timers, &kept->timer, sent_at_ms + rest_ms);

    Lease lease = *reply->leases[0];
    lease.remaining_ms = kept->lost_at_ms - core->now_ms;
    Reply news = *reply;
    news.leases = &(Lease *){&lease};
    news.n_leases = 1;
    news.more = true;
    kept->callback(kept->context, &news);
}

static void on_reply(void *context, const Reply *reply)
{
    struct kept_lease *kept = context;
    struct client_core *core = kept->core;
    uint64_t sent_at_ms = kept->call->effective_from_ms;
    kept->call = NULL;
    core->renewals.in_flight--;
    if (kept->id == 0) {
        discard(kept);
    } else if (reply->outcome == OUTCOME__OK && reply->n_leases > 0) {
        take_success(kept, sent_at_ms, reply);
    } else if (kept->lost_at_ms == 0 || outcome_is_result(reply->outcome)) {
        end(kept, *reply);
    } else {
        timers_set(&core->renewals.timers, &kept->timer,
                   min_u64(kept->lost_at_ms, core->now_ms + retry_pause_ms(core, 2)));
    }
}

static void submit(struct client_core *core, struct kept_lease *kept)
{
    Lease lease = LEASE__INIT;
    lease.id = kept->lease;
    lease.ttl_ms = kept->action == ACTION__LEASE_GRANT ? kept->ttl_ms : 0;
    Request request = REQUEST__INIT;
    request.action = kept->action;
    request.lease = &lease;
    request.timeout_ms = kept->lost_at_ms == 0
                             ? kept->timeout_ms
                             : min_u64(kept->lost_at_ms - core->now_ms, RENEWAL_TIMEOUT_MAX_MS);
    list_remove(&kept->queue);
    kept->call = calls_add(&core->calls, &request, on_reply, kept);
    core->renewals.in_flight++;
}

static bool may_submit(const struct renewals *renewals)
{
    return !(list_is_empty(&renewals->due) && list_is_empty(&renewals->fresh)) &&
           renewals->in_flight < RENEWALS_IN_FLIGHT_MAX;
}

void renewals_advance(struct client_core *core)
{
    struct renewals *renewals = &core->renewals;
    for (struct timer *timer; (timer = timers_take_due(&renewals->timers, core->now_ms)) != NULL;) {
        struct kept_lease *kept = CONTAINER_OF(timer, struct kept_lease, timer);
        if (kept->lost_at_ms <= core->now_ms) {
            end_as_late(kept);
            continue;
        }
        REQUIRE(kept->call == NULL && list_is_empty(&kept->queue));
        timers_set(&renewals->timers, timer, kept->lost_at_ms);
        list_append(&renewals->due, &kept->queue);
    }
    while (may_submit(renewals)) {
        /* New leases wait, since they have nothing to lose yet. */
        struct list *queue = list_is_empty(&renewals->due) ? &renewals->fresh : &renewals->due;
        submit(core, CONTAINER_OF(queue->next, struct kept_lease, queue));
    }
}

uint64_t renewals_wake_at(const struct client_core *core)
{
    return may_submit(&core->renewals) ? core->now_ms : timers_next_ms(&core->renewals.timers);
}

void renewals_abandon(struct client_core *core, const char *reason)
{
    struct list *all = &core->renewals.all;
    REQUIRE(core->closing);
    /* Those that only wait for a reply gather at the back. */
    while (core->renewals.by_id.count > 0) {
        struct kept_lease *kept = CONTAINER_OF(all->next, struct kept_lease, link);
        list_remove(&kept->link);
        list_append(all, &kept->link);
        if (kept->id != 0) end(kept, failure_of(OUTCOME__UNAVAILABLE, reason));
    }
}
