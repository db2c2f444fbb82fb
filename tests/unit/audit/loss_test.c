/* Traces that are cut, damaged, repeated or begin late. */
#include "tests/unit/audit/sound_run.h"
#include "tests/unit/audit/story.h"
#include "tracer/audit/history/window.h"
#include "tracer/audit/report/certificate.h"
#include "tracer/audit/report/export.h"
#include "tracer/record/decoder.h"

TestSuite(loss, .init = story_begin, .fini = story_end);

#define RUN_STEPS 300
#define ALL UINT64_MAX

static struct arena copies;

/* Adds a file with the stream's blocks from `first` up to `end`, `joined` to a block. */
static void add_blocks(const struct scene_stream *stream, uint64_t first, uint64_t end,
                       uint32_t joined)
{
    struct buffer file = {0}, records = {0};
    struct block_codec codec = {0};
    trace_header_put(&file, &stream->id);
    end = min_u64(end, stream->block_count);
    struct block block;
    uint32_t count = 0;
    for (size_t at = TRACE_HEADER_SIZE; at < stream->file.size;
         at += BLOCK_HEADER_SIZE + block.stored.size) {
        cr_assert_eq(block_read(bytes_of(stream->file.data + at, stream->file.size - at), &block),
                     BLOCK_WHOLE);
        if (block.first < first || block.first >= end) continue;
        buffer_put(&records, block.stored);
        if (++count < joined && block.first + 1 < end) continue;
        block_put(&file, block.first + 1 - count, count, buffer_bytes(&records),
                  joined > 1 ? &codec : NULL);
        records.size = count = 0;
    }
    struct error error;
    if (audit.traces.count == 0) arena_reset(&copies);
    cr_assert(trace_set_add_bytes(&audit.traces, "part", arena_copy(&copies, buffer_bytes(&file)),
                                  &error));
    buffer_free(&file);
    buffer_free(&records);
    block_codec_free(&codec);
}

static void add_all_but(size_t left_out)
{
    story_finish();
    story_forget_audit();
    for (size_t i = 0; i < scene.stream_count; i++) {
        if (i != left_out) add_blocks(&scene.streams[i], 0, ALL, 1);
    }
}

static void write_and_read(uint64_t position)
{
    story_run(&alice, 1, PUT("x", "1"), WROTE(position));
    story_run(&bob, 2, GET("x"), FOUND("1", position, position));
}

Test(loss, a_missing_replica_is_unknown_and_the_report_says_what_to_do)
{
    write_and_read(2);
    add_all_but(2);
    assert_levels(story_audit_added(NULL), "????");
    assert_contains(story_report(), "The trace of replica 3 is missing");
    assert_contains(story_report(), "add its data directory");
}

Test(loss, a_missing_first_incarnation_is_no_mid_life_start)
{
    write_and_read(2);
    scene_restart(&scene, 3);
    write_and_read(3);
    add_all_but(2);
    assert_levels(story_audit_added(NULL), "????");
}

Test(loss, an_incarnation_that_left_no_mark_may_be_missing)
{
    write_and_read(2);
    struct vector_clock stored = scene.replicas[3].stored;
    scene_restart(&scene, 3);
    scene.replicas[3].stored = stored;
    scene_restart(&scene, 3);
    write_and_read(3);
    add_all_but(3);
    assert_levels(story_audit_added(NULL), "HHHH");
}

static const char *cut_replica_3_before_a_frame(unsigned topics, bool others_stop)
{
    write_and_read(2);
    story_finish();
    uint64_t kept = scene.streams[2].block_count;
    scene_exchange(&scene, 3, 1, topics);
    scene_exchange(&scene, 1, 2, 0);
    for (uint32_t id = 1; others_stop && id <= 2; id++) recorder_stop(&scene.replicas[id].recorder);
    add_all_but(2);
    add_blocks(&scene.streams[2], 0, kept, 1);
    return story_audit_added(NULL);
}

Test(loss, streams_that_end_at_different_heartbeats_hold)
{
    assert_levels(cut_replica_3_before_a_frame(0, true), "HHHH");
    cr_assert_neq(audit.history.trace.events_left_out, 0);
}

Test(loss, live_streams_hold_up_to_a_cut)
{
    assert_levels(cut_replica_3_before_a_frame(TOPIC_REGISTER_STORE, false), "HHHH");
    assert_contains(story_report(), "up to a causally closed cut");
    assert_contains(story_report(), "replica 3 at event 1.5");
    cr_assert_not(coverage_is_complete(&audit.history.coverage));
}

Test(loss, a_missing_tail_that_ran_operations_is_unknown_if_the_others_went_on)
{
    assert_levels(cut_replica_3_before_a_frame(TOPIC_REGISTER_STORE, true), "????");
    assert_contains(story_report(), "replica 3 ends early, after event 5 of incarnation 1");
    assert_contains(story_report(), "It holds for the 2 operations that could be checked");
}

Test(loss, a_violation_in_the_closed_part_stands)
{
    story_run(&alice, 1, PUT("x", "1"), WROTE(2));
    story_run(&alice, 1, GET("x"), NOTHING(1));
    story_run(&alice, 1, GET("y"), NOTHING(2));
    uint64_t kept = scene.streams[2].block_count;
    write_and_read(3);
    add_all_but(2);
    add_blocks(&scene.streams[2], 0, kept, 1);
    assert_levels(story_audit_added(NULL), "VVVV");
}

Test(loss, damage_is_unknown_unless_another_copy_has_the_block)
{
    write_and_read(2);
    add_all_but(SIZE_MAX);
    struct buffer *file = &scene.streams[0].file;
    file->data[file->size - 1] ^= 1;
    struct error error;
    cr_assert(trace_set_add_bytes(&audit.traces, "damaged", buffer_bytes(file), &error));
    assert_levels(story_audit_added(NULL), "HHHH");
    assert_levels(story_audit(), "????");
    assert_contains(story_report(), "stream is damaged at byte");
}

Test(loss, a_tag_that_the_order_does_not_bear_out_is_bad_input)
{
    write_and_read(2);
    struct scene_frame frame = scene_send(&scene, 1, 2, 0);
    frame.tag.counters[2]++;
    scene_receive(&scene, 2, &frame);
    add_all_but(SIZE_MAX);
    struct error error;
    cr_assert_not(audit_load_traces(&audit, &(struct load_options){0}, &error));
    assert_contains(error.message, "the tag received is not the tag sent");
}

Test(loss, two_clusters_must_be_told_apart)
{
    write_and_read(2);
    story_finish();
    struct scene_stream other = scene.streams[0];
    other.id.cluster = 0xc2;
    struct error error;
    for (uint64_t cluster = 0; cluster <= SCENE_CLUSTER; cluster += SCENE_CLUSTER) {
        add_all_but(SIZE_MAX);
        add_blocks(&other, 0, ALL, 1);
        cr_assert_eq(audit_load_traces(&audit, &(struct load_options){.cluster = cluster}, &error),
                     cluster != 0);
    }
    assert_contains(error.message, "00000000000000c1, 00000000000000c2");
    cr_assert_eq(audit.history.operation_count, 2);
}

/* Drops all that was recorded before the call, as retention does. */
static void open_window(uint64_t first_blocks[3])
{
    story_run(&alice, 1, PUT("x", "given"), WROTE(2));
    story_run(&alice, 1, PUT("x", "given", ON_ABD), WROTE(1001));
    for (size_t i = 0; i < 3; i++) first_blocks[i] = scene.streams[i].block_count;
    story_run(&alice, 1, GET("x"), FOUND("given", 2, 2));
    story_run(&alice, 2, GET("x", ON_ABD), FOUND("given", 1001, 1001));
}

static const char *audit_window(const uint64_t first_blocks[3])
{
    story_finish();
    for (size_t i = 0; i < 3; i++) add_blocks(&scene.streams[i], first_blocks[i], ALL, 1);
    return story_audit_added(NULL);
}

Test(loss, the_state_before_a_window_is_given)
{
    uint64_t first_blocks[3];
    open_window(first_blocks);
    assert_levels(audit_window(first_blocks), "HHHH");
    assert_contains(story_report(), "begins in mid-life");
    cr_assert(story_certificate_verifies());
}

Test(loss, a_certificate_names_a_given_write_as_released_ones_do)
{
    uint64_t first_blocks[3];
    open_window(first_blocks);
    audit_window(first_blocks);
    struct output output = {0};
    certificate_write(&output, &audit.history, &audit.findings);
    const char *text = buffer_string(&output.text);
    assert_contains(text,
                    "lightcone-certificate 1\nlevel r3_whole\nversions yes\nstores raft abd\n");
    assert_contains(text, "\n0000000000000000 2 1001\n");
    buffer_free(&output.text);
}

Test(loss, a_write_requested_before_the_window_may_run_after_one_within_it)
{
    struct trace_request early = PUT("x", "early");
    scene_request(&scene, &alice, 1, &early, 1);
    uint64_t first_blocks[3];
    story_run(&bob, 1, PUT("x", "given"), WROTE(2));
    for (size_t i = 0; i < 3; i++) first_blocks[i] = scene.streams[i].block_count;
    story_run(&bob, 1, PUT("x", "within"), WROTE(3));
    story_execute(&alice, 1, &early, WROTE(4));
    story_run(&bob, 1, GET("x"), FOUND("early", 4, 4));
    assert_levels(audit_window(first_blocks), "HHHH");
}

Test(loss, a_refused_register_write_may_be_seen_if_its_retry_is_missing)
{
    story_run(&bob, 1, PUT("x", "given", ON_ABD), WROTE(1001));
    uint64_t first_blocks[3];
    for (size_t i = 0; i < 3; i++) first_blocks[i] = scene.streams[i].block_count;
    struct trace_request put = PUT("x", "retried", ON_ABD);
    scene_request(&scene, &alice, 1, &put, 1);
    story_answer(&alice, 1, REPLY(.outcome = OUTCOME__UNAVAILABLE));
    put.attempt++;
    scene_request(&scene, &alice, 2, &put, 1);
    scene_flush(&scene);
    first_blocks[1] = scene.streams[1].block_count;
    story_execute(&alice, 2, &put, WROTE(2002));
    story_run(&bob, 3, GET("x", ON_ABD), FOUND("retried", 2002, 2002));
    assert_levels(audit_window(first_blocks), "HHHH");
    assert_levels(story_stream(&(struct forward_options){0}), "????");
}

Test(loss, a_missing_retry_may_have_overtaken_the_attempt_that_was_refused)
{
    story_run(&bob, 1, PUT("x", "given", ON_ABD), WROTE(1001));
    uint64_t first_blocks[3];
    for (size_t i = 0; i < 3; i++) first_blocks[i] = scene.streams[i].block_count;
    struct trace_request put = PUT("x", "retried", ON_ABD, .attempt = 1);
    scene_request(&scene, &alice, 2, &put, 1);
    scene_flush(&scene);
    first_blocks[1] = scene.streams[1].block_count;
    for (uint32_t other = 2; other <= 3; other++) scene_exchange(&scene, 1, other, 0);
    put.attempt = 0;
    scene_request(&scene, &alice, 1, &put, 1);
    story_answer(&alice, 1, REPLY(.outcome = OUTCOME__UNAVAILABLE));
    scene_exchange(&scene, 1, 2, 0);
    story_execute(&alice, 2, &put, WROTE(2002));
    story_run(&bob, 3, GET("x", ON_ABD), FOUND("retried", 2002, 2002));
    assert_levels(audit_window(first_blocks), "HHHH");
}

Test(loss, a_refused_write_that_began_after_all_that_is_missing_must_not_be_seen)
{
    uint64_t first_blocks[3];
    open_window(first_blocks);
    struct trace_request put = PUT("x", "refused", ON_ABD);
    scene_request(&scene, &alice, 1, &put, 1);
    story_execute(&alice, 1, &put, WROTE(2001));
    story_answer(&alice, 1, REPLY(.outcome = OUTCOME__UNAVAILABLE));
    story_run(&bob, 3, GET("x", ON_ABD), FOUND("refused", 2001, 2001));
    assert_levels(audit_window(first_blocks), "VVVV");
    cr_assert_eq(audit.findings.stores[STORE__ABD].evidence.kind, EVIDENCE_REFUSED_SEEN);
}

Test(loss, what_a_window_takes_as_given_must_stay_the_same)
{
    uint64_t first_blocks[3];
    open_window(first_blocks);
    story_run(&alice, 1, GET("x"), FOUND("other", 2, 2));
    story_run(&alice, 2, PUT("x", "new", ON_ABD), WROTE(2002));
    story_run(&alice, 2, GET("x", ON_ABD), FOUND("given", 1001, 1001));
    audit_window(first_blocks);
    assert_levels(story_levels(&audit.findings.stores[STORE__RAFT]), "VVVV");
    assert_levels(story_levels(&audit.findings.stores[STORE__ABD]), "VVVV");
}

Test(loss, a_write_that_a_retry_in_a_hole_served_is_no_violation)
{
    scene_exchange(&scene, 1, 2, 0);
    scene_flush(&scene);
    uint64_t hole = scene.streams[1].block_count;
    scene_tell(&scene, 2, 1, 0);
    struct trace_request put = PUT("x", "2");
    scene_request(&scene, &alice, 1, &put, 1);
    put.attempt = 1;
    scene_request(&scene, &alice, 2, &put, 1);
    scene_flush(&scene);
    /* So that the first attempt is merged before the effect, which has not heard of it. */
    for (int i = 0; i < 4; i++) scene_exchange(&scene, 2, 3, 0);
    scene_effect(&scene, 2, &alice, &put, &WROTE(3));
    story_answer(&alice, 2, WROTE(3));
    story_run_alone(&bob, 2, PUT("x", "3"), WROTE(4));
    add_all_but(1);
    add_blocks(&scene.streams[1], 0, hole, 1);
    add_blocks(&scene.streams[1], hole + 1, ALL, 1);
    assert_levels(story_audit_added(NULL), "????");
    cr_assert_null(strchr(story_stream(&(struct forward_options){0}), 'V'));
}

/* Replica 3 has heard of the hole only through the client, so its receive is in the first span. */
Test(loss, a_retry_that_served_a_write_may_lie_in_the_span_before)
{
    scene_exchange(&scene, 1, 2, 0);
    scene_flush(&scene);
    uint64_t hole = scene.streams[1].block_count;
    scene_tell(&scene, 2, 1, 0);
    scene_flush(&scene);
    scene_exchange(&scene, 1, 2, 0);
    story_run_alone(&alice, 1, PUT("x", "first", ON_ABD), WROTE(1001));
    struct trace_request put = PUT("x", "retried", ON_ABD);
    scene_request(&scene, &alice, 1, &put, 1);
    story_answer(&alice, 1, REPLY(.outcome = OUTCOME__UNAVAILABLE));
    put.attempt = 1;
    scene_request(&scene, &alice, 3, &put, 1);
    scene_exchange(&scene, 3, 1, 0);
    story_execute(&alice, 3, &put, WROTE(2003));
    story_run(&bob, 1, GET("x", ON_ABD), FOUND("retried", 2003, 2003));
    add_all_but(1);
    add_blocks(&scene.streams[1], 0, hole, 1);
    add_blocks(&scene.streams[1], hole + 1, ALL, 1);
    assert_levels(story_audit_added(NULL), "????");
}

Test(loss, without_the_leader_a_write_may_be_answered_after_later_reads)
{
    scene_exchange(&scene, 1, 2, 0);
    struct trace_request del = DEL("x");
    scene_request(&scene, &alice, 2, &del, 1);
    story_execute(&alice, 1, &del, DELETED(5));
    for (int i = 0; i < 20; i++) story_run(&bob, 3, GET("x"), NOTHING(9));
    story_answer(&alice, 2, DELETED(5));
    add_all_but(0);
    assert_levels(story_audit_added(NULL), "????");
    cr_assert_null(strchr(story_stream(&(struct forward_options){.shrink = 9}), 'V'));
}

static size_t record_sound_run(struct random *random)
{
    scene_free(&scene);
    sound_run_record(&scene, random, RUN_STEPS);
    cr_assert(strncmp(story_audit(), "HHH", 3) == 0, "%s", story_report());
    cr_assert(story_certificate_verifies());
    return audit.findings.whole.completed_count;
}

static void assert_not_violated(void)
{
    cr_assert_neq(audit.findings.whole.levels[LEVEL_R3], VERDICT_VIOLATED, "%s", story_report());
}

Test(loss, cutting_a_good_trace_anywhere_never_gives_violated)
{
    struct random random = fixture_random();
    size_t unknown_count = 0;
    for (int run = 0; run < 60; run++) {
        record_sound_run(&random);
        for (int trial = 0; trial < 25; trial++) {
            story_forget_audit();
            for (size_t i = 0; i < scene.stream_count; i++) {
                struct bytes file = buffer_bytes(&scene.streams[i].file);
                if (random_below(&random, scene.stream_count) == 0)
                    file.size = random_below(&random, file.size);
                struct error error;
                cr_assert(trace_set_add_bytes(&audit.traces, "cut", file, &error));
            }
            unknown_count += story_audit_added(NULL)[LEVEL_R3] == '?';
            assert_not_violated();
        }
    }
    cr_assert(unknown_count > 100);
}

Test(loss, a_hole_in_a_stream_is_unknown)
{
    struct random random = fixture_random();
    for (int run = 0; run < 200; run++) {
        record_sound_run(&random);
        uint64_t hole = 1 + random_below(&random, scene.streams[0].block_count - 2);
        add_all_but(0);
        add_blocks(&scene.streams[0], 0, hole, 1);
        add_blocks(&scene.streams[0], hole + 1, ALL, 1);
        cr_assert_eq(story_audit_added(NULL)[LEVEL_R3], '?', "%s", story_report());
    }
}

Test(loss, a_good_trace_that_begins_anywhere_never_gives_violated)
{
    struct random random = fixture_random();
    size_t held_count = 0;
    for (int run = 0; run < 60; run++) {
        record_sound_run(&random);
        for (int trial = 0; trial < 15; trial++) {
            story_forget_audit();
            uint64_t to_drop[4];
            for (size_t id = 1; id <= 3; id++)
                to_drop[id] = 1 + random_below(&random, RUN_STEPS / 5);
            for (size_t i = 0; i < scene.stream_count; i++) {
                const struct scene_stream *stream = &scene.streams[i];
                uint64_t dropped = min_u64(to_drop[stream->id.replica], stream->block_count);
                to_drop[stream->id.replica] -= dropped;
                if (dropped < stream->block_count) add_blocks(stream, dropped, ALL, 1);
            }
            bool holds = story_audit_added(NULL)[LEVEL_R3] == 'H';
            assert_not_violated();
            cr_assert(!holds || story_certificate_verifies());
            held_count += holds;
        }
    }
    cr_assert(held_count > 800, "%zu", held_count);
}

Test(loss, copies_that_overlap_count_once)
{
    struct random random = fixture_random();
    for (int run = 0; run < 100; run++) {
        size_t completed_count = record_sound_run(&random);
        uint64_t event_count = audit.history.trace.events;
        story_forget_audit();
        for (size_t i = 0; i < scene.stream_count; i++) {
            uint64_t seam = random_below(&random, scene.streams[i].block_count + 1);
            add_blocks(&scene.streams[i], 0, seam, 1 + (uint32_t)random_below(&random, 7));
            add_blocks(&scene.streams[i], random_below(&random, seam + 1), ALL,
                       1 + (uint32_t)random_below(&random, 7));
        }
        cr_assert_eq(story_audit_added(NULL)[LEVEL_R3], 'H', "%s", story_report());
        cr_assert_eq(audit.findings.whole.completed_count, completed_count);
        cr_assert_eq(audit.history.trace.events, event_count);
    }
}

/* Spoils a byte in some of the clients' events, and writes the block's checksums again. */
static void spoil_client_events(struct buffer *file, struct random *random)
{
    struct decoder decoder = {0};
    struct buffer spoilt = {0};
    buffer_put(&spoilt, bytes_of(file->data, TRACE_HEADER_SIZE));
    struct block block;
    for (size_t at = TRACE_HEADER_SIZE; at < file->size;
         at += BLOCK_HEADER_SIZE + block.stored.size) {
        block_read(bytes_of(file->data + at, file->size - at), &block);
        decoder_reset(&decoder, block.stored);
        for (const struct record *record; (record = decoder_next(&decoder)) != NULL;) {
            if (record->kind != RECORD_CLIENT_EVENTS || random_below(random, 8) != 0) continue;
            struct bytes events = record->client_events.records;
            file->data[(size_t)(events.data - file->data) + random_below(random, events.size)] ^=
                (uint8_t)(1U << random_below(random, 8));
        }
        block_put(&spoilt, block.first, 1, block.stored, NULL);
    }
    decoder_free(&decoder);
    buffer_free(file);
    *file = spoilt;
}

Test(loss, garbage_from_clients_never_blames_the_cluster)
{
    struct random random = fixture_random();
    for (int run = 0; run < 300; run++) {
        record_sound_run(&random);
        for (size_t i = 0; i < scene.stream_count; i++)
            spoil_client_events(&scene.streams[i].file, &random);
        story_audit();
        assert_not_violated();
    }
}

static void assert_export_holds(enum export_format format)
{
    struct output output = {0};
    struct audit exported = {0};
    struct error error;
    size_t left_out;
    cr_assert(export_operations(&output, &audit.history, format, 0, &left_out, &error));
    cr_assert(
        audit_load_history(&exported, "export", &output.text, &(struct load_options){0}, &error),
        "%s", error.message);
    check_history(&exported.history, &(struct check_options){0}, &exported.findings);
    cr_assert_eq(exported.findings.whole.levels[LEVEL_R3], VERDICT_HOLDS);
    cr_assert_eq(exported.findings.whole.completed_count + left_out,
                 audit.findings.whole.completed_count);
    audit_free(&exported);
}

Test(loss, a_good_trace_holds_without_its_versions_and_when_exported)
{
    struct random random = fixture_random();
    for (int run = 0; run < 100; run++) {
        record_sound_run(&random);
        assert_export_holds(EXPORT_JSONL);
        assert_export_holds(EXPORT_JEPSEN);
        const char *levels =
            story_audit_scene(&scene, &(struct check_options){.ignores_versions = true});
        cr_assert_eq(levels[LEVEL_R3], 'H', "%s", story_report());
    }
}

/* Each key is written and then found missing, and each orphan may be the delete that did it. */
static bool window_is_distrusted(uint32_t count)
{
    struct history history = {
        .spacetime = {.axes = allocate_zeroed(1, sizeof(struct axis)), .axis_count = 1}};
    struct keyed_list orphans[STORE_COUNT] = {0};
    for (uint32_t key = 0; key < count; key++) {
        struct operation operation = {.key = key,
                                      .position = 1,
                                      .entry = {0, 1},
                                      .invoked = NONE,
                                      .responded = NONE,
                                      .details = NONE,
                                      .state = OPERATION_COMPLETED,
                                      .store = STORE__ABD,
                                      .action = ACTION__PUT,
                                      .has_position = true,
                                      .saw_first_attempt = true};
        *history_add_operation(&history) = operation;
        operation.action = ACTION__GET;
        operation.outcome = OUTCOME__NOT_FOUND;
        operation.position = 0;
        *history_add_operation(&history) = operation;
        keyed_list_add(&orphans[STORE__ABD], 2 + key, 0);
    }
    window_apply(&history, orphans);
    bool is_distrusted = history.diagnostics.has[DIAGNOSTIC_DISTRUST];
    free(orphans[STORE__ABD].items);
    history_free(&history);
    return is_distrusted;
}

Test(window, past_the_limit_on_given_deletes_no_violation_is_trusted)
{
    cr_assert_not(window_is_distrusted(10));
    cr_assert(window_is_distrusted(300));
}
