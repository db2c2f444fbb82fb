/* Which replica the client talks to. */
#include "tests/unit/client/mock.h"

#define RAFT_GET request_of(STORE__RAFT, ACTION__GET, "k")
#define ABD_PUT request_of(STORE__ABD, ACTION__PUT, "k")
#define PROBE_AFTER_MS (CLIENT_SILENCE_DEFAULT_MS / 4 + 1)

static struct answer answer;

static void set_up(void)
{
    mock_open(3, (struct client_timing){0});
}

/* Runs operations one after another, and accepts any new connection. */
static void serve(Request request, int count)
{
    for (int i = 0; i < count; i++) {
        mock_submit(request, NULL);
        if (mock.frame_count == 0) mock_accept();
        mock_reply(reply_of(last_request()->sequence, OUTCOME__OK));
    }
}

static uint32_t another_replica(void)
{
    return (uint32_t)(mock.endpoint + 1) % 3 + 1;
}

TestSuite(route, .init = set_up, .fini = mock_close, .timeout = 60);

Test(route, a_silent_replica_is_probed_and_then_left)
{
    mock_submit(RAFT_GET, &answer);
    mock_accept();
    mock_wait(PROBE_AFTER_MS);
    cr_assert(last_frame()->admin_request != NULL && last_frame()->tag == NULL);
    mock_wait(CLIENT_SILENCE_DEFAULT_MS - 1);
    cr_assert_eq(mock.dials, 1);
    mock_wait(1);
    cr_assert_eq(mock.dials, 2);
    mock_accept();
    cr_assert_eq(last_request()->attempt, 1);
}

Test(route, a_lone_register_write_waits_for_a_silent_replica)
{
    mock_submit(ABD_PUT, &answer);
    mock_accept();
    mock_wait(4000);
    mock_reply(reply_of(1, OUTCOME__OK));
    cr_assert(answer.calls == 1 && answer.outcome == OUTCOME__OK);
}

Test(route, a_connection_that_has_rested_long_is_probed_before_a_write)
{
    mock.tracing = false;
    serve(ABD_PUT, 1);
    mock_wait(60000);
    mock_submit(ABD_PUT, &answer);
    cr_assert_eq(requests_sent(), 1);
    mock_break();
    mock_accept();
    cr_assert_eq(answer.calls, 0);
    cr_assert_eq(last_request()->sequence, 2);
}

Test(route, it_moves_to_the_leader_once_nothing_is_in_flight)
{
    mock_submit(ABD_PUT, &answer);
    mock_accept();
    mock.leader = another_replica();
    serve(RAFT_GET, 8);
    mock_submit(RAFT_GET, NULL);
    cr_assert(mock.dials == 1 && requests_sent() == 9);

    mock_reply(reply_of(1, OUTCOME__OK));
    cr_assert(answer.calls == 1 && answer.outcome == OUTCOME__OK);
    mock_accept();
    cr_assert(last_request()->sequence == 10 && last_request()->attempt == 0);
    mock_reply(reply_of(10, OUTCOME__OK));
    serve(RAFT_GET, 50);
    cr_assert_eq((uint32_t)mock.endpoint + 1, mock.leader);
    cr_assert_leq(mock.dials, 3);
}

Test(route, it_settles_when_the_leader_is_no_endpoint)
{
    mock.leader = 9;
    serve(RAFT_GET, 100);
    cr_assert_eq(mock.dials, 3);
}

Test(route, it_does_not_keep_trying_a_leader_that_it_cannot_reach)
{
    serve(RAFT_GET, 1);
    mock.leader = (uint32_t)mock.endpoint + 1;
    mock_break();
    serve(RAFT_GET, 100);
    cr_assert_eq(mock.dials, 2);
}

Test(route, registers_and_stale_reads_stay_where_they_are)
{
    serve(ABD_PUT, 1);
    mock.leader = another_replica();
    Request stale = RAFT_GET;
    stale.consistency = CONSISTENCY__STALE;
    serve(ABD_PUT, 50);
    serve(stale, 50);
    cr_assert_eq(mock.dials, 1);
}

Test(route, a_cluster_that_is_still_forming_is_waited_for)
{
    mock_submit(RAFT_GET, &answer);
    for (int i = 0; i < 10; i++) mock_greet(OUTCOME__UNAVAILABLE, "waiting for replica 3");
    cr_assert_eq(answer.calls, 0);
    mock_wait(5000);
    cr_assert_eq(answer.outcome, OUTCOME__UNAVAILABLE);
}

Test(route, a_refusal_by_every_endpoint_is_final_and_is_quoted)
{
    mock_submit(RAFT_GET, &answer);
    for (int i = 0; i < 3; i++) mock_greet(OUTCOME__INVALID, "another cluster");
    cr_assert(answer.calls == 1 && answer.outcome == OUTCOME__UNAVAILABLE);
    cr_assert_str_eq(answer.message,
                     "a:1: another cluster; b:1: another cluster; c:1: another cluster");

    struct answer later = {0};
    mock_submit(RAFT_GET, &later);
    mock_accept();
    mock_reply(reply_of(1, OUTCOME__OK));
    cr_assert(later.calls == 1 && later.outcome == OUTCOME__OK);
}

Test(route, malformed_bytes_end_the_connection_and_not_the_operation)
{
    static const char *const frames[] = {"\3\0\0\0\xff\xff\xff", "\xff\xff\xff\x7f..."};
    mock_submit(RAFT_GET, &answer);
    for (unsigned i = 0; i < COUNT_OF(frames); i++) {
        mock_accept();
        client_core_received(mock.core, mock_time(), bytes_of(frames[i], 7));
        cr_assert_eq(mock.endpoint, NO_ENDPOINT);
        mock_wait(0);
    }
    mock_accept();
    cr_assert(answer.calls == 0 && last_request()->attempt == 2);
}

Test(route, the_timing_can_suit_a_link_to_mars)
{
    const uint64_t round_trip_ms = 40 * 60 * 1000;
    mock_close();
    mock_open(3, (struct client_timing){4 * round_trip_ms, 4 * round_trip_ms, 1000});
    Request request = RAFT_GET;
    request.timeout_ms = 20 * round_trip_ms;
    mock_submit(request, &answer);
    mock_wait(2 * round_trip_ms);
    mock_accept();
    mock_wait(3 * round_trip_ms);
    mock_reply(reply_of(1, OUTCOME__OK));
    cr_assert(answer.calls == 1 && answer.outcome == OUTCOME__OK && mock.dials == 1);
}
