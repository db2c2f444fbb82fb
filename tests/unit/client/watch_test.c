/* A watch seems unbroken, whatever happens to its connections. */
#include "tests/unit/client/mock.h"

#include <inttypes.h>

static struct buffer seen; /* Each reply as "EVENTS@REVISION ". */
static uint64_t stream;

static void set_up(void)
{
    mock_open(3, (struct client_timing){0});
}

static void tear_down(void)
{
    mock_close();
    buffer_free(&seen);
}

TestSuite(watch, .init = set_up, .fini = tear_down, .timeout = 60);

static void note(void *context, const Reply *reply)
{
    (void)context;
    for (size_t i = 0; i < reply->n_events; i++)
        buffer_put(&seen, bytes_of_field(reply->events[i]->current->key));
    buffer_printf(&seen, "%s@%" PRIu64 " ", reply->more ? "" : outcome_name(reply->outcome),
                  reply->revision);
}

static void begin(void)
{
    Watch watch = WATCH__INIT;
    Request request = request_of(STORE__RAFT, ACTION__WATCH, "k");
    request.watch = &watch;
    cr_assert_eq(client_core_watch(mock.core, &request, note, &seen, &stream, &(struct error){0}),
                 OUTCOME__OK);
    mock_wait(0);
}

/* `events` has a key of one letter and a revision of one digit for each. */
static void deliver(uint64_t sequence, const char *events, uint64_t revision)
{
    Reply reply = reply_of(sequence, OUTCOME__OK);
    reply.more = true;
    reply.revision = revision;
    reply.events = arena_allocate(&mock.arena, 8 * sizeof(Event *));
    for (; *events != '\0'; events += 2) {
        Event *event = reply.events[reply.n_events++] = arena_allocate(&mock.arena, sizeof *event);
        event__init(event);
        key_value__init(event->current = arena_allocate(&mock.arena, sizeof(KeyValue)));
        event->current->key = field_of_bytes(bytes_of(events, 1));
        event->current->mod_revision = (uint64_t)(events[1] - '0');
    }
    mock_reply(reply);
}

static void start_at(uint64_t revision)
{
    begin();
    mock_accept();
    deliver(1, "", revision);
}

static void answer(uint64_t sequence, Outcome outcome, uint64_t revision)
{
    Reply reply = reply_of(sequence, outcome);
    reply.revision = revision;
    mock_reply(reply);
}

Test(watch, it_resumes_within_a_revision_on_a_replica_that_is_behind)
{
    start_at(3);
    deliver(1, "a4b5c5", 4);
    mock_break();
    mock_accept();
    cr_assert_eq(last_request()->sequence, 2);
    cr_assert_eq(last_request()->watch->start_revision, 5);
    deliver(2, "", 2);
    deliver(2, "b5", 4);
    mock_break();
    mock_accept();
    deliver(3, "", 9);
    deliver(3, "b5c5d5", 4);
    deliver(3, "e5f6", 5);
    mock_break();
    mock_accept();
    cr_assert_eq(last_request()->watch->start_revision, 6);
    deliver(4, "", 9);
    deliver(4, "f6g6", 6);
    deliver(4, "h7", 6);
    deliver(4, "", 7);
    cr_assert_str_eq(buffer_string(&seen), "@3 abc@4 d@4 ef@5 g@6 h@6 @7 ");
}

Test(watch, it_leaves_a_replica_with_no_leader_and_resumes_after_the_last_notice)
{
    start_at(3);
    cr_assert_eq(last_request()->watch->progress_ms, CLIENT_PROGRESS_MS);
    deliver(1, "", 70);
    int first = mock.endpoint;
    answer(1, OUTCOME__UNAVAILABLE, 0);
    cr_assert_neq(mock.endpoint, first);
    mock_accept();
    mock_wait(20);
    cr_assert_eq(last_request()->watch->start_revision, 71);
    answer(2, OUTCOME__COMPACTED, 0);
    cr_assert_str_eq(buffer_string(&seen), "@3 compacted@70 ");
    cr_assert_eq(client_core_streams(mock.core), 0);
}

Test(watch, it_notices_a_silent_replica_and_never_times_out_once_begun)
{
    mock.tracing = false;
    start_at(3);
    mock_wait((uint64_t)3 * CLIENT_SILENCE_DEFAULT_MS);
    cr_assert_eq(mock.dials, 2);
    mock_wait(600000);
    cr_assert_str_eq(buffer_string(&seen), "@3 ");
}

Test(watch, it_times_out_if_it_cannot_begin)
{
    begin();
    mock_wait(4999);
    cr_assert_eq(seen.size, 0);
    mock_wait(1);
    cr_assert_str_eq(buffer_string(&seen), "unavailable@0 ");
}

Test(watch, it_does_not_hold_back_the_settled_mark)
{
    start_at(3);
    mock_submit(request_of(STORE__RAFT, ACTION__PUT, "k"), NULL);
    cr_assert_eq(last_request()->settled, 1);
}

Test(watch, a_cancel_is_repeated_until_the_replica_takes_it)
{
    start_at(3);
    cr_assert_eq(client_core_cancel(mock.core, stream), &seen);
    cr_assert_null(client_core_cancel(mock.core, stream));
    deliver(1, "a4", 4);
    answer(2, OUTCOME__BUSY, 0);
    mock_wait(20);
    cr_assert(last_request()->action == ACTION__WATCH_CANCEL && last_request()->sequence == 3);
    cr_assert_eq(last_request()->watch->sequence, 1);
    answer(1, OUTCOME__OK, 0);
    answer(3, OUTCOME__OK, 4);
    mock_break();
    cr_assert_eq(mock.wake_at_ms, CLIENT_NEVER);
    cr_assert_str_eq(buffer_string(&seen), "@3 ");
}

Test(watch, a_progress_request_is_answered_after_a_resume_on_a_quiet_store)
{
    start_at(3);
    cr_assert(client_core_request_progress(mock.core, stream));
    mock_wait(0);
    mock_break();
    mock_accept();
    deliver(3, "", 2);
    answer(4, OUTCOME__OK, 2);
    mock_wait(20);
    answer(5, OUTCOME__OK, 3);
    cr_assert_str_eq(buffer_string(&seen), "@3 @3 ");
}

Test(watch, trace_events_leave_while_deliveries_keep_the_connection_busy)
{
    start_at(3);
    size_t before = mock.frame_count;
    for (int i = 0; i < 30; i++) {
        deliver(1, "", 3);
        mock_wait(10);
    }
    cr_assert_eq(mock.frame_count, before + 1);
    cr_assert_gt(last_frame()->events.len, 0);
}

Test(watch, it_passes_over_an_older_replica_that_was_removed)
{
    start_at(3);
    mock_break();
    mock.feature_level = 0;
    mock_accept();
    mock.feature_level = 1;
    mock_accept();
    cr_assert_eq(last_request()->watch->start_revision, 4);
    cr_assert_str_eq(buffer_string(&seen), "@3 ");
}

Test(watch, an_older_release_is_not_asked)
{
    mock.feature_level = 0;
    struct answer compaction = {0};
    begin();
    mock_submit(request_of(STORE__RAFT, ACTION__COMPACT, ""), &compaction);
    mock_accept();
    cr_assert_eq(requests_sent(), 0);
    cr_assert_str_eq(buffer_string(&seen), "invalid@0 ");
    cr_assert_not_null(strstr(compaction.message, "needs feature level 1: upgrade replica"));
}

static void refuse_untagged(Outcome outcome)
{
    cr_assert_null(last_frame()->tag);
    Reply reply = reply_of(last_request()->sequence, outcome);
    Frame frame = FRAME__INIT;
    frame.replies = &(Reply *){&reply};
    frame.n_replies = 1;
    mock_deliver(frame);
}

Test(watch, what_a_cluster_does_not_offer_yet_is_not_recorded)
{
    mock.is_gated = true;
    begin();
    mock_accept();
    refuse_untagged(OUTCOME__INVALID);
    cr_assert_str_eq(buffer_string(&seen), "invalid@0 ");

    mock_submit(request_of(STORE__RAFT, ACTION__COMPACT, ""), NULL);
    refuse_untagged(OUTCOME__UNAVAILABLE);
    mock_wait(1);
    for (size_t i = 0; i < mock.frame_count; i++) cr_assert_eq(mock.frames[i]->events.len, 0);
    while (requests_sent() < 3) mock_wait(1);
    mock.is_gated = false;
    refuse_untagged(OUTCOME__BUSY);
    while (requests_sent() < 4) mock_wait(1);
    cr_assert_eq(last_frame()->tag->counter, 1, "it is the client's first event");
    cr_assert_eq(last_request()->attempt, 0, "the trace has no earlier attempt");
}
