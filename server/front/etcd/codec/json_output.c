/* A response as JSON: fields by their names, 64-bit numbers in quotes, and bytes in base64. */
#include "proto/etcd/fields.h"
#include "server/front/etcd/codec/json.h"

#include <inttypes.h>
#include <openssl/evp.h>
#include <stdio.h>

static void put_base64(struct json_writer *json, const char *name, struct bytes bytes)
{
    json_put_verbatim(json, name, bytes_of_string("\""));
    uint8_t *room = buffer_reserve(json->out, (bytes.size + 2) / 3 * 4 + 1);
    json->out->size += (size_t)EVP_EncodeBlock(room, bytes.data, (int)bytes.size);
    buffer_put_u8(json->out, '"');
}

static void put_number(struct json_writer *json, const char *name,
                       const ProtobufCFieldDescriptor *field, uint64_t number)
{
    char text[sizeof "-9223372036854775808"];
    if (field->type == PROTOBUF_C_TYPE_BOOL) {
        json_put_bool(json, name, number != 0);
    } else if (field->type == PROTOBUF_C_TYPE_UINT32) {
        json_put_u64(json, name, number);
    } else if (field->type == PROTOBUF_C_TYPE_ENUM) {
        json_put_string(json, name,
                        protobuf_c_enum_descriptor_get_value(field->descriptor, (int)number)->name);
    } else if (field->type == PROTOBUF_C_TYPE_UINT64) {
        snprintf(text, sizeof text, "%" PRIu64, number);
        json_put_string(json, name, text);
    } else {
        snprintf(text, sizeof text, "%" PRId64, (int64_t)number);
        json_put_string(json, name, text);
    }
}

// NOLINTNEXTLINE(misc-no-recursion): a response is as deep as its request, which is bounded.
void json_put_protobuf(struct json_writer *json, const char *name,
                       const ProtobufCMessageDescriptor *type, struct bytes message)
{
    json_begin_object(json, name);
    const ProtobufCFieldDescriptor *array = NULL;
    struct cursor in = cursor_over(message);
    for (struct field value; field_next(&in, &value);) {
        const ProtobufCFieldDescriptor *field =
            protobuf_c_message_descriptor_get_field(type, value.number);
        REQUIRE(field != NULL);
        if (array != field) {
            if (array != NULL) json_end_array(json);
            array = field->label == PROTOBUF_C_LABEL_REPEATED ? field : NULL;
            if (array != NULL) json_begin_array(json, field->name);
        }
        const char *member = array != NULL ? NULL : field->name;
        if (field->type == PROTOBUF_C_TYPE_MESSAGE) {
            json_put_protobuf(json, member, field->descriptor, value.bytes);
        } else if (field->type == PROTOBUF_C_TYPE_BYTES) {
            put_base64(json, member, value.bytes);
        } else if (field->type == PROTOBUF_C_TYPE_STRING) {
            json_put_bytes(json, member, value.bytes);
        } else {
            put_number(json, member, field, value.value);
        }
    }
    REQUIRE(!in.failed);
    if (array != NULL) json_end_array(json);
    json_end_object(json);
}
