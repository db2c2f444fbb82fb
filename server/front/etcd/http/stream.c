#include "server/front/etcd/http/internal.h"

#define CAPACITY_KEPT (4 * KIB)

void http_session_init(struct http_session *session, const struct http_operations *operations,
                       const struct http_events *events, void *owner)
{
    *session = (struct http_session){.operations = operations, .events = events, .owner = owner};
    list_init(&session->streams);
    list_init(&session->updated);
}

void http_session_close_streams(struct http_session *session)
{
    LIST_FOR_EACH (member, &session->streams)
        http_stream_close(CONTAINER_OF(member, struct http_stream, in_session));
    REQUIRE(session->unsent_size == 0);
}

struct http_stream *http_stream_open(struct http_session *session)
{
    struct http_stream *stream = session->events->opened(session);
    stream->session = session;
    list_append(&session->streams, &stream->in_session);
    list_init(&stream->in_updated);
    return stream;
}

static void count_unsent(struct http_stream *stream, size_t unsent)
{
    REQUIRE(stream->session->unsent_size >= stream->unsent_counted);
    stream->session->unsent_size += unsent - stream->unsent_counted;
    stream->unsent_counted = unsent;
}

void http_stream_close(struct http_stream *stream)
{
    count_unsent(stream, 0);
    list_remove(&stream->in_session);
    list_remove(&stream->in_updated);
    stream->session->events->closed(stream);
}

void http_stream_update(struct http_stream *stream)
{
    count_unsent(stream, http_stream_unsent(stream));
    if (list_is_empty(&stream->in_updated))
        list_append(&stream->session->updated, &stream->in_updated);
}

void http_stream_emit(struct http_stream *stream, size_t size, struct buffer *out)
{
    REQUIRE(size <= http_stream_unsent(stream));
    if (size == 0) return;
    buffer_put(out, bytes_of(stream->output.data + stream->output_sent, size));
    stream->output_sent += size;
    size_t unsent = http_stream_unsent(stream);
    count_unsent(stream, unsent);
    if (unsent == 0) {
        buffer_reset(&stream->output, CAPACITY_KEPT);
        stream->output_sent = 0;
        stream->session->events->drained(stream);
    } else if (!stream->is_finished && stream->output_sent >= unsent) {
        buffer_drop_front(&stream->output, stream->output_sent);
        stream->output_sent = 0;
    }
}
