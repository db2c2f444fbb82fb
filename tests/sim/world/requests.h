/* Builds the requests of transactions, leases and watches. All that they hold lies in the arena. */
#pragma once

#include "proto/schema/operation.h"

#define SIM_STEPS_MAX 12
#define SIM_COMPARES_MAX 2

ProtobufCBinaryData field_of_text(struct arena *arena, const char *text);

Request *new_request(struct arena *arena, Action action);
Request *new_lease_request(struct arena *arena, Action action, int64_t id, uint64_t ttl_ms);

/* Here and below, an empty `end` means that one key. */
Request *new_watch_request(struct arena *arena, const char *key, const char *end,
                           uint64_t start_revision);

Step *add_step(struct arena *arena, Request *request, StepKind kind, const char *key,
               const char *end);
Step *add_put(struct arena *arena, Request *request, const char *key, const char *value);
RangeOptions *add_range(struct arena *arena, Request *request, const char *key, const char *end);

/* It tests for equality. */
Compare *add_compare(struct arena *arena, Step *step, const char *key, Attribute attribute,
                     int64_t number);

Request *new_import_request(struct arena *arena, uint64_t revision);
/* The key is one to remove, until it gets a count of changes. */
KeyValue *add_imported_key(struct arena *arena, Import *part, const char *key, const char *value);
Lease *add_imported_lease(struct arena *arena, Import *part, int64_t id, uint64_t ttl_ms);
