/* The merge: positions, files that grow, silent replicas, and directories with many files. */
#include "tests/unit/audit/sound_run.h"
#include "tests/unit/audit/story.h"
#include "tracer/record/contradiction.h"
#include "tracer/record/segment.h"

#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

#define RUN_STEPS 300
#define SECOND_US 1000000

static const struct merge_options offline, following = {.follows = true};
static struct trace_set traces;
static struct merge *merge;
static struct buffer position;
static struct error error;

static void forget(void)
{
    merge_destroy(merge);
    merge = NULL;
    trace_set_free(&traces);
}

static void end(void)
{
    forget();
    buffer_free(&position);
    fixture_remove_directories();
    story_end();
}

TestSuite(merge, .init = story_begin, .fini = end);

/* The first `sizes[i]` bytes of each stream, or with NULL all of them. */
static void show(const size_t *sizes)
{
    trace_set_free(&traces);
    for (size_t i = 0; i < scene.stream_count; i++) {
        struct bytes file = buffer_bytes(&scene.streams[i].file);
        if (sizes != NULL) file.size = min_u64(sizes[i], file.size);
        if (file.size >= TRACE_START_SIZE)
            cr_assert(trace_set_add_bytes(&traces, "s", file, &error));
    }
    cr_assert(trace_set_select(&traces, 0, &error));
    if (merge != NULL) merge_refresh(merge);
}

static void save(void)
{
    position.size = 0;
    merge_save(merge, &position);
}

static void restore(struct merge_options options)
{
    merge_destroy(merge);
    merge = merge_restore(&traces, options, NULL, buffer_bytes(&position), &error);
    cr_assert_not_null(merge, "%s", error.message);
}

/* Contexts say nothing new, and a restored merge may leave one out. */
static uint64_t hash_step(const struct merge_step *step)
{
    if (step->record == NULL) return step->kind;
    if (step->record->kind == RECORD_CONTEXT) return 0;
    uint64_t hash = mix_u64(step->record->counter * 31 + step->record->kind) + step->replica;
    for (uint32_t slot = 0; step->kind == MERGE_RECORD && slot < step->clock.width; slot++)
        hash += step->clock.counters[slot] * mix_u64(merge_replica(merge, slot));
    return mix_u64(hash + step->is_trusted);
}

/* Takes steps until one has no record, and returns its kind. Adds the records' hashes to `sum`. */
static enum merge_step_kind run(uint64_t *sum)
{
    const struct merge_step *step;
    while ((step = merge_next(merge))->record != NULL || step->kind == MERGE_SPAN_BEGINS) {
        if (sum != NULL && step->record != NULL) *sum += hash_step(step);
    }
    return step->kind;
}

static void record_run(struct random *random)
{
    forget();
    scene_free(&scene);
    sound_run_record(&scene, random, RUN_STEPS);
}

static uint64_t hash_in_order(struct random *restores)
{
    merge_destroy(merge);
    merge = merge_create(&traces, offline, NULL);
    uint64_t hash = 0;
    for (const struct merge_step *step; (step = merge_next(merge))->kind != MERGE_END;) {
        cr_assert_neq(step->kind, MERGE_FAILED, "%s", merge_error(merge)->message);
        if (hash_step(step) != 0) hash = mix_u64(hash + hash_step(step));
        if (restores == NULL || random_below(restores, 100) != 0) continue;
        save();
        restore(offline);
    }
    return hash + merge_coverage(merge)->holes_listed;
}

Test(merge, a_restored_merge_takes_the_same_steps_across_holes_too)
{
    struct random random = fixture_random();
    size_t hole_count = 0;
    for (int trial = 0; trial < 60; trial++) {
        record_run(&random);
        for (int i = 0; i < trial % 4; i++) {
            struct buffer *file = &scene.streams[random_below(&random, scene.stream_count)].file;
            file->data[TRACE_HEADER_SIZE + random_below(&random, file->size - TRACE_HEADER_SIZE)]++;
        }
        show(NULL);
        uint64_t expected = hash_in_order(NULL);
        hole_count += merge_coverage(merge)->holes_listed;
        cr_assert_eq(hash_in_order(&random), expected, "trial %d", trial);
    }
    cr_assert(hole_count > 60);
}

Test(merge, a_damaged_position_is_refused)
{
    struct random random = fixture_random();
    record_run(&random);
    show(NULL);
    hash_in_order(NULL);
    save();
    position.data[position.size / 2] ^= 1;
    cr_assert_null(merge_restore(&traces, offline, NULL, buffer_bytes(&position), &error));
    assert_contains(error.message, "damaged");
}

/* Each replica's streams grow one after another, by any number of bytes. */
static bool grow(size_t *sizes, struct random *random)
{
    bool is_growing[SCENE_REPLICAS_MAX + 1] = {false}, has_grown = false;
    for (size_t i = 0; i < scene.stream_count; i++) {
        const struct scene_stream *stream = &scene.streams[i];
        if (sizes[i] >= stream->file.size || is_growing[stream->id.replica]) continue;
        has_grown = is_growing[stream->id.replica] = true;
        sizes[i] += random_below(random, 600);
    }
    show(sizes);
    return has_grown;
}

Test(merge, a_follower_that_restarts_takes_each_record_once_with_the_same_clock)
{
    struct random random = fixture_random();
    for (int trial = 0; trial < 40; trial++) {
        record_run(&random);
        show(NULL);
        merge = merge_create(&traces, offline, NULL);
        uint64_t expected = 0, sum = 0;
        cr_assert_eq(run(&expected), MERGE_SPAN_ENDS);

        forget();
        merge = merge_create(&traces, following, NULL);
        for (size_t sizes[SCENE_STREAMS_MAX] = {0}; grow(sizes, &random);) {
            cr_assert_eq(run(&sum), MERGE_WAITS);
            if (random_below(&random, 8) != 0) continue;
            save();
            restore(following);
        }
        for (int round = 0; round < 3; round++) {
            for (uint32_t id = 1; id <= 3; id++) merge_stop_waiting(merge, id);
            cr_assert_eq(run(&sum), MERGE_WAITS);
        }
        cr_assert_eq(sum, expected, "trial %d", trial);
        cr_assert_not(coverage_has_holes(merge_coverage(merge)));
    }
}

static void chat(uint32_t a, uint32_t b, int rounds)
{
    for (int i = 0; i < rounds; i++) scene_exchange(&scene, a, b, TOPIC_REPLICATION);
    scene_flush(&scene);
}

static bool is_caught_up(uint32_t replica)
{
    return coverage_stream(merge_coverage(merge), replica)->cut ==
           scene.replicas[replica].recorder.counter;
}

Test(merge, a_paused_replica_is_awaited_until_it_is_called_silent_and_its_return_is_told)
{
    chat(1, 3, 1);
    chat(1, 2, 100);
    show(NULL);
    merge = merge_create(&traces, following, NULL);
    cr_assert_eq(run(NULL), MERGE_WAITS);
    cr_assert(merge_awaits(merge, 3) && !merge_awaits(merge, 2) && !is_caught_up(1));

    merge_stop_waiting(merge, 3);
    cr_assert_eq(run(NULL), MERGE_WAITS);
    cr_assert(is_caught_up(1) && !coverage_has_holes(merge_coverage(merge)));
    cr_assert_eq(coverage_stream(merge_coverage(merge), 3)->ending, STREAM_SILENT);

    chat(3, 1, 1);
    show(NULL);
    const struct merge_step *step = merge_next(merge);
    cr_assert(step->kind == MERGE_RETURNS && step->replica == 3);
}

Test(merge, a_late_answer_of_a_paused_replica_is_taken_where_it_causally_belongs)
{
    chat(1, 3, 1);
    chat(1, 2, 1000);
    story_run_alone(&alice, 3, GET("x"), NOTHING(0));
    show(NULL);
    merge = merge_create(&traces, offline, NULL);
    const struct merge_step *step;
    do step = merge_next(merge);
    while (step->record == NULL || step->record->kind != RECORD_REPLY);
    cr_assert(merge_coverage(merge)->events < 100);
}

Test(merge, a_replica_that_is_cut_off_but_running_holds_no_other_back)
{
    scene_flush(&scene);
    merge = merge_create(&traces, following, NULL);
    for (uint64_t second = 1; second <= 5; second++) {
        for (uint32_t id = 1; id <= 3; id++)
            scene.replicas[id].recorder.wall_us = (id == 3 ? second : 3600 + second) * SECOND_US;
        scene_send(&scene, 3, 3, 0);
        chat(1, 2, 100);
        show(NULL);
        cr_assert_eq(run(NULL), MERGE_WAITS);
        cr_assert(is_caught_up(1));
    }
}

Test(merge, silence_is_a_hole_if_the_others_heard_more)
{
    chat(1, 3, 1);
    size_t sizes[] = {SIZE_MAX, SIZE_MAX, scene.streams[2].file.size};
    chat(3, 1, 1);
    chat(1, 2, 1);
    show(sizes);
    merge = merge_create(&traces, following, NULL);
    cr_assert_eq(run(NULL), MERGE_WAITS);
    merge_stop_waiting(merge, 3);
    cr_assert_eq(run(NULL), MERGE_SPAN_ENDS);
    cr_assert_eq(run(NULL), MERGE_WAITS);
    const struct coverage *coverage = merge_coverage(merge);
    cr_assert(coverage->holes_listed == 1 && coverage->holes[0].cause == HOLE_ENDS_EARLY);
    cr_assert(is_caught_up(1));
}

Test(merge, sends_that_are_never_received_do_not_pile_up)
{
    for (int i = 0; i < 50000; i++) scene_send(&scene, 1, 2, 0);
    chat(1, 2, 1);
    show(NULL);
    merge = merge_create(&traces, offline, NULL);
    size_t largest = 0;
    for (size_t count = 0; merge_next(merge)->kind != MERGE_END; count++) {
        if (count % 10000 == 0) save();
        largest = max_u64(largest, position.size);
    }
    cr_assert(largest < 160 * KIB, "%zu", largest);
    cr_assert(is_caught_up(2) && !coverage_has_holes(merge_coverage(merge)));
}

static void take_steps(uint64_t count)
{
    while (count-- > 0) merge_next(merge);
}

Test(merge, any_stretch_of_a_sound_run_holds)
{
    struct random random = fixture_random();
    size_t checked_count = 0;
    for (int trial = 0; trial < 100; trial++) {
        record_run(&random);
        show(NULL);
        merge = merge_create(&traces, offline, NULL);
        struct buffer from = {0};
        take_steps(random_below(&random, 600));
        merge_save(merge, &from);
        take_steps(600);
        save();
        story_forget_audit();
        cr_assert(merge_stretch(&traces, buffer_bytes(&from), buffer_bytes(&position),
                                &audit.traces, &error));
        buffer_free(&from);
        story_audit_added(NULL);
        if (audit.findings.whole.completed_count == 0) continue;
        cr_assert_eq(audit.findings.whole.closed_levels[LEVEL_R3], VERDICT_HOLDS, "%s",
                     story_report());
        cr_assert(audit.history.trace.events < 700);
        checked_count++;
    }
    cr_assert(checked_count > 80);
}

static void write_file(const char *directory, const char *name, struct bytes contents)
{
    char path[512];
    snprintf(path, sizeof path, "%s/%s", directory, name);
    FILE *file = fopen(path, "w");
    cr_assert(fwrite(contents.data, 1, contents.size, file) == contents.size && fclose(file) == 0);
}

static void write_segment(const char *directory, struct recorder *recorder, uint64_t block)
{
    struct buffer file = {0};
    uint32_t replica = (uint32_t)recorder->process;
    trace_header_put(&file, &(struct stream_id){SCENE_CLUSTER, replica, 1});
    block_put(&file, block, 1, buffer_bytes(&recorder->records), NULL);
    recorder_clear(recorder);
    struct segment segment = segment_make(replica, (struct trace_position){1, block});
    write_file(directory, segment.name, buffer_bytes(&file));
    buffer_free(&file);
}

static void begin_replica(struct recorder *recorder, uint32_t id)
{
    recorder_init(recorder, id, true);
    recorder_start(recorder, 1, &(struct vector_clock){0}, false);
}

static void tell(struct recorder *from, struct recorder *to)
{
    recorder_send(from, to->process, TOPIC_REPLICATION, NULL);
    recorder_receive(to, &(struct trace_message){from->process, from->counter, TOPIC_REPLICATION},
                     &from->clock, NULL);
}

/* Replica 1 lives long, and meets each of the others in a segment of its own. */
static const char *write_replacements(uint32_t last)
{
    const char *directory = fixture_directory("traces");
    struct recorder first, other;
    begin_replica(&first, 1);
    for (uint32_t id = last; id > 1; id--) {
        begin_replica(&other, id);
        tell(&first, &other);
        tell(&other, &first);
        recorder_stop(&other);
        if (id == 2) recorder_stop(&first);
        write_segment(directory, &first, last - id);
        write_segment(directory, &other, 0);
        recorder_free(&other);
    }
    recorder_free(&first);
    return directory;
}

static const struct coverage *finish(void)
{
    enum merge_step_kind kind;
    while ((kind = run(NULL)) != MERGE_END)
        cr_assert_neq(kind, MERGE_FAILED, "%s", merge_error(merge)->message);
    return merge_coverage(merge);
}

static void open_directory(const char *directory)
{
    forget();
    cr_assert(trace_set_rescan(&traces, directory, 0, &error), "%s", error.message);
    merge = merge_create(&traces, offline, NULL);
}

Test(merge, hundreds_of_replicas_and_segments_need_few_descriptors)
{
    const char *directory = write_replacements(300);
    cr_assert_eq(setrlimit(RLIMIT_NOFILE, &(struct rlimit){64, 64}), 0);
    open_directory(directory);
    cr_assert(coverage_is_complete(finish()));
    cr_assert_eq(merge_coverage(merge)->events, 2 + 299 * 6);
}

Test(merge, a_segment_that_vanishes_is_a_hole)
{
    open_directory(write_replacements(10));
    cr_assert_eq(unlink(traces.files[4].name), 0);
    const struct coverage *coverage = finish();
    cr_assert(coverage->holes_listed == 1 && coverage->holes[0].replica == 1);
    cr_assert_eq(coverage->events_left_out, 0);
}

Test(merge, pruning_what_was_passed_makes_no_hole)
{
    const char *directory = write_replacements(10);
    open_directory(directory);
    while (merge_next(merge)->replica != 1 || merge_coverage(merge)->events < 45) continue;
    save();
    bool is_passed[18];
    cr_assert(merge_passed_files(&traces, buffer_bytes(&position), is_passed, &error));
    cr_assert(is_passed[0] && trace_directory_mark_pruned(directory, &error));
    for (size_t i = 0; i < traces.count; i++)
        cr_assert(!is_passed[i] || !unlink(traces.files[i].name));

    open_directory(directory);
    cr_assert(!coverage_has_holes(finish()) && merge_coverage(merge)->lacks_beginning);
    restore(offline);
    cr_assert(coverage_is_complete(finish()));
}

Test(merge, a_notice_of_a_contradiction_is_a_hole)
{
    const char *directory = write_replacements(3);
    char name[CONTRADICTION_NAME_MAX];
    contradiction_make_name(name, 2, 1);
    write_file(directory, name, bytes_of_string("A notice.\n"));
    open_directory(directory);
    const struct coverage *coverage = finish();
    cr_assert(coverage->holes_listed == 1 && coverage->holes[0].cause == HOLE_CONTRADICTION);
    cr_assert_eq(coverage->holes[0].replica, 2);
}
