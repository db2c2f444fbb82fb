/* Unary gRPC calls over one HTTP/2 connection, with one write for all that a turn produced. */
#pragma once

#include "proto/support/buffer.h"
#include "proto/wire/address.h"

#include <nghttp2/nghttp2.h>
#include <openssl/ssl.h>

struct grpc_call {
    /* Called once. `failure` is NULL if `reply` holds the answer. It may start the call again. */
    void (*on_done)(struct grpc_call *call, struct bytes reply, const char *failure);
    int32_t stream; /* 0 while the call is idle. */
    bool status_ok, cancelled;
    size_t sent;
    struct buffer request, response;
    struct error status_text;
};

struct grpc_channel {
    int socket;
    SSL *tls;
    nghttp2_session *session;
    const char *authority;
    struct buffer output;
    size_t written;
};

/* Blocks until connected. `tls` may be NULL. `address` must outlive the channel, which must not
 * move. Close it either way. */
bool grpc_open(struct grpc_channel *channel, const struct address *address, SSL_CTX *tls,
               struct error *error);
void grpc_close(struct grpc_channel *channel);

/* Returns the buffer to which the caller appends its message before grpc_start. */
struct buffer *grpc_prepare(struct grpc_call *call);
void grpc_start(struct grpc_channel *channel, struct grpc_call *call, const char *method);
void grpc_cancel(struct grpc_channel *channel, struct grpc_call *call);

/* Neither blocks. Both may finish calls, and fail if the connection is lost. */
bool grpc_receive(struct grpc_channel *channel, struct error *error);
bool grpc_flush(struct grpc_channel *channel, struct error *error);

static inline bool grpc_has_output(const struct grpc_channel *channel)
{
    return channel->written < channel->output.size;
}
