/* What both versions of HTTP do with their streams. */
#pragma once

#include "server/front/etcd/http/session.h"

void http_session_init(struct http_session *session, const struct http_operations *operations,
                       const struct http_events *events, void *owner);
void http_session_close_streams(struct http_session *session);

struct http_stream *http_stream_open(struct http_session *session);
void http_stream_close(struct http_stream *stream);

/* Moves so much of its output to `out`. */
void http_stream_emit(struct http_stream *stream, size_t size, struct buffer *out);
