/* What is retried, and what the caller is told. */
#include "client/core/seen_versions.h"
#include "tests/unit/client/mock.h"

#define RAFT_PUT request_of(STORE__RAFT, ACTION__PUT, "k")
#define ABD_PUT request_of(STORE__ABD, ACTION__PUT, "k")
#define ABD_GET request_of(STORE__ABD, ACTION__GET, "k")

static struct answer answer;

static void set_up(void)
{
    mock_open(3, (struct client_timing){0});
}

static void start(Request request)
{
    mock_submit(request, &answer);
    mock_accept();
}

static void expect(Outcome outcome, const char *words)
{
    cr_assert_eq(answer.calls, 1);
    cr_assert_str_eq(outcome_name(answer.outcome), outcome_name(outcome));
    cr_assert_not_null(strstr(answer.message, words), "the message is: %s", answer.message);
}

TestSuite(retry, .init = set_up, .fini = mock_close, .timeout = 60);

Test(retry, a_raft_write_is_repeated_elsewhere_as_the_same_operation)
{
    mock.committed = 40;
    start(RAFT_PUT);
    int first = mock.endpoint;
    mock_break();
    mock.committed = 90;
    mock_accept();
    cr_assert_neq(mock.endpoint, first);
    cr_assert_eq(mock.hello->cluster_id, MOCK_CLUSTER_ID);
    cr_assert_eq(last_request()->sequence, 1);
    cr_assert_eq(last_request()->attempt, 1);
    cr_assert_eq(last_request()->session_floor, 40);
    mock_reply(reply_of(1, OUTCOME__OK));
    expect(OUTCOME__OK, "");
}

Test(retry, a_refused_write_takes_a_fresh_session_floor)
{
    mock.committed = 40;
    start(RAFT_PUT);
    mock.committed = 90;
    mock_reply(reply_of(1, OUTCOME__UNAVAILABLE));
    cr_assert_eq(requests_sent(), 1, "a retry waits a little");
    mock_wait(CLIENT_RETRY_PAUSE_DEFAULT_MS);
    cr_assert_eq(last_request()->attempt, 1);
    cr_assert_eq(last_request()->session_floor, 90);
}

Test(retry, a_register_write_that_may_have_started_is_never_repeated)
{
    start(ABD_PUT);
    mock_break();
    expect(OUTCOME__UNKNOWN, "connection reset");
    cr_assert_eq(mock.dials, 1);
}

Test(retry, a_register_write_is_not_repeated_after_the_replica_says_unknown)
{
    start(ABD_PUT);
    mock_reply(reply_of(1, OUTCOME__UNKNOWN));
    expect(OUTCOME__UNKNOWN, "");
}

Test(retry, a_register_write_that_never_started_is_repeated)
{
    mock_submit(ABD_PUT, &answer);
    mock_break();
    mock_accept();
    mock_reply(reply_of(1, OUTCOME__BUSY));
    mock_wait(CLIENT_RETRY_PAUSE_DEFAULT_MS);
    cr_assert_eq(requests_sent(), 2);
    mock_reply(reply_of(1, OUTCOME__OK));
    expect(OUTCOME__OK, "");
}

Test(retry, a_refusal_after_doubt_is_still_unknown)
{
    start(RAFT_PUT);
    mock_break();
    mock_accept();
    mock_reply(reply_of(1, OUTCOME__FULL));
    expect(OUTCOME__UNKNOWN, "full");
}

Test(retry, a_read_leaves_no_doubt)
{
    start(ABD_GET);
    mock_break();
    mock_accept();
    mock_reply(reply_of(1, OUTCOME__DENIED));
    expect(OUTCOME__DENIED, "denied");
}

Test(retry, an_outcome_from_a_later_release_counts_as_unknown)
{
    start(ABD_PUT);
    mock_reply(reply_of(1, (Outcome)99));
    expect(OUTCOME__UNKNOWN, "");
}

Test(retry, a_cluster_with_no_quorum_ends_in_a_certain_refusal)
{
    uint64_t deadline_ms = mock.now_ms + 5000;
    start(RAFT_PUT);
    unsigned tried = 0;
    while (answer.calls == 0) {
        tried |= 1U << mock.endpoint;
        uint64_t due_ms = mock.now_ms + last_request()->timeout_ms;
        cr_assert_lt(due_ms, deadline_ms);
        while (mock.now_ms < due_ms) {
            mock_wait(min_u64(100, due_ms - mock.now_ms));
            mock_deliver((Frame)FRAME__INIT);
        }
        Reply reply = reply_of(1, OUTCOME__UNAVAILABLE);
        reply.message = "no leader";
        mock_reply(reply);
        mock_accept();
    }
    cr_assert_eq(tried, 7);
    expect(OUTCOME__UNAVAILABLE, "no leader");
}

Test(retry, an_unreachable_cluster_is_a_refusal_that_names_each_endpoint)
{
    mock_submit(RAFT_PUT, &answer);
    while (answer.calls == 0) {
        while (mock.endpoint != NO_ENDPOINT) mock_break();
        mock_wait(1);
    }
    expect(OUTCOME__UNAVAILABLE, "a:1: connection reset; b:1: connection reset; c:1: connection");
    cr_assert_lt(mock.dials, 200, "it pauses between rounds");
}

Test(retry, a_reply_after_the_deadline_is_ignored)
{
    Request request = RAFT_PUT;
    request.timeout_ms = 100;
    start(request);
    mock_wait(99);
    cr_assert_eq(answer.calls, 0);
    mock_wait(1);
    mock_reply(reply_of(1, OUTCOME__OK));
    expect(OUTCOME__UNKNOWN, "no answer");
}

Test(retry, the_oldest_open_operation_holds_back_the_window)
{
    start(RAFT_PUT);
    Request request = RAFT_PUT;
    struct error error;
    struct answer others = {0};
    mock_submit(request, &others);
    mock_reply(reply_of(2, OUTCOME__OK));
    for (int i = 0; i < REQUEST_WINDOW_MAX; i++)
        client_core_submit(mock.core, &request, NULL, NULL, &error);
    mock_wait(0);
    cr_assert_eq(last_request()->sequence, REQUEST_WINDOW_MAX);
    cr_assert_eq(last_request()->settled, 0);
    cr_assert_eq(mock.frames[2]->n_requests, FRAME_MESSAGES_FULL);

    mock_reply(reply_of(1, OUTCOME__OK));
    cr_assert_eq(last_request()->sequence, REQUEST_WINDOW_MAX + 2);
    cr_assert_eq(last_request()->settled, 2);
}

Test(retry, bad_requests_and_too_many_are_refused_at_once)
{
    struct error error;
    Request request = request_of(STORE__ABD, ACTION__INCR, "k");
    cr_assert_eq(client_core_submit(mock.core, &request, NULL, NULL, &error), OUTCOME__INVALID);
    request = RAFT_PUT;
    while (client_core_submit(mock.core, &request, NULL, NULL, &error) == OUTCOME__OK) continue;
    cr_assert_eq(client_core_pending(mock.core), CLIENT_PENDING_MAX);
    cr_assert_eq(client_core_submit(mock.core, &request, NULL, NULL, &error), OUTCOME__BUSY);
}

Test(retry, closing_tells_sent_from_unsent)
{
    start(RAFT_PUT);
    mock_break();
    struct answer unsent = {0};
    mock_submit(RAFT_PUT, &unsent);
    client_core_close(mock.core, mock_time());
    expect(OUTCOME__UNKNOWN, "closed");
    cr_assert_eq(unsent.outcome, OUTCOME__UNAVAILABLE);
}

static uint64_t quorum_floor(Action action, const char *key, uint64_t position)
{
    mock_submit(request_of(STORE__QUORUM, action, key), NULL);
    if (mock.hello == NULL) mock_accept();
    Reply reply = reply_of(last_request()->sequence, OUTCOME__NOT_FOUND);
    reply.position = position;
    uint64_t floor = last_request()->min_version;
    mock_reply(reply);
    return floor;
}

Test(retry, quorum_reads_carry_their_keys_version_and_writes_the_highest)
{
    cr_assert_eq(quorum_floor(ACTION__GET, "x", 5001), 0);
    cr_assert_eq(quorum_floor(ACTION__GET, "y", 9002), 0);
    cr_assert_eq(quorum_floor(ACTION__GET, "x", 4001), 5001);
    cr_assert_eq(quorum_floor(ACTION__GET, "x", 5001), 5001);
    cr_assert_eq(quorum_floor(ACTION__PUT, "x", 10001), 9002);
    cr_assert_eq(quorum_floor(ACTION__GET, "x", 10001), 10001);
}

Test(retry, the_table_of_versions_forgets_the_key_used_longest_ago)
{
    struct seen_versions seen;
    seen_versions_init(&seen);
    uint64_t keys[] = {0, 1};
    for (uint64_t key = 0; key <= SEEN_KEYS_MAX; key++) {
        seen_versions_raise(&seen, bytes_of(&key, sizeof key), key + 1);
        if (key == 5) seen_versions_raise(&seen, bytes_of(&keys[0], sizeof key), 1);
    }
    cr_assert_eq(seen.by_key.count, SEEN_KEYS_MAX);
    cr_assert_eq(seen_versions_get(&seen, bytes_of(&keys[0], sizeof keys[0])), 1);
    cr_assert_eq(seen_versions_get(&seen, bytes_of(&keys[1], sizeof keys[1])), 0);
    seen_versions_free(&seen);
}
