#include "tests/unit/audit/scene.h"

#include "proto/support/random.h"

static void flush_replica(struct scene *scene, struct scene_replica *replica)
{
    if (replica->recorder.records.size == 0) return;
    block_put(&replica->stream->file, replica->stream->block_count++, 1,
              buffer_bytes(&replica->recorder.records), scene->codec);
    recorder_clear(&replica->recorder);
}

void scene_flush(struct scene *scene)
{
    for (size_t id = 1; id <= scene->replica_count; id++)
        flush_replica(scene, &scene->replicas[id]);
}

void scene_sync(struct scene *scene, uint32_t replica)
{
    scene->replicas[replica].stored = scene->replicas[replica].recorder.clock;
}

void scene_restart(struct scene *scene, uint32_t replica)
{
    struct scene_replica *self = &scene->replicas[replica];
    uint32_t incarnation = counter_incarnation(self->recorder.counter) + 1;
    flush_replica(scene, self);
    REQUIRE(scene->stream_count < SCENE_STREAMS_MAX);
    self->stream = &scene->streams[scene->stream_count++];
    self->stream->id = (struct stream_id){SCENE_CLUSTER, replica, incarnation};
    trace_header_put(&self->stream->file, &self->stream->id);
    recorder_start(&self->recorder, incarnation, &self->stored, false);
    scene_sync(scene, replica);
}

void scene_init(struct scene *scene, size_t replica_count)
{
    *scene = (struct scene){.replica_count = replica_count};
    for (uint32_t id = 1; id <= replica_count; id++) {
        recorder_init(&scene->replicas[id].recorder, id, true);
        for (uint32_t member = 1; member <= replica_count; member++)
            clock_set(&scene->replicas[id].stored, member, 0);
        scene_restart(scene, id);
    }
}

void scene_free(struct scene *scene)
{
    for (size_t id = 1; id <= scene->replica_count; id++)
        recorder_free(&scene->replicas[id].recorder);
    for (size_t i = 0; i < scene->stream_count; i++) buffer_free(&scene->streams[i].file);
    annotations_free(&scene->annotations);
    *scene = (struct scene){0};
}

struct scene_frame scene_send(struct scene *scene, uint32_t from, uint32_t to, unsigned topics)
{
    struct recorder *sender = &scene->replicas[from].recorder;
    recorder_send(sender, to, topics, NULL);
    return (struct scene_frame){{from, sender->counter, topics}, sender->clock};
}

void scene_receive(struct scene *scene, uint32_t to, const struct scene_frame *frame)
{
    recorder_receive(&scene->replicas[to].recorder, &frame->message, &frame->tag, NULL);
}

void scene_tell(struct scene *scene, uint32_t from, uint32_t to, unsigned topics)
{
    if (from == to) return;
    struct scene_frame frame = scene_send(scene, from, to, topics);
    scene_receive(scene, to, &frame);
}

void scene_exchange(struct scene *scene, uint32_t from, uint32_t to, unsigned topics)
{
    scene_tell(scene, from, to, topics);
    scene_tell(scene, to, from, topics);
}

static void hand_over(struct scene *scene, struct scene_client *client, uint32_t replica)
{
    if (!client->has_no_clock && !client->withholds_events && client->recorder.records.size > 0)
        recorder_client_events(&scene->replicas[replica].recorder, client->recorder.process,
                               buffer_bytes(&client->recorder.records));
    recorder_clear(&client->recorder);
}

static void note_requests(struct scene *scene, const struct trace_request *requests, size_t count)
{
    for (size_t i = 0; i < count; i++) annotations_put_request(&scene->annotations, &requests[i]);
}

void scene_request(struct scene *scene, struct scene_client *client, uint32_t replica,
                   struct trace_request *requests, size_t count)
{
    static uint64_t client_count;
    if (client->recorder.process == 0)
        recorder_init(&client->recorder, mix_u64(++client_count) | CLIENT_ID_BIT, true);
    for (size_t i = 0; i < count; i++) {
        if (requests[i].sequence == 0) requests[i].sequence = ++client->sequence;
    }
    note_requests(scene, requests, count);
    recorder_send(&client->recorder, max_u64(replica, 1), TOPIC_OPERATION, &scene->annotations);
    if (replica == 0) return;
    hand_over(scene, client, replica);
    note_requests(scene, requests, count);
    struct trace_message message = {client->recorder.process, client->recorder.counter,
                                    TOPIC_OPERATION};
    recorder_receive(&scene->replicas[replica].recorder, &message,
                     client->has_no_clock ? NULL : &client->recorder.clock, &scene->annotations);
}

void scene_effect(struct scene *scene, uint32_t replica, const struct scene_client *client,
                  const struct trace_request *request, const struct trace_reply *result)
{
    struct trace_effect effect = {.client = client->recorder.process,
                                  .sequence = request->sequence,
                                  .store = request->store,
                                  .position = result->position,
                                  .outcome = result->outcome,
                                  .number = result->number,
                                  .revision = result->revision,
                                  .detail = result->detail,
                                  .term = scene->term};
    recorder_effect(&scene->replicas[replica].recorder, &effect);
}

void scene_reply(struct scene *scene, uint32_t replica, struct scene_client *client,
                 const struct trace_reply *sent, const struct trace_reply *seen, size_t count)
{
    struct recorder *sender = &scene->replicas[replica].recorder;
    for (size_t i = 0; i < count; i++) annotations_put_reply(&scene->annotations, &sent[i]);
    recorder_send(sender, client->recorder.process, TOPIC_OPERATION, &scene->annotations);
    if (seen == NULL) return;
    for (size_t i = 0; i < count; i++) annotations_put_reply(&scene->annotations, &seen[i]);
    struct trace_message message = {replica, sender->counter, TOPIC_OPERATION};
    recorder_receive(&client->recorder, &message, &sender->clock, &scene->annotations);
}

void scene_hang_up(struct scene *scene, struct scene_client *client, uint32_t replica)
{
    hand_over(scene, client, replica);
    recorder_free(&client->recorder);
    *client = (struct scene_client){0};
}
