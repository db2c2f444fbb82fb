#include "proto/support/cursor.h"
#include "tests/fuzz/exercise_audit.h"
#include "tests/fuzz/trace_input.h"

static void make_files(struct bytes input, struct buffer files[INPUT_STREAM_COUNT])
{
    uint64_t next_blocks[INPUT_STREAM_COUNT] = {0};
    for (struct cursor in = cursor_over(input); in.left > 0;) {
        unsigned control = cursor_u8(&in), stream = control % INPUT_STREAM_COUNT;
        struct bytes records = cursor_sized(&in);
        struct stream_id id = {1, 1 + (stream & INPUT_REPLICA_MASK),
                               stream >> INPUT_INCARNATION_SHIFT};
        if (files[stream].size == 0) trace_header_put(&files[stream], &id);
        if (control & INPUT_FOLLOWS_HOLE) next_blocks[stream]++;
        uint32_t repeated = (control & INPUT_OVERLAPS) && next_blocks[stream] > 0;
        block_put(&files[stream], next_blocks[stream]++ - repeated, 1 + repeated, records, NULL);
    }
}

/* Restores a position after the fuzzer has changed one byte of it, with its checksum made good. */
static struct merge *restore_changed(struct merge *merge, const struct trace_set *traces,
                                     struct merge_options options, uint64_t choice)
{
    struct buffer position = {0};
    struct error error;
    merge_save(merge, &position);
    merge_destroy(merge);
    position.size -= sizeof(uint64_t);
    uint8_t change = choice % 2 == 0 ? 0 : (uint8_t)(choice >> 8);
    position.data[(choice >> 16) % position.size] ^= change;
    buffer_put_u64(&position, bytes_hash(buffer_bytes(&position), 0));
    merge = merge_restore(traces, options, NULL, buffer_bytes(&position), &error);
    REQUIRE(merge != NULL || change != 0);
    buffer_free(&position);
    return merge;
}

static void exercise_merge(const struct trace_set *traces, uint64_t choice)
{
    struct merge_options options = {.follows = (choice & 2) != 0};
    struct merge *merge = merge_create(traces, options, NULL);
    for (uint64_t count = 0, waits = 0; merge != NULL; count++) {
        enum merge_step_kind kind = merge_next(merge)->kind;
        if (kind == MERGE_END || kind == MERGE_FAILED || waits > INPUT_STREAM_COUNT) break;
        if (kind == MERGE_WAITS) merge_stop_waiting(merge, (uint32_t)++waits);
        if (count == choice >> 57) merge = restore_changed(merge, traces, options, choice);
    }
    merge_destroy(merge);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct buffer files[INPUT_STREAM_COUNT] = {0};
    struct bytes input = bytes_of(data, size);
    if (trace_header_has_magic(input)) {
        buffer_put(&files[0], input);
    } else {
        make_files(input, files);
    }
    struct audit audit = {0};
    struct error error;
    bool ok = true;
    for (size_t i = 0; ok && i < COUNT_OF(files); i++)
        ok = files[i].size == 0 ||
             trace_set_add_bytes(&audit.traces, "input", buffer_bytes(&files[i]), &error);
    if (ok && trace_set_select(&audit.traces, 0, &error))
        exercise_merge(&audit.traces, bytes_hash(input, 0));
    if (ok && audit_load_traces(&audit, &(struct load_options){0}, &error))
        exercise_audit(&audit, size % 4 == 0);
    audit_free(&audit);
    for (size_t i = 0; i < COUNT_OF(files); i++) buffer_free(&files[i]);
    return 0;
}
