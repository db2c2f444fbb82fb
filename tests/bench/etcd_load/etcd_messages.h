/* Our puts and gets as etcd's Put and Range, and its answers as our replies. */
#pragma once

#include "proto/etcd/fields.h"
#include "proto/schema/operation.h"

/* Fields of a RangeResponse and of a KeyValue. */
enum { RANGE_KEYS = 2, RANGE_MORE = 3, RANGE_COUNT = 4 };
enum { KEY_NAME = 1, KEY_MOD_REVISION = 3, KEY_VALUE = 5 };
#define FIELDS_KEPT 6

/* A message's first fields by number, each with its last value. Unpacking would copy every key and
 * value, and the generator shares the cores with what it measures. */
struct fields {
    uint64_t numbers[FIELDS_KEPT];
    struct bytes strings[FIELDS_KEPT];
    unsigned counts[FIELDS_KEPT];
};

bool fields_read(struct bytes message, struct fields *fields);
uint64_t etcd_revision(const struct fields *response); /* 0 if it has none. */

/* Appends the message and returns its gRPC method. Range is linearizable by default. */
const char *etcd_encode(const Request *request, struct buffer *out);

/* Revisions become positions and versions. `reply` borrows from `message`.
 * False if the message is malformed or holds any key but `key`. */
bool etcd_decode(Action action, struct bytes key, struct bytes message, Reply *reply);
