/* Writes the trace of a correct run of three replicas, as long as is asked, much faster than a
 * cluster could run it. Each client has a batch of operations in flight. */
#include "proto/support/random.h"
#include "proto/support/text.h"
#include "tests/unit/audit/scene.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define KEY_COUNT 100000
#define CLIENT_COUNT 24
#define BATCH_SIZE 10
#define SHORT_LIVED_CLIENT_COUNT 100000
#define BLOCK_SIZE (256 * KIB)
#define LEADER 1

enum workload { MIXED, ONE_VERSION, SHORT_LIVED, REGISTERS };
static const char *const workload_names[] = {"mixed", "one-version", "short-lived", "abd"};

struct caller {
    struct scene_client client;
    uint32_t replica;
    char keys[BATCH_SIZE][16];
    size_t key_numbers[BATCH_SIZE];
    struct trace_request requests[BATCH_SIZE];
    struct trace_reply replies[BATCH_SIZE];
};

struct run {
    enum workload workload;
    struct scene scene;
    struct random random;
    struct caller callers[CLIENT_COUNT];
    uint64_t position;
    uint64_t versions[KEY_COUNT]; /* A value's digest is made from its version. */
    FILE *files[3];
};

static struct digest value_of(uint64_t version)
{
    return (struct digest){mix_u64(version), mix_u64(~version), false};
}

static void execute(struct run *run, struct caller *caller, size_t at)
{
    struct trace_request *request = &caller->requests[at];
    struct trace_reply *reply = &caller->replies[at];
    uint64_t *version = &run->versions[caller->key_numbers[at]];
    *reply = (struct trace_reply){.outcome = OUTCOME__OK};
    if (request->action == ACTION__PUT) {
        *version = ++run->position;
        request->value = value_of(*version);
    } else if (*version == 0) {
        reply->outcome = OUTCOME__NOT_FOUND;
    } else {
        reply->has_value = true;
        reply->value = value_of(*version);
    }
    reply->version = *version;
    reply->position = run->workload == REGISTERS ? *version : run->position;
}

static void ask(struct run *run, struct caller *caller)
{
    for (size_t i = 0; i < BATCH_SIZE; i++) {
        bool is_put =
            run->workload == ONE_VERSION ? run->position == 0 : random_below(&run->random, 2);
        caller->key_numbers[i] =
            run->workload == ONE_VERSION ? 0 : random_below(&run->random, KEY_COUNT);
        snprintf(caller->keys[i], sizeof caller->keys[i], "key-%06zu", caller->key_numbers[i]);
        caller->requests[i] = (struct trace_request){
            .store = run->workload == REGISTERS ? STORE__ABD : STORE__RAFT,
            .action = is_put ? ACTION__PUT : ACTION__GET,
            .key = bytes_of_string(caller->keys[i]),
        };
        execute(run, caller, i);
    }
    scene_request(&run->scene, &caller->client, caller->replica, caller->requests, BATCH_SIZE);
}

static void play_round(struct run *run, size_t caller_count, uint64_t lifetime)
{
    struct scene *scene = &run->scene;
    for (size_t i = 0; i < caller_count; i++) ask(run, &run->callers[i]);
    for (uint32_t id = 2; id <= 3; id++) scene_tell(scene, id, LEADER, TOPIC_FORWARD);
    for (uint32_t id = 2; id <= 3; id++) scene_exchange(scene, LEADER, id, TOPIC_REPLICATION);
    for (struct caller *caller = run->callers; caller < run->callers + caller_count; caller++) {
        for (size_t i = 0; i < BATCH_SIZE; i++) {
            caller->replies[i].sequence = caller->requests[i].sequence;
            if (caller->requests[i].action == ACTION__PUT)
                scene_effect(scene, LEADER, &caller->client, &caller->requests[i],
                             &caller->replies[i]);
        }
    }
    for (uint32_t id = 2; id <= 3; id++) scene_tell(scene, LEADER, id, TOPIC_FORWARD);
    for (struct caller *caller = run->callers; caller < run->callers + caller_count; caller++) {
        scene_reply(scene, caller->replica, &caller->client, caller->replies, caller->replies,
                    BATCH_SIZE);
        if (caller->client.sequence >= lifetime)
            scene_hang_up(scene, &caller->client, caller->replica);
    }
}

static void write_out(struct run *run)
{
    scene_flush(&run->scene);
    for (size_t i = 0; i < COUNT_OF(run->files); i++) {
        struct buffer *file = &run->scene.streams[i].file;
        REQUIRE(fwrite(file->data, 1, file->size, run->files[i]) == file->size);
        file->size = 0;
    }
}

static bool open_files(struct run *run, const char *directory)
{
    struct buffer path = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < COUNT_OF(run->files); i++) {
        path.size = 0;
        buffer_printf(&path, "%s/%zu" TRACE_FILE_SUFFIX, directory, i + 1);
        run->files[i] = fopen(buffer_string(&path), "wb");
        ok = run->files[i] != NULL;
        if (!ok) perror(buffer_string(&path));
    }
    buffer_free(&path);
    return ok;
}

int main(int argc, char **argv)
{
    static struct run run;
    uint64_t count = 0;
    while (argc == 4 && run.workload <= REGISTERS &&
           strcmp(argv[1], workload_names[run.workload]) != 0)
        run.workload++;
    if (argc != 4 || run.workload > REGISTERS ||
        !text_parse_u64(bytes_of_string(argv[2]), &count)) {
        fputs("Usage: make-trace mixed|one-version|short-lived|abd OPERATIONS DIRECTORY\n", stderr);
        return 2;
    }
    if (!open_files(&run, argv[3])) return 1;
    struct block_codec codec = {0};
    scene_init(&run.scene, 3);
    run.scene.codec = &codec;
    for (size_t i = 0; i < CLIENT_COUNT; i++) run.callers[i].replica = 1 + i % 3;

    uint64_t lifetime = run.workload == SHORT_LIVED ? count / SHORT_LIVED_CLIENT_COUNT : UINT64_MAX;
    for (uint64_t batches = count / BATCH_SIZE; batches > 0;
         batches -= min_u64(batches, CLIENT_COUNT)) {
        play_round(&run, min_u64(batches, CLIENT_COUNT), lifetime);
        if (run.scene.replicas[LEADER].recorder.records.size >= BLOCK_SIZE) write_out(&run);
    }
    for (size_t i = 0; i < CLIENT_COUNT; i++)
        scene_hang_up(&run.scene, &run.callers[i].client, run.callers[i].replica);
    write_out(&run);
    for (size_t i = 0; i < COUNT_OF(run.files); i++) REQUIRE(fclose(run.files[i]) == 0);
    scene_free(&run.scene);
    block_codec_free(&codec);
    return 0;
}
