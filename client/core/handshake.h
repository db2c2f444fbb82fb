/* The frames that a client sends and gets outside any operation. None of them is an event. */
#pragma once

#include "proto/wire/access.h"
#include "proto/wire/frame.h"

struct client_identity {
    uint64_t id;
    const char *token; /* Borrowed, and may be empty. If it is NULL, the secret is not shown. */
    uint8_t secret[CLIENT_SECRET_SIZE];
    bool needs_place; /* See the Hello. */
};

/* Both are valid until `frame_reset`. `cluster_id` is 0 if the client has met no replica. */
struct bytes handshake_hello(struct frame_builder *builder, const struct client_identity *client,
                             uint64_t cluster_id);
struct bytes handshake_ask_status(struct frame_builder *builder);

/* The Hello, if a replica of that cluster accepts us; else NULL, with `refusal` and `error` set.
 * `frame` is NULL if `received`, the latest bytes, made no frame. */
const Hello *handshake_check(const Frame *frame, struct bytes received, uint64_t cluster_id,
                             Outcome *refusal, struct error *error);

/* A replica that lost its data may have founded a second cluster at its old address. So a first
 * cluster with fewer members than there are endpoints is compared with the other endpoints. */
bool handshake_needs_comparison(const Hello *hello, size_t endpoint_count);

bool handshake_same_cluster(uint64_t theirs, uint64_t ours, struct error *error);
