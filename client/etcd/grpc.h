/* gRPC calls with one request each, over one HTTP/2 connection, with one write for all that a turn
 * produced. */
#pragma once

#include "proto/etcd/grpc.h"
#include "proto/wire/address.h"

#include <nghttp2/nghttp2.h>
#include <openssl/ssl.h>

#define GRPC_NO_STATUS (-1)

struct grpc_call {
    /* Called once. `failure` is NULL if `reply` holds the answer. It may start the call again.
     * NULL for `grpc_run`. */
    void (*on_done)(struct grpc_call *call, struct bytes reply, const char *failure);
    /* Optional, for a method that answers with a stream. Each message comes here. */
    void (*on_message)(struct grpc_call *call, struct bytes message);
    int32_t stream;           /* 0 while the call is idle. */
    size_t response_size_max; /* 0 sets no limit. */
    int status;
    bool cancelled, is_too_large;
    size_t sent;
    struct buffer request, response;
    struct error status_text;
};

struct grpc_channel {
    int socket;
    SSL *tls;
    nghttp2_session *session;
    const char *authority;
    const char *token; /* NULL, or what each call shows. Its owner sets it, and keeps it. */
    uint64_t timeout_ms;
    struct buffer output;
    size_t written;
};

/* Blocks until connected. `tls` may be NULL, and with it the certificate must name the host.
 * `address` must outlive the channel, which must not move. Close it either way. */
bool grpc_open(struct grpc_channel *channel, const struct address *address, SSL_CTX *tls,
               uint64_t timeout_ms, struct error *error);
void grpc_close(struct grpc_channel *channel);

/* Returns the buffer to which the caller appends its message before grpc_start. */
struct buffer *grpc_prepare(struct grpc_call *call);
void grpc_start(struct grpc_channel *channel, struct grpc_call *call, const char *method);
void grpc_cancel(struct grpc_channel *channel, struct grpc_call *call);
void grpc_call_free(struct grpc_call *call);

/* Starts a call and waits for its answer, for as long as more of that comes within the timeout.
 * After a failure, close the channel. */
bool grpc_run(struct grpc_channel *channel, struct grpc_call *call, const char *method,
              struct bytes *reply, struct error *error);

/* Why OpenSSL last failed. It forgets that. */
const char *grpc_tls_reason(void);

/* Neither blocks. Both may finish calls, and fail if the connection is lost. */
bool grpc_receive(struct grpc_channel *channel, struct error *error);
bool grpc_flush(struct grpc_channel *channel, struct error *error);

static inline bool grpc_has_output(const struct grpc_channel *channel)
{
    return channel->written < channel->output.size;
}
