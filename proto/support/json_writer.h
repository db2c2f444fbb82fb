/* Streams compact JSON into a buffer, with exact 64-bit integers. `name` is the member's name
 * inside an object, and NULL elsewhere. */
#pragma once

#include "proto/support/buffer.h"

struct json_writer {
    struct buffer *out;
    bool needs_comma;
};

void json_begin_object(struct json_writer *json, const char *name);
void json_end_object(struct json_writer *json);
void json_begin_array(struct json_writer *json, const char *name);
void json_end_array(struct json_writer *json);

/* A byte that is not valid UTF-8 becomes the four characters \xNN. The characters < > & are
 * escaped too, so the output is safe inside an HTML script element. */
void json_put_bytes(struct json_writer *json, const char *name, struct bytes text);
void json_put_string(struct json_writer *json, const char *name, const char *text);
void json_put_u64(struct json_writer *json, const char *name, uint64_t value);
void json_put_i64(struct json_writer *json, const char *name, int64_t value);
void json_put_double(struct json_writer *json, const char *name, double value);
void json_put_bool(struct json_writer *json, const char *name, bool value);
void json_put_null(struct json_writer *json, const char *name);

/* For a value that is JSON already. */
void json_put_verbatim(struct json_writer *json, const char *name, struct bytes text);
