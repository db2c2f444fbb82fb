/* A scripted run, recorded as replicas and clients record theirs. Replicas have the ids 1 to N. */
#pragma once

#include "tracer/record/block.h"
#include "tracer/record/recorder.h"

#define SCENE_CLUSTER 0xc1
#define SCENE_REPLICAS_MAX 5
#define SCENE_STREAMS_MAX 32

/* One incarnation's trace file. */
struct scene_stream {
    struct stream_id id;
    struct buffer file;
    uint64_t block_count;
};

struct scene {
    size_t replica_count;
    struct scene_replica {
        struct recorder recorder;
        struct vector_clock stored;
        struct scene_stream *stream;
    } replicas[SCENE_REPLICAS_MAX + 1];
    struct scene_stream streams[SCENE_STREAMS_MAX];
    size_t stream_count;
    struct block_codec *codec; /* Optional. */
    struct annotations annotations;
    uint64_t term; /* For effects. */
};

/* All zeroes is a native client that is yet to get its id. */
struct scene_client {
    struct recorder recorder;
    uint64_t sequence;
    bool has_no_clock;
    bool withholds_events;
};

/* A frame on its way. */
struct scene_frame {
    struct trace_message message;
    struct vector_clock tag;
};

void scene_init(struct scene *scene, size_t replica_count);
void scene_free(struct scene *scene);

/* Ends every replica's block. */
void scene_flush(struct scene *scene);
void scene_sync(struct scene *scene, uint32_t replica);
void scene_restart(struct scene *scene, uint32_t replica);

struct scene_frame scene_send(struct scene *scene, uint32_t from, uint32_t to, unsigned topics);
void scene_receive(struct scene *scene, uint32_t to, const struct scene_frame *frame);
void scene_tell(struct scene *scene, uint32_t from, uint32_t to, unsigned topics);
void scene_exchange(struct scene *scene, uint32_t from, uint32_t to, unsigned topics);

/* Numbers the requests that have no sequence. With a `replica` of 0 the frame is lost. */
void scene_request(struct scene *scene, struct scene_client *client, uint32_t replica,
                   struct trace_request *requests, size_t count);
void scene_effect(struct scene *scene, uint32_t replica, const struct scene_client *client,
                  const struct trace_request *request, const struct trace_reply *result);

/* The client records `seen`, or with NULL never gets the frame. */
void scene_reply(struct scene *scene, uint32_t replica, struct scene_client *client,
                 const struct trace_reply *sent, const struct trace_reply *seen, size_t count);

/* Hands over the client's remaining events, and frees it. */
void scene_hang_up(struct scene *scene, struct scene_client *client, uint32_t replica);
