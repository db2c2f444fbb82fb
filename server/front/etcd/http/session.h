/* The server's side of an HTTP connection, from bytes to bytes. HTTP/2 and HTTP/1.1 look alike from
 * here: each exchange is a stream, and HTTP/1.1 has one at a time.
 *
 * To respond, the owner fills in a stream and calls `http_stream_update`. That only takes note, so
 * it is safe anywhere. The bytes are made in `send`. */
#pragma once

#include "proto/support/buffer.h"
#include "proto/support/list.h"
#include "proto/support/pool.h"

#define HTTP_HEADERS_SIZE_MAX (16 * KIB)

struct http_session;

/* The owner makes it as all zeroes, though its buffers may have room, and frees those. */
struct http_stream {
    /* The owner's to set. */
    unsigned status; /* Nothing is sent while it is 0. */
    const char *content_type;
    struct buffer output; /* The owner only appends, or replaces an empty one. */
    bool is_finished;
    bool is_refused;  /* In place of a response: nothing was done, so it may be sent elsewhere. */
    bool has_trailer; /* Of gRPC, from the next two. */
    unsigned grpc_status;
    struct buffer grpc_message;

    /* The session's own. */
    struct http_session *session;
    struct list in_session, in_updated;
    size_t output_sent, unsent_counted, headers_size;
    int32_t id;
    bool has_sent_head;
};

/* Called from inside `receive`, `send` and `close`. What they get is borrowed. */
struct http_events {
    struct http_stream *(*opened)(struct http_session *session);
    /* Names are in lower case. The request's line comes as ":method" and ":path". */
    void (*header)(struct http_stream *stream, struct bytes name, struct bytes value);
    void (*headers_ended)(struct http_stream *stream);
    void (*data)(struct http_stream *stream, struct bytes data);
    void (*input_ended)(struct http_stream *stream);
    void (*drained)(struct http_stream *stream); /* All of its output has been sent. */
    void (*closed)(struct http_stream *stream);  /* The owner may free it. */
};

enum http_progress {
    HTTP_IDLE,
    HTTP_HAS_MORE, /* Call `send` again. */
    HTTP_OVER,     /* Close the connection once the output has left. */
};

struct http_operations {
    void (*receive)(struct http_session *session, struct bytes input);
    /* Appends what is ready, and stops once `out` has grown to about `size_max`. */
    enum http_progress (*send)(struct http_session *session, struct buffer *out, size_t size_max);
    /* Takes no more streams, and ends after those that it has. */
    void (*wind_down)(struct http_session *session);
    /* Closes every stream, and frees the session. */
    void (*close)(struct http_session *session);
};

struct http_session {
    const struct http_operations *operations;
    const struct http_events *events;
    void *owner;
    struct list streams, updated;
    size_t unsent_size; /* Of all its streams. */
    size_t unread_size; /* Input that waits for the stream before it to end. */
};

struct http_session *http1_open(const struct http_events *events, void *owner);
/* The pool must outlive the session. */
struct http_session *http2_open(const struct http_events *events, void *owner, struct pool *pool);

void http_stream_update(struct http_stream *stream);

static inline size_t http_stream_unsent(const struct http_stream *stream)
{
    return stream->output.size - stream->output_sent;
}
