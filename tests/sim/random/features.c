#include "tests/sim/random/features.h"

#include "tests/sim/random/transactions.h"
#include "tests/sim/world/requests.h"

/* Open at once, of each kind. */
#define WATCHES_MAX 4
#define KEPT_LEASES_MAX 2

/* Enough for a replica to hold a watch's events back. */
#define SLOW_READER_BACKLOG MIB

/* Returns how many are open, and picks one of them. */
static size_t pick_stream(struct world *world, bool is_watch, struct stream **picked)
{
    size_t count = 0;
    for (struct stream *stream = world->streams; stream != NULL; stream = stream->older) {
        if (stream_is_open(stream) && stream_is_watch(stream) == is_watch &&
            one_in(&world->random, ++count))
            *picked = stream;
    }
    return count;
}

static void begin_watch(const struct workload *workload, struct sim_client *client)
{
    struct world *world = workload->world;
    struct random *random = &world->random;
    struct span span = draw_span(random);
    Request *request = new_watch_request(&world->arena, span.key, span.end,
                                         one_in(random, 3) ? 0 : draw_revision(workload));
    Watch *watch = request->watch;
    watch->with_previous = one_in(random, 2);
    watch->without_puts = one_in(random, 10);
    watch->without_deletes = one_in(random, 8);
    if (one_in(random, 4))
        watch->progress_ms = world->timeout_us / 1000 * random_between(random, 1, 3);
    if (one_in(random, 4)) request->timeout_ms = 2 * world->timeout_us / 1000;
    stream_begin(client, request);
}

static void end_slow_reading(void *world, uint64_t party)
{
    ((struct world *)world)->network.parties[party].backlog = 0;
}

static void read_slowly(struct sim_client *client)
{
    struct world *world = client->world;
    world_narrate(world, "client %u falls behind in its reading", client->party);
    world->network.parties[client->party].backlog = SLOW_READER_BACKLOG;
    timeline_after(&world->timeline, random_below(&world->random, 3 * world->timeout_us),
                   end_slow_reading, world, client->party);
}

static void tend_watches(const struct workload *workload, struct sim_client *client)
{
    struct random *random = &workload->world->random;
    struct stream *watch = NULL;
    size_t count = pick_stream(workload->world, true, &watch);
    if (watch == NULL || random_below(random, WATCHES_MAX) >= count) {
        begin_watch(workload, client);
    } else if (one_in(random, 3)) {
        stream_cancel(watch);
    } else if (one_in(random, 2)) {
        stream_request_progress(watch);
    } else {
        read_slowly(watch->client);
    }
}

static Request *draw_grant(struct world *world)
{
    return new_lease_request(&world->arena, ACTION__LEASE_GRANT,
                             random_between(&world->random, 0, 2), draw_ttl_ms(world));
}

static void tend_kept_leases(struct sim_client *client)
{
    struct world *world = client->world;
    struct stream *kept = NULL;
    if (pick_stream(world, false, &kept) == KEPT_LEASES_MAX) {
        stream_cancel(kept);
        return;
    }
    Request *grant = draw_grant(world);
    grant->lease->ttl_ms += 2 * world->timeout_us / 1000; /* Or renewals would fill the run. */
    grant->timeout_ms = 4 * world->timeout_us / 1000;
    stream_begin(client, grant);
}

static Request *draw_lease_request(const struct workload *workload)
{
    static const Action actions[] = {ACTION__LEASE_RENEW,  ACTION__LEASE_RENEW,
                                     ACTION__LEASE_REVOKE, ACTION__LEASE_REVOKE,
                                     ACTION__LEASE_GET,    ACTION__LEASE_LIST};
    struct world *world = workload->world;
    struct random *random = &world->random;
    if (one_in(random, world->expiries.count == 0 ? 2 : 5)) return draw_grant(world);
    Action action = actions[random_below(random, COUNT_OF(actions))];
    bool is_first_page = action == ACTION__LEASE_LIST && !one_in(random, 4);
    Request *request =
        new_lease_request(&world->arena, action, is_first_page ? 0 : draw_lease(workload), 0);
    if (action_is_read(action)) request->limit = random_between(random, 0, 2);
    if (action == ACTION__LEASE_GET && one_in(random, 4))
        request->after = field_of_text(&world->arena, "m0");
    return request;
}

Request *features_take_turn(struct workload *workload, struct sim_client *client)
{
    struct world *world = workload->world;
    struct random *random = &world->random;
    feature_set features = workload->plan->features;
    if ((features & FEATURE_WATCHES) && one_in(random, 5)) {
        tend_watches(workload, client);
        return NULL;
    }
    if ((features & FEATURE_LEASES) && one_in(random, 16)) {
        tend_kept_leases(client);
        return NULL;
    }
    if ((features & FEATURE_LEASES) && one_in(random, 3)) return draw_lease_request(workload);
    if ((features & FEATURE_COMPACTION) && one_in(random, 10)) {
        Request *request = new_request(&world->arena, ACTION__COMPACT);
        request->revision = draw_revision(workload);
        return request;
    }
    if ((features & FEATURE_HOLDS) && one_in(random, 6)) {
        Request *marker = draw_transaction(workload, false);
        marker->action = ACTION__TXN;
        marker->holds_writes = true;
        return marker;
    }
    /* Not before revisions begin, so that every change of these keys is in the history. */
    if (workload->revision > 0 && one_in(random, 10)) return draw_plain_write(world);
    return draw_transaction(workload, !one_in(random, 3));
}

void features_end(struct world *world)
{
    for (struct stream *stream = world->streams; stream != NULL; stream = stream->older) {
        if (!stream_is_watch(stream)) stream_cancel(stream);
    }
}
