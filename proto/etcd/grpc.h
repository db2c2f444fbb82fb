/* gRPC's conventions on top of HTTP/2: statuses, the prefix of a message, and timeouts. */
#pragma once

#include "proto/support/buffer.h"

#define GRPC_CONTENT_TYPE "application/grpc"

/* A flag for compression, then the message's size in four bytes, big-endian. */
#define GRPC_PREFIX_SIZE 5

enum grpc_status {
    GRPC_OK = 0,
    GRPC_UNKNOWN = 2,
    GRPC_INVALID_ARGUMENT = 3,
    GRPC_DEADLINE_EXCEEDED = 4,
    GRPC_NOT_FOUND = 5,
    GRPC_PERMISSION_DENIED = 7,
    GRPC_RESOURCE_EXHAUSTED = 8,
    GRPC_FAILED_PRECONDITION = 9,
    GRPC_OUT_OF_RANGE = 11,
    GRPC_UNIMPLEMENTED = 12,
    GRPC_INTERNAL = 13,
    GRPC_UNAVAILABLE = 14,
    GRPC_UNAUTHENTICATED = 16,
};

/* What the JSON gateway answers with. */
unsigned grpc_http_status(enum grpc_status status);

size_t grpc_load_size(const uint8_t prefix[GRPC_PREFIX_SIZE]);
void grpc_store_prefix(uint8_t prefix[GRPC_PREFIX_SIZE], size_t size);

/* The value of a grpc-timeout header, such as "250m". It is rounded up. */
bool grpc_parse_timeout(struct bytes text, uint64_t *timeout_ms);

/* Appends the value of a grpc-message header. */
void grpc_put_message(struct buffer *out, const char *text);
