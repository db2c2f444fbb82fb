/* What the streaming checker makes of runs that are longer than its window. Every short story is
 * also told to it, by `story_audit`. */
#include "tests/sim/check/saved_state.h"
#include "tests/sim/check/streaming.h"
#include "tests/unit/audit/sound_run.h"
#include "tests/unit/audit/story.h"

#include <stdio.h>

TestSuite(forward, .init = story_begin, .fini = story_end);

/* The window is then 128 serials, and 32 images, absent keys and idle operations are kept. */
static const struct forward_options cramped = {.shrink = 9};

#define LONG_WHILE 300

static uint64_t position = 10;

static struct bytes numbered_key(size_t number, size_t size)
{
    static char text[KEY_SIZE_MAX + 1];
    snprintf(text, sizeof text, "%0*zu", (int)size, number);
    return bytes_of_string(text);
}

static void write_other_keys(Store store, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct trace_request put = PUT("", "other", .store = store);
        put.key = numbered_key(i, 4);
        position++;
        story_run(&bob, 1, put, WROTE(position));
    }
}

static const char *stream_cramped(void)
{
    story_audit();
    return story_stream(&cramped);
}

Test(forward, a_value_lost_long_ago_on_raft_is_one_certain_violation)
{
    story_run(&alice, 1, PUT("x", "1"), WROTE(2));
    write_other_keys(STORE__RAFT, LONG_WHILE);
    for (int i = 0; i < 5; i++) story_run(&bob, 2, GET("x"), NOTHING(position));
    assert_levels(stream_cramped(), "VVVV");
    cr_assert_eq(streamed.suspicion_count, 1);
}

Test(forward, a_write_lost_long_ago_on_a_register_is_one_certain_violation)
{
    story_run(&alice, 1, PUT("x", "1", ON_ABD), WROTE(1001));
    story_run(&alice, 1, PUT("x", "2", ON_ABD), WROTE(2001));
    story_run(&alice, 1, GET("y", ON_ABD), NOTHING(0));
    write_other_keys(STORE__ABD, LONG_WHILE);
    for (int i = 0; i < 5; i++) story_run(&bob, 2, GET("x", ON_ABD), FOUND("1", 1001, 1001));
    assert_levels(stream_cramped(), "?VVV");
    cr_assert_eq(streamed.suspicion_count, 1);
    assert_contains(streamed.findings.stores[STORE__ABD].undecided.message, "in-memory checker");
}

static void answer_a_read_late(Store store, struct trace_reply reply)
{
    story_run(&bob, 1, PUT("x", "1", .store = store), WROTE(2));
    struct trace_request get = GET("x", .store = store);
    scene_request(&scene, &alice, 3, &get, 1);
    scene_exchange(&scene, 3, 1, TOPIC_READ_INDEX);
    write_other_keys(store, 25);
    position++;
    story_run(&bob, 1, PUT("x", "2", .store = store), WROTE(position));
    write_other_keys(store, LONG_WHILE);
    story_answer(&alice, 3, reply);
}

Test(forward, a_read_that_the_window_overtook_still_fits_on_raft)
{
    answer_a_read_late(STORE__RAFT, FOUND("1", 2, 2));
    assert_levels(stream_cramped(), "HHHH");
}

Test(forward, a_read_that_the_window_overtook_still_fits_on_a_register)
{
    answer_a_read_late(STORE__ABD, FOUND("1", 2, 2));
    assert_levels(stream_cramped(), "HHH?");
}

Test(forward, a_read_that_the_window_overtook_is_still_checked)
{
    answer_a_read_late(STORE__RAFT, FOUND("3", 2, 2));
    assert_levels(stream_cramped(), "VVVV");
}

Test(forward, stale_reads_of_a_replica_that_is_long_cut_off_keep_their_promise)
{
    story_run(&bob, 1, PUT("x", "1"), WROTE(2));
    for (uint64_t at = 3; at < LONG_WHILE; at++) {
        story_run_alone(&alice, 3, GET("x", .consistency = CONSISTENCY__STALE), FOUND("1", 2, 2));
        story_run(&bob, 1, PUT("x", "2"), WROTE(at));
    }
    story_audit();
    assert_levels(story_stream(&(struct forward_options){.is_as_promised = true, .shrink = 9}),
                  "HHHH");
    cr_assert_eq(streamed.weak_counts[STORE__RAFT], LONG_WHILE - 3);
    cr_assert_eq(story_stream(&cramped)[LEVEL_R2], 'V');
}

enum absence { CUT_OFF, RETURNS, GETS_HEARTBEATS };

/* Replica 3 applies position 3 and then nothing, while x is written again and again. */
static const char *read_after_lagging(enum absence absence, struct trace_reply reply)
{
    story_run(&bob, 1, PUT("x", "old"), WROTE(2));
    story_run(&bob, 1, PUT("y", "old"), WROTE(3));
    for (uint64_t at = 4; at < 4096; at++) {
        struct trace_request put = PUT("x", "new");
        scene_request(&scene, &bob, 1, &put, 1);
        scene_exchange(&scene, 1, 2, TOPIC_REPLICATION);
        scene_effect(&scene, 1, &bob, &put, &WROTE(at));
        story_answer(&bob, 1, WROTE(at));
        if (absence == GETS_HEARTBEATS) scene_tell(&scene, 1, 3, TOPIC_REPLICATION);
    }
    if (absence != CUT_OFF) scene_exchange(&scene, 1, 3, TOPIC_REPLICATION);
    story_run_alone(&alice, 3, GET("x", .consistency = CONSISTENCY__STALE), reply);
    story_audit();
    return story_stream(&(struct forward_options){.is_as_promised = true, .shrink = 9});
}

Test(forward, the_first_stale_read_after_a_long_absence_keeps_its_promise)
{
    assert_levels(read_after_lagging(RETURNS, FOUND("old", 2, 3)), "HHHH");
}

Test(forward, a_stale_read_while_catching_up_keeps_its_promise)
{
    assert_levels(read_after_lagging(RETURNS, FOUND("new", 100, 100)), "HHHH");
}

Test(forward, a_stale_read_of_a_replica_that_only_got_heartbeats_keeps_its_promise)
{
    assert_levels(read_after_lagging(GETS_HEARTBEATS, FOUND("new", 100, 100)), "HHHH");
}

Test(forward, a_stale_read_after_a_long_absence_is_still_checked)
{
    assert_levels(read_after_lagging(RETURNS, FOUND("old", 2, 100)), "VVVV");
}

Test(forward, a_lagging_replica_cannot_read_what_it_has_not_heard_of)
{
    cr_assert_neq(read_after_lagging(CUT_OFF, FOUND("new", 100, 100))[LEVEL_R2], 'H');
}

Test(forward, keys_that_were_deleted_or_only_read_are_forgotten)
{
    for (size_t i = 0; i < 2 * LONG_WHILE; i++) {
        Store store = i % 2 == 0 ? STORE__RAFT : STORE__ABD;
        struct trace_request put = PUT("", "1", .store = store), del = DEL("", .store = store),
                             get = GET("", .store = store);
        put.key = del.key = numbered_key(i, 8);
        position += 2;
        story_run(&alice, 1, put, WROTE(position - 1));
        story_run(&alice, 1, del, DELETED(position));
        get.key = numbered_key(i, 9);
        story_run(&alice, 1, get, NOTHING(store == STORE__RAFT ? position : 0));
    }
    cr_assert_eq(stream_cramped()[LEVEL_R3], 'H');
    cr_assert(streamed.are_objects_estimated);
    size_t objects = streamed.findings.stores[STORE__ABD].object_count;
    cr_assert(objects > 2 * LONG_WHILE * 98 / 100 && objects < 2 * LONG_WHILE * 102 / 100);
}

Test(forward, a_retry_of_a_forgotten_write_is_unknown)
{
    struct trace_request put = PUT("x", "1");
    scene_request(&scene, &alice, 1, &put, 1);
    story_execute(&alice, 1, &put, WROTE(2));
    bob.withholds_events = true;
    story_answer(&alice, 1, REPLY(.outcome = OUTCOME__UNKNOWN));
    write_other_keys(STORE__RAFT, LONG_WHILE);
    put.attempt = 1;
    story_run(&alice, 2, put, WROTE(position + 1));
    assert_levels(stream_cramped(), "????");
    assert_contains(streamed.findings.stores[STORE__RAFT].undecided.message, "dropped");
}

Test(forward, a_retry_that_gets_a_forgotten_result_does_not_take_the_log_back)
{
    struct trace_request put = PUT("x", "1");
    struct trace_reply wrote = WROTE(2);
    scene_request(&scene, &alice, 1, &put, 1);
    story_execute(&alice, 1, &put, wrote);
    story_answer(&alice, 1, REPLY(.outcome = OUTCOME__UNKNOWN));
    story_run(&bob, 1, PUT("x", "2"), WROTE(3));
    bob.withholds_events = true;
    write_other_keys(STORE__RAFT, LONG_WHILE);
    put.attempt = 1;
    scene_request(&scene, &alice, 1, &put, 1);
    story_answer(&alice, 1, wrote);
    story_run(&bob, 1, GET("x"), FOUND("2", 3, position));
    assert_levels(stream_cramped(), "????");
    assert_levels(story_levels(&audit.findings.whole), "HHHH");
}

Test(forward, a_read_that_names_a_delete_before_the_last_does_not_pass)
{
    for (uint64_t at = 1001; at < 4000; at += 2000) {
        story_run(&alice, 1, PUT("x", "1", ON_ABD), WROTE(at));
        story_run(&alice, 1, DEL("x", ON_ABD), DELETED(at + 1000));
    }
    write_other_keys(STORE__ABD, LONG_WHILE);
    story_run(&bob, 2, GET("x", ON_ABD), NOTHING(2001));
    cr_assert_neq(stream_cramped()[LEVEL_R2], 'H');
    cr_assert_eq(audit.findings.whole.levels[LEVEL_R2], VERDICT_VIOLATED);
}

Test(forward, a_quorum_write_below_a_forgotten_delete_is_unknown)
{
    story_run(&alice, 1, DEL("x", .store = STORE__QUORUM), DELETED(5001));
    for (size_t i = 0; i < LONG_WHILE; i++) {
        struct trace_request get = GET("", .store = STORE__QUORUM);
        get.key = numbered_key(i, 4);
        story_run(&alice, 1, get, NOTHING(0));
    }
    story_run(&bob, 2, PUT("x", "1", .store = STORE__QUORUM), WROTE(2002));
    assert_levels(stream_cramped(), "????");
    cr_assert_eq(audit.findings.whole.levels[LEVEL_R2], VERDICT_VIOLATED);
}

Test(forward, a_slow_write_from_below_a_forgotten_delete_makes_no_read_stale)
{
    struct trace_request slow = PUT("x", "1", ON_ABD);
    scene_request(&scene, &bob, 1, &slow, 1);
    story_answer(&bob, 1, REPLY(.outcome = OUTCOME__UNAVAILABLE));
    story_run(&alice, 1, DEL("x", ON_ABD), DELETED(5001));
    for (size_t i = 0; i < 2 * LONG_WHILE; i++) {
        if (i == LONG_WHILE) {
            slow.attempt++;
            story_run(&bob, 1, slow, WROTE(1001));
            story_run(&bob, 1, GET("y", ON_ABD), NOTHING(0));
        }
        struct trace_request get = GET("", ON_ABD);
        get.key = numbered_key(i, 4);
        story_run(&alice, 1, get, NOTHING(0));
    }
    story_run(&alice, 1, GET("x", ON_ABD), NOTHING(5001));
    story_run(&alice, 1, GET("y", ON_ABD), NOTHING(0));
    assert_levels(stream_cramped(), "????");
    assert_levels(story_levels(&audit.findings.whole), "HHHH");
}

Test(forward, a_read_of_an_unanswered_delete_that_was_dropped_is_unknown)
{
    story_run(&bob, 1, PUT("x", "1", ON_ABD), WROTE(1001));
    story_run(&bob, 1, GET("y", ON_ABD), NOTHING(0));
    for (size_t i = 0; i < LONG_WHILE; i++) {
        struct trace_request del = DEL("x", ON_ABD);
        if (i > 0) del.key = numbered_key(i, 4);
        scene_request(&scene, &alice, 1, &del, 1);
        story_execute(&alice, 1, &del, DELETED(2001 + i));
        story_answer(&alice, 1, REPLY(.outcome = OUTCOME__UNKNOWN));
    }
    story_run(&bob, 2, GET("x", ON_ABD), NOTHING(2001));
    assert_levels(stream_cramped(), "????");
    assert_levels(story_levels(&audit.findings.whole), "HHHH");
}

Test(forward, a_quorum_read_that_finds_nothing_stands_at_a_delete_that_it_has_heard_of)
{
    story_run(&bob, 1, PUT("x", "1", .store = STORE__QUORUM), WROTE(1001));
    struct trace_request lonely = DEL("x", .store = STORE__QUORUM);
    scene_request(&scene, &alice, 3, &lonely, 1);
    scene_effect(&scene, 3, &alice, &lonely, &DELETED(2003));
    struct trace_request get = GET("x", .store = STORE__QUORUM);
    scene_request(&scene, &bob, 1, &get, 1);
    story_run_alone(&bob, 1, DEL("x", .store = STORE__QUORUM), DELETED(3001));
    story_answer(&bob, 1, REPLY(.sequence = get.sequence, .outcome = OUTCOME__NOT_FOUND));
    story_audit();
    cr_assert_eq(story_stream(&(struct forward_options){.is_as_promised = true})[LEVEL_R3], 'H');
}

Test(forward, a_stale_answer_that_the_client_never_got_is_no_violation)
{
    story_run(&bob, 1, PUT("x", "1"), WROTE(2));
    write_other_keys(STORE__RAFT, 3);
    struct trace_request get = GET("x", .consistency = CONSISTENCY__STALE);
    scene_request(&scene, &alice, 3, &get, 1);
    struct trace_reply lost = NOTHING(1);
    lost.sequence = get.sequence;
    scene_reply(&scene, 3, &alice, &lost, NULL, 1);
    write_other_keys(STORE__RAFT, 25);
    get.attempt = 1;
    story_run(&alice, 1, get, FOUND("1", 2, position));
    cr_assert_null(strchr(stream_cramped(), 'V'));
    assert_levels(story_levels(&audit.findings.whole), "HHHH");
}

/* Writes keys in a scattered order, deletes two in three, and lists the rest page by page. */
static void list_many_keys(size_t count, size_t size, size_t left_out)
{
    static char texts[ITEMS_MAX][KEY_SIZE_MAX];
    static struct trace_item items[ITEMS_MAX];
    for (size_t i = 0; i < 2 * count; i++) {
        size_t number = i * 7919 % count;
        struct trace_request request = i < count ? PUT("", "1") : DEL("");
        request.key = numbered_key(number, size);
        if (i < count) story_run(&bob, 1, request, WROTE(100 + i));
        if (i < count && number % 3 == 0)
            items[number / 3] = (struct trace_item){
                .key = bytes_of(memcpy(texts[number / 3], request.key.data, size), size),
                .version = 100 + i};
        if (i >= count && number % 3 != 0) story_run(&bob, 1, request, DELETED(100 + i));
    }
    for (size_t first = 0, end; first < count / 3; first = end) {
        end = min_u64(first + 50, count / 3);
        struct trace_request list = REQUEST(.action = ACTION__LIST, KEY("0"), .limit = 50);
        if (first > 0) list.after = items[first - 1].key;
        first += first == left_out;
        story_run(&alice, 2, list,
                  REPLY(.position = 100 + 2 * count, .items = items + first,
                        .item_count = end - first, .more = end < count / 3));
    }
}

Test(forward, lists_are_checked_against_all_the_keys)
{
    list_many_keys(900, 300, SIZE_MAX);
    assert_levels(stream_cramped(), "HHHH");
}

Test(forward, a_list_that_leaves_out_a_key_is_a_violation)
{
    list_many_keys(900, 12, 100);
    assert_levels(stream_cramped(), "VVVV");
}

Test(forward, sound_runs_hold_and_small_limits_never_blame_them)
{
    struct random random = fixture_random();
    for (unsigned round = 0; round < 40; round++) {
        struct scene run;
        struct error error;
        sound_run_record(&run, &random, 600);
        story_audit_scene(&run, NULL);
        struct forward_options options = {.shrink = round % 2 * (round / 2 % 14)};
        cr_assert(
            stream_traces(&audit.traces, &options, NULL, random_next(&random), &streamed, &error) &&
                check_same_verdicts(&streamed.findings, &audit.findings, &error),
            "%s", error.message);
        if (options.shrink == 0) {
            cr_assert(check_same_counts(&streamed.findings, &audit.findings, &error), "%s",
                      error.message);
            cr_assert_eq(streamed.findings.whole.levels[LEVEL_R3], VERDICT_HOLDS);
        }
        story_forget_audit();
        scene_free(&run);
    }
}

static const char *refusal(struct bytes state, const struct forward_options *options)
{
    static struct error error;
    struct cursor input = cursor_over(state);
    struct forward *forward = forward_restore(options, NULL, take_piece, &input, &error);
    forward_destroy(forward);
    return forward == NULL ? error.message : "";
}

Test(forward, a_state_that_is_damaged_short_or_of_other_options_is_refused)
{
    struct buffer state = {0};
    struct error error;
    struct forward *forward = forward_create(&cramped, NULL);
    cr_assert(forward_save(forward, put_piece, &state, &error));
    forward_destroy(forward);
    cr_assert_str_eq(refusal(buffer_bytes(&state), &cramped), "");
    assert_contains(refusal(buffer_bytes(&state), &(struct forward_options){0}), "other options");
    assert_contains(refusal(bytes_of(state.data, state.size - 1), &cramped), "ends early");
    state.data[state.size / 2] ^= 1;
    assert_contains(refusal(buffer_bytes(&state), &cramped), "damaged");
    buffer_free(&state);
}
