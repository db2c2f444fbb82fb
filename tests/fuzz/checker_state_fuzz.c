/* The streaming checker's saved state. The input is a list of changes to a sound state from the
 * middle of a run, and the checksums are mended after them, so that the fuzzer gets past those.
 * Whatever is restored must take the rest of the run. */
#include "proto/support/cursor.h"
#include "tests/sim/check/saved_state.h"
#include "tests/unit/audit/feature_run.h"
#include "tests/unit/audit/sound_run.h"
#include "tracer/audit/check/forward/forward.h"

#define PIECE_HEADER_SIZE 12
#define STEPS_BEFORE_SAVE 1500

static const struct forward_options options = {.shrink = 8};

static void take_steps(struct forward *forward, struct merge *merge, size_t count)
{
    for (const struct merge_step *step;
         count-- > 0 && (step = merge_next(merge))->kind != MERGE_END;) {
        REQUIRE(step->kind != MERGE_FAILED);
        if (step->kind == MERGE_RECORD && forward != NULL) forward_take(forward, step);
    }
}

static void record_run(struct trace_set *traces, struct buffer *state, bool has_watches)
{
    static struct scene scenes[2];
    struct scene *scene = &scenes[has_watches];
    struct error error;
    if (has_watches) {
        feature_run_record(scene, 50);
    } else {
        sound_run_record(scene, &(struct random){1}, 400);
    }
    for (size_t i = 0; i < scene->stream_count; i++)
        REQUIRE(
            trace_set_add_bytes(traces, "stream", buffer_bytes(&scene->streams[i].file), &error));
    REQUIRE(trace_set_select(traces, 0, &error));
    struct merge *merge = merge_create(traces, (struct merge_options){0}, NULL);
    struct forward *forward = forward_create(&options, NULL);
    take_steps(forward, merge, STEPS_BEFORE_SAVE);
    REQUIRE(forward_save(forward, put_piece, state, &error));
    forward_destroy(forward);
    merge_destroy(merge);
}

static void mend_checksums(struct buffer *state)
{
    uint64_t checksum = 0;
    for (size_t at = 0; at + PIECE_HEADER_SIZE <= state->size;) {
        size_t size = min_u64(load_u32(state->data + at), state->size - at - PIECE_HEADER_SIZE);
        checksum = bytes_hash(bytes_of(state->data + at + PIECE_HEADER_SIZE, size), checksum);
        store_u64(state->data + at + 4, checksum);
        at += PIECE_HEADER_SIZE + size;
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct trace_set traces[2];
    static struct buffer sound[2];
    bool has_watches = size % 2 == 1;
    if (sound[has_watches].size == 0)
        record_run(&traces[has_watches], &sound[has_watches], has_watches);
    struct buffer state = {0};
    buffer_put(&state, buffer_bytes(&sound[has_watches]));
    for (struct cursor input = cursor_over(bytes_of(data, size)); input.left > 0;) {
        size_t at = cursor_u32(&input) % state.size;
        state.data[at] ^= cursor_u8(&input);
    }
    mend_checksums(&state);

    struct error error;
    struct cursor input = cursor_over(buffer_bytes(&state));
    struct forward *forward = forward_restore(&options, NULL, take_piece, &input, &error);
    buffer_free(&state);
    if (forward == NULL) return 0;
    struct merge *merge = merge_create(&traces[has_watches], (struct merge_options){0}, NULL);
    take_steps(NULL, merge, STEPS_BEFORE_SAVE);
    take_steps(forward, merge, SIZE_MAX);
    forward_end_span(forward);
    struct forward_findings findings;
    forward_findings(forward, &findings, NULL);
    merge_destroy(merge);
    forward_destroy(forward);
    return 0;
}
