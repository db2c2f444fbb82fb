/* Writes the trace fuzzer's first inputs into a directory. */
#include "tests/fuzz/trace_input.h"
#include "tests/unit/audit/feature_run.h"
#include "tests/unit/audit/sound_run.h"

#include <stdio.h>

#define SEED_COUNT 24

static void save(const char *directory, const char *kind, int number, struct bytes contents)
{
    struct buffer path = {0};
    buffer_printf(&path, "%s/%s-%d", directory, kind, number);
    FILE *file = fopen(buffer_string(&path), "wb");
    REQUIRE(file != NULL && fwrite(contents.data, 1, contents.size, file) == contents.size);
    REQUIRE(fclose(file) == 0);
    buffer_free(&path);
}

/* Every action, with results that need not be right. */
static void record_every_action(struct scene *scene, struct random *random)
{
    struct scene_client client = {0};
    struct trace_item items[] = {{bytes_of_string("a"), 0, true, {1, 1, false}},
                                 {bytes_of_string("ab"), 1, true, {2, 2, true}}};
    for (uint64_t position = 1; position <= 4; position++) {
        Action action =
            position == 1 ? ACTION__PUT_MANY : (Action)random_below(random, ACTION__DEL_MANY + 1);
        Condition condition =
            action == ACTION__PUT ? (Condition)random_below(random, 5) : CONDITION__ALWAYS;
        struct trace_request request = {.action = action,
                                        .condition = condition,
                                        .key = items[0].key,
                                        .limit = 2,
                                        .items = items,
                                        .item_count = 2};
        scene_request(scene, &client, 1, &request, 1);
        struct trace_reply reply = {.sequence = request.sequence,
                                    .version = position,
                                    .position = position,
                                    .items = items,
                                    .item_count = action_is_read(action) ? 2 : 0};
        scene_effect(scene, 1, &client, &request, &reply);
        scene_reply(scene, 1, &client, &reply, &reply, 1);
    }
    scene_hang_up(scene, &client, 1);
    scene_flush(scene);
}

static void put_blocks(struct buffer *input, const struct scene_stream *stream, uint64_t first)
{
    struct block block;
    for (size_t at = TRACE_HEADER_SIZE; at < stream->file.size;
         at += BLOCK_HEADER_SIZE + block.stored.size) {
        block_read(bytes_of(stream->file.data + at, stream->file.size - at), &block);
        if (block.first < first) continue;
        buffer_put_u8(input, (uint8_t)((stream->id.replica - 1) |
                                       (stream->id.incarnation & INPUT_INCARNATION_MASK)
                                           << INPUT_INCARNATION_SHIFT));
        buffer_put_sized(input, block.stored);
    }
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    struct random random = {1};
    for (int number = 0; number < SEED_COUNT; number++) {
        struct scene scene;
        if (number % 2 == 0) {
            sound_run_record(&scene, &random, 20 + 3 * (size_t)number);
        } else if (number % 8 == 7) {
            feature_run_record(&scene, (size_t)number / 8 + 1);
        } else {
            scene_init(&scene, 1);
            record_every_action(&scene, &random);
        }
        struct buffer input = {0};
        for (size_t i = 0; i < scene.stream_count; i++)
            put_blocks(&input, &scene.streams[i], number % 6 == 4 && i < 3 ? 3 : 0);
        save(argv[1], "blocks", number, buffer_bytes(&input));
        if (number < 2) save(argv[1], "file", number, buffer_bytes(&scene.streams[0].file));
        buffer_free(&input);
        scene_free(&scene);
    }
    return 0;
}
