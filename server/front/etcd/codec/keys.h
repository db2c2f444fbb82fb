/* The store's keys and events, as fields of etcd's messages. */
#pragma once

#include "proto/etcd/fields.h"
#include "proto/schema/operation.h"

#define WATCH_RESPONSE_EVENTS 11

void put_key_values(struct buffer *out, uint32_t number, KeyValue *const *keys, size_t count);

/* As a field of a WatchResponse. */
void put_event(struct buffer *out, const Event *event);
