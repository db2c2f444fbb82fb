/* Tags, and the hand-over of the client's own trace records. */
#include "client/core/outbox.h"
#include "tests/unit/client/mock.h"
#include "tracer/record/decoder.h"

#include <inttypes.h>

#define RAFT_GET request_of(STORE__RAFT, ACTION__GET, "k")

static struct buffer story;

static void set_up(void)
{
    mock_open(3, (struct client_timing){0});
    mock_submit(RAFT_GET, NULL);
}

static void tear_down(void)
{
    mock_close();
    buffer_free(&story);
}

/* The last frame's events: "send1 ask1 receive2 ok1" gives counters, then sequence numbers. */
static const char *events(void)
{
    struct decoder decoder = {0};
    decoder_reset(&decoder, bytes_of_field(last_frame()->events));
    story.size = 0;
    for (const struct record *record; (record = decoder_next(&decoder)) != NULL;) {
        if (record_is_event(record->kind))
            buffer_printf(&story, " %s%" PRIu64, record->kind == RECORD_SEND ? "send" : "receive",
                          record->counter);
        if (record->kind == RECORD_REQUEST)
            buffer_printf(&story, " ask%" PRIu64, record->request.sequence);
        if (record->kind == RECORD_REPLY)
            buffer_printf(&story, " %s%" PRIu64, outcome_name(record->reply.outcome),
                          record->reply.sequence);
    }
    cr_assert_not(decoder_failed(&decoder));
    decoder_free(&decoder);
    return story.size > 0 ? buffer_string(&story) + 1 : "";
}

TestSuite(events, .init = set_up, .fini = tear_down, .timeout = 60);

Test(events, each_frame_brings_the_events_up_to_its_own_send)
{
    mock_accept();
    cr_assert_str_eq(events(), "send1 ask1");
    mock.counter = 500;
    mock_reply(reply_of(1, OUTCOME__OK));
    mock_submit(RAFT_GET, NULL);
    cr_assert_str_eq(events(), "receive2 ok1 send3 ask2");

    const Tag *tag = last_frame()->tag;
    struct vector_clock clock;
    cr_assert(tag_read_clock(tag, &clock));
    cr_assert(tag->sender == client_core_id(mock.core) && (tag->sender & CLIENT_ID_BIT));
    cr_assert(tag->counter == 3 && last_frame()->events_through == 3);
    cr_assert_eq(clock_get(&clock, (uint32_t)mock.endpoint + 1), 501);
}

Test(events, a_new_connection_gets_only_what_was_not_stored)
{
    mock_accept();
    mock.events_stored = 1;
    mock_reply(reply_of(1, OUTCOME__OK));
    mock_submit(RAFT_GET, NULL);
    mock_break();
    mock_accept();
    cr_assert_str_eq(events(), "receive2 ok1 send3 ask2 send4 ask2");
}

Test(events, a_reply_that_nobody_awaits_is_not_noted)
{
    mock_accept();
    mock_reply(reply_of(7, OUTCOME__OK));
    mock_submit(RAFT_GET, NULL);
    cr_assert_str_eq(events(), "receive2 send3 ask2");
}

Test(events, a_replica_that_does_not_trace_gets_tags_only)
{
    mock.tracing = false;
    mock_accept();
    cr_assert(last_frame()->tag != NULL && last_frame()->events.len == 0);
    mock_reply(reply_of(1, OUTCOME__OK));
    client_core_close(mock.core, mock_time());
    mock_wait(0);
    cr_assert(client_core_is_closed(mock.core) && mock.frame_count == 1);
}

Test(events, an_idle_client_hands_over_unasked)
{
    mock_accept();
    mock_reply(reply_of(1, OUTCOME__OK));
    mock_wait(CLIENT_SILENCE_DEFAULT_MS / 2);
    cr_assert_str_eq(events(), "receive2 ok1");
    cr_assert_null(last_frame()->tag);
}

Test(events, closing_waits_until_a_replica_has_stored_the_rest)
{
    mock_accept();
    mock_reply(reply_of(1, OUTCOME__OK));
    client_core_close(mock.core, mock_time());
    mock_wait(0);
    cr_assert_str_eq(events(), "receive2 ok1");
    mock_break();
    mock_accept();
    cr_assert_str_eq(events(), "send1 ask1 receive2 ok1");
    cr_assert_not(client_core_is_closed(mock.core));
    mock.events_stored = 2;
    mock_deliver((Frame)FRAME__INIT);
    cr_assert(client_core_is_closed(mock.core) && mock.endpoint == NO_ENDPOINT);
}

Test(events, closing_is_bounded)
{
    mock_accept();
    client_core_close(mock.core, mock_time());
    mock_wait(CLIENT_SILENCE_DEFAULT_MS);
    cr_assert(client_core_is_closed(mock.core) && mock.wake_at_ms == CLIENT_NEVER);
}

static Request request_for_many_keys(size_t key_size)
{
    static char key[KEY_SIZE_MAX];
    static Item *items[ITEMS_MAX];
    static Item item = ITEM__INIT;
    item.key = field_of_bytes(bytes_of(key, key_size));
    for (size_t i = 0; i < ITEMS_MAX; i++) items[i] = &item;
    Request request = request_of(STORE__RAFT, ACTION__GET_MANY, "");
    request.items = items;
    request.n_items = ITEMS_MAX;
    return request;
}

Test(events, those_of_the_largest_request_go_ahead_of_it)
{
    mock_accept();
    mock_submit(request_for_many_keys(KEY_SIZE_MAX), NULL);
    const Frame *ahead = mock.frames[mock.frame_count - 2];
    cr_assert_gt(ahead->events.len, (size_t)ITEMS_MAX * KEY_SIZE_MAX);
    cr_assert_eq(ahead->events_through, last_frame()->tag->counter);
    cr_assert_eq(last_frame()->events.len, 0);
}

Test(events, a_backlog_is_bounded_and_goes_ahead_in_frames_that_fit)
{
    Request request = request_for_many_keys(512);
    mock_accept();
    for (uint64_t sequence = 2; sequence < 40; sequence++) {
        mock_submit(request, NULL);
        mock_reply(reply_of(sequence, OUTCOME__OK));
    }
    mock_break();
    mock_accept();
    size_t total = 0;
    for (size_t i = 0; i < mock.frame_count; i++) {
        const Frame *frame = mock.frames[i];
        cr_assert_leq(frame->events.len, OUTBOX_FRAME_SIZE_MAX);
        cr_assert_eq(frame->tag != NULL, frame == last_frame());
        total += frame->events.len;
    }
    cr_assert(total > OUTBOX_SIZE_MAX - MIB && total <= OUTBOX_SIZE_MAX);
    cr_assert_eq(last_frame()->events_through, last_frame()->tag->counter);
    cr_assert_not_null(strstr(events(), "ok39 send78 ask1"));
}
