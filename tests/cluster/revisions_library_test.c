/* The library's pages and streams, on real replicas. */
#include "tests/cluster/cluster.h"

#include <stdlib.h>

CLUSTER_SUITE(revisions_library);

static void expect_keys(struct lightcone *client, struct lightcone_step step, const char *keys,
                        size_t value_size)
{
    const struct lightcone_result *result = lightcone_txn(client, &step, 1);
    cr_assert_eq(result->outcome, LIGHTCONE_OK, "%s", result->message);
    const struct lightcone_step_result *range = result->steps[0];
    const char *found = "";
    for (size_t i = 0; i < range->key_count; i++) {
        found = text("%s%s", found, (const char *)range->keys[i]->key.data);
        cr_assert_eq(range->keys[i]->value.size, value_size);
    }
    cr_assert_str_eq(found, keys);
    cr_assert_eq(range->count, 5);
    cr_assert_eq(range->more, strlen(keys) < 5);
}

Test(revisions_library, a_range_longer_than_a_reply_comes_whole_in_any_order)
{
    cluster_start(1);
    struct lightcone *client = client_open(1);
    size_t size = 3 * MIB / 2;
    void *value = allocate_zeroed(size, 1);
    for (const char *key = "cadbe"; *key != '\0'; key++)
        cr_assert_eq(lightcone_put(client, LIGHTCONE_RAFT, (struct lightcone_bytes){key, 1},
                                   (struct lightcone_bytes){value, size})
                         ->outcome,
                     LIGHTCONE_OK);
    free(value);
    struct lightcone_step step = lightcone_range_step(lightcone_prefix(lightcone_text("")));
    expect_keys(client, step, "abcde", size);
    cr_assert_eq(
        lightcone_del_range(client, lightcone_between(lightcone_text("b"), lightcone_text("d")))
            ->steps[0]
            ->count,
        2);
    step.revision = 6;
    step.descending = true;
    step.limit = 4;
    expect_keys(client, step, "edcb", size);
    step.sort_by = LIGHTCONE_BY_CREATE_REVISION;
    expect_keys(client, step, "ebda", size);
    cr_assert_eq(lightcone_compact(client, 7)->outcome, LIGHTCONE_OK);
    cr_assert_eq(lightcone_txn(client, &step, 1)->outcome, LIGHTCONE_COMPACTED);
    cluster_audit(8);
}

struct tally {
    size_t results, events, ends;
    int64_t lease;
    enum lightcone_outcome end;
};

static void count(void *context, const struct lightcone_result *result)
{
    struct tally *tally = context;
    tally->results += result->more;
    tally->events += result->event_count;
    tally->ends += !result->more;
    tally->end = result->outcome;
    if (result->lease_count > 0) tally->lease = result->leases[0]->id;
}

#define POLL_UNTIL(client, condition) AWAIT ((lightcone_poll(client, 10), condition))

Test(revisions_library, many_watches_and_leases_outlast_the_leader)
{
    enum { MANY = 500 };
    static struct tally watches;
    static struct tally leases;
    int leader = cluster_start(3);
    struct lightcone *client = client_open(EVERY_REPLICA);
    struct lightcone_request watch = lightcone_request_for(LIGHTCONE_WATCH);
    watch.span = lightcone_prefix(lightcone_text("k"));
    struct lightcone_request grant = lightcone_request_for(LIGHTCONE_LEASE_GRANT);
    grant.ttl_ms = 600000;
    uint64_t stream;
    for (int i = 0; i < MANY; i++) {
        cr_assert_eq(lightcone_lease_keep(client, &grant, count, &leases, NULL), LIGHTCONE_OK);
        cr_assert_eq(lightcone_watch(client, &watch, count, &watches, &stream), LIGHTCONE_OK);
    }
    POLL_UNTIL(client, watches.results == MANY && leases.results == MANY);
    cr_assert(lightcone_watch_progress(client, stream));
    POLL_UNTIL(client, watches.results == MANY + 1);
    cr_assert(lightcone_cancel(client, stream));
    cr_assert_not(lightcone_cancel(client, stream));

    struct lightcone_step put = lightcone_put_step(lightcone_text("key"), lightcone_text("v"));
    put.lease = leases.lease;
    cr_assert_eq(lightcone_txn(client, &put, 1)->outcome, LIGHTCONE_OK);
    daemon_kill(&cluster.replicas[leader]);
    cr_assert_eq(lightcone_lease_revoke(client, put.lease)->number, 1);
    POLL_UNTIL(client, watches.events >= (size_t)2 * (MANY - 1));
    cr_assert_eq(watches.ends + leases.ends, 0);
    clients_close();
    cr_assert_eq(watches.events, (size_t)2 * (MANY - 1));
    cr_assert(watches.ends == MANY - 1 && leases.ends == MANY);
    cluster_audit(500);
}
