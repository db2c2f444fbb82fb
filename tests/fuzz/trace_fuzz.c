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
    if (ok && audit_load_traces(&audit, &(struct load_options){0}, &error))
        exercise_audit(&audit, size % 4 == 0);
    audit_free(&audit);
    for (size_t i = 0; i < COUNT_OF(files); i++) buffer_free(&files[i]);
    return 0;
}
