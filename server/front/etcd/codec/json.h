/* Between the gateway's JSON and protobuf's wire format, by a message's descriptor. The rest of the
 * front sees only protobuf. */
#pragma once

#include "proto/support/error.h"
#include "proto/support/json_writer.h"

#include <protobuf-c/protobuf-c.h>

/* Of one request. A transaction that is nested as deeply as etcd allows is within both. */
#define JSON_DEPTH_MAX 512
#define JSON_VALUES_MAX 65536

/* Finds where each of a series of objects ends, as their text arrives. All zeroes begins one. */
struct json_splitter {
    size_t size; /* Scanned so far. */
    size_t depth, value_count;
    bool is_in_string, is_escaped;
};

enum json_split { JSON_BLANK, JSON_PARTIAL, JSON_WHOLE, JSON_MALFORMED };

/* `text` begins where it did at the last call. The object is its first `splitter->size` bytes. */
enum json_split json_split(struct json_splitter *splitter, struct bytes text, struct error *error);

/* Appends the fields of an object that `json_split` has found whole. Unknown members are ignored.
 */
bool json_to_protobuf(const ProtobufCMessageDescriptor *type, struct bytes text, struct buffer *out,
                      struct error *error);

/* The message is one of our own: it is well formed, and a repeated field's values are adjacent. */
void json_put_protobuf(struct json_writer *json, const char *name,
                       const ProtobufCMessageDescriptor *type, struct bytes message);
