/* A client's watches and kept leases, as their callbacks see them. */
#pragma once

#include "tests/sim/world/client.h"

struct stream {
    struct sim_client *client;
    struct stream *older; /* In the world's list. */
    const Request *request;
    uint64_t id;
    bool has_begun, has_ended;
    Outcome outcome; /* Of the last reply. */

    int64_t lease;

    /* A watch has had every change before this one of this revision. */
    uint64_t next_revision;
    size_t next_change;
    uint64_t event_count;
    uint32_t first_replica;
};

/* Takes a WATCH, LEASE_GRANT or LEASE_RENEW. It and the stream live as long as the world. */
struct stream *stream_begin(struct sim_client *client, const Request *request);

/* These two do nothing to a stream that is no longer open. */
void stream_cancel(struct stream *stream);
void stream_request_progress(struct stream *stream);

static inline bool stream_is_watch(const struct stream *stream)
{
    return stream->request->action == ACTION__WATCH;
}

static inline bool stream_is_open(const struct stream *stream)
{
    return !stream->has_ended && stream->client->core != NULL;
}
