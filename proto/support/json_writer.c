#include "proto/support/json_writer.h"

#include "proto/support/text.h"

#include <inttypes.h>
#include <math.h>

static void put_quoted(struct buffer *out, struct bytes text)
{
    buffer_put_u8(out, '"');
    for (size_t at = 0; at < text.size;) {
        uint8_t byte = text.data[at];
        size_t length = text_utf8_length(bytes_of(text.data + at, text.size - at));
        if (length == 0) {
            buffer_printf(out, "\\\\x%02x", byte);
        } else if (byte == '"' || byte == '\\') {
            buffer_printf(out, "\\%c", byte);
        } else if (byte < 0x20 || byte == 0x7f || byte == '<' || byte == '>' || byte == '&') {
            buffer_printf(out, "\\u%04x", byte);
        } else if (byte == 0xc2 && text.data[at + 1] < 0xa0) { /* The C1 controls. */
            buffer_printf(out, "\\u%04x", text.data[at + 1]);
        } else {
            buffer_put(out, bytes_of(text.data + at, length));
        }
        at += max_u64(length, 1);
    }
    buffer_put_u8(out, '"');
}

static struct buffer *begin_value(struct json_writer *json, const char *name)
{
    if (json->needs_comma) buffer_put_u8(json->out, ',');
    json->needs_comma = true;
    if (name != NULL) {
        put_quoted(json->out, bytes_of_string(name));
        buffer_put_u8(json->out, ':');
    }
    return json->out;
}

void json_begin_object(struct json_writer *json, const char *name)
{
    buffer_put_u8(begin_value(json, name), '{');
    json->needs_comma = false;
}

void json_end_object(struct json_writer *json)
{
    buffer_put_u8(json->out, '}');
    json->needs_comma = true;
}

void json_begin_array(struct json_writer *json, const char *name)
{
    buffer_put_u8(begin_value(json, name), '[');
    json->needs_comma = false;
}

void json_end_array(struct json_writer *json)
{
    buffer_put_u8(json->out, ']');
    json->needs_comma = true;
}

void json_put_bytes(struct json_writer *json, const char *name, struct bytes text)
{
    put_quoted(begin_value(json, name), text);
}

void json_put_string(struct json_writer *json, const char *name, const char *text)
{
    json_put_bytes(json, name, bytes_of_string(text));
}

void json_put_u64(struct json_writer *json, const char *name, uint64_t value)
{
    buffer_printf(begin_value(json, name), "%" PRIu64, value);
}

void json_put_i64(struct json_writer *json, const char *name, int64_t value)
{
    buffer_printf(begin_value(json, name), "%" PRId64, value);
}

void json_put_double(struct json_writer *json, const char *name, double value)
{
    if (isfinite(value)) {
        buffer_printf(begin_value(json, name), "%.9g", value);
    } else {
        json_put_null(json, name);
    }
}

void json_put_bool(struct json_writer *json, const char *name, bool value)
{
    buffer_put_string(begin_value(json, name), value ? "true" : "false");
}

void json_put_null(struct json_writer *json, const char *name)
{
    buffer_put_string(begin_value(json, name), "null");
}

void json_put_verbatim(struct json_writer *json, const char *name, struct bytes text)
{
    json_put_null(json, name);
    json->out->size -= strlen("null");
    buffer_put(json->out, text);
}
