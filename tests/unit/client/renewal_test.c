/* A kept lease is reported lost before the store could have expired it. */
#include "tests/unit/client/mock.h"

#define TTL_MS 3000

static unsigned successes, losses;
static Outcome loss;
static uint64_t lost_at_ms;

static void set_up(void)
{
    mock_open(3, (struct client_timing){0});
}

TestSuite(renewal, .init = set_up, .fini = mock_close, .timeout = 60);

static void note(void *context, const Reply *reply)
{
    (void)context;
    successes += reply->more;
    losses += !reply->more;
    loss = reply->outcome;
    lost_at_ms = mock.now_ms;
}

static uint64_t keep(void)
{
    Lease lease = LEASE__INIT;
    lease.ttl_ms = TTL_MS;
    Request request = request_of(STORE__RAFT, ACTION__LEASE_GRANT, "");
    request.lease = &lease;
    uint64_t stream;
    cr_assert_eq(
        client_core_keep_lease(mock.core, &request, note, &mock, &stream, &(struct error){0}),
        OUTCOME__OK);
    mock_wait(0);
    mock_accept();
    return stream;
}

static void succeed(void)
{
    Lease lease = LEASE__INIT;
    lease.id = 7;
    lease.ttl_ms = TTL_MS;
    Reply reply = reply_of(last_request()->sequence, OUTCOME__OK);
    reply.n_leases = 1;
    reply.leases = &(Lease *){&lease};
    mock_reply(reply);
}

static void await_renewal(void)
{
    uint64_t until_ms = mock.now_ms + TTL_MS / 3;
    for (size_t before = requests_sent(); requests_sent() == before; mock_wait(1)) {
        cr_assert_leq(mock.now_ms, until_ms);
        mock_deliver((Frame)FRAME__INIT);
    }
    cr_assert(last_request()->action == ACTION__LEASE_RENEW && last_request()->lease->id == 7);
}

Test(renewal, its_time_counts_from_the_first_attempt_that_may_have_worked)
{
    keep();
    succeed();
    await_renewal();
    uint64_t sent_at_ms = mock.now_ms;
    mock_wait(500);
    mock_break();
    mock_accept();
    succeed();
    cr_assert(successes == 2 && losses == 0);
    mock_wait((uint64_t)2 * TTL_MS);
    cr_assert(losses == 1 && loss == OUTCOME__UNKNOWN);
    cr_assert_lt(lost_at_ms, sent_at_ms + TTL_MS - TTL_MS / 100);
    cr_assert_gt(lost_at_ms, sent_at_ms + TTL_MS - TTL_MS / 20);
}

Test(renewal, it_goes_on_until_the_store_has_no_such_lease)
{
    keep();
    for (int i = 0; i < 5; i++) {
        succeed();
        await_renewal();
    }
    cr_assert_eq(client_core_pending(mock.core), 0);
    mock_reply(reply_of(last_request()->sequence, OUTCOME__LEASE_NOT_FOUND));
    cr_assert(successes == 5 && losses == 1 && loss == OUTCOME__LEASE_NOT_FOUND);
}

Test(renewal, a_cancel_silences_a_renewal_that_is_under_way)
{
    cr_assert_eq(client_core_cancel(mock.core, keep()), &mock);
    succeed();
    mock_wait((uint64_t)2 * TTL_MS);
    cr_assert_eq(successes + losses, 0);
}

Test(renewal, closing_ends_it_once)
{
    keep();
    succeed();
    await_renewal();
    client_core_close(mock.core, mock_time());
    cr_assert(losses == 1 && loss == OUTCOME__UNAVAILABLE);
}
