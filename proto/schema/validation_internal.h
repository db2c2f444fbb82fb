#pragma once

#include "proto/schema/key_range.h"
#include "proto/schema/operation.h"

/* validation.c */
bool check_key(size_t size, struct error *error);
bool check_value(size_t size, struct error *error);
bool check_range(ProtobufCBinaryData key, ProtobufCBinaryData range_end, struct error *error);
bool check_ttl(uint64_t ttl_ms, struct error *error);
bool refuse_unknown(struct error *error);

/* validation_steps.c */
bool check_steps(const Request *request, struct error *error);

/* validation_import.c */
bool check_import(const Request *request, struct error *error);
