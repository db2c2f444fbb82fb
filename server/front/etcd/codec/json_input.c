/* A request's JSON, read as protobuf's mapping to JSON allows: a field by its name or in camel
 * case, a number with or without quotes, an enumeration by name or number, and either base64. */
#include "proto/etcd/fields.h"
#include "proto/support/text.h"
#include "server/front/etcd/codec/json.h"

#include <ctype.h>
#include <jansson.h>
#include <openssl/evp.h>

#define FIELD_NAME_SIZE_MAX 32

/* A double holds every integer up to here. */
#define EXACT_REAL_MAX 9007199254740992.0

static void scan_in_string(struct json_splitter *splitter, uint8_t byte)
{
    splitter->is_in_string = splitter->is_escaped || byte != '"';
    splitter->is_escaped = !splitter->is_escaped && byte == '\\';
}

/* It only counts brackets. Whether they match is for the parser to say. */
enum json_split json_split(struct json_splitter *splitter, struct bytes text, struct error *error)
{
    while (splitter->size < text.size) {
        uint8_t byte = text.data[splitter->size++];
        if (splitter->is_in_string) {
            scan_in_string(splitter, byte);
            continue;
        }
        if (splitter->depth == 0 && byte != '{' && !isspace(byte)) {
            error_set(error, "the request is not a JSON object");
            return JSON_MALFORMED;
        }
        bool opens = byte == '{' || byte == '[';
        splitter->is_in_string = byte == '"';
        splitter->depth += opens;
        splitter->value_count += opens || byte == ',';
        if ((byte == '}' || byte == ']') && --splitter->depth == 0) return JSON_WHOLE;
        if (splitter->depth > JSON_DEPTH_MAX || splitter->value_count > JSON_VALUES_MAX) {
            error_set(error, "a request's JSON may have %d values, nested %d deep", JSON_VALUES_MAX,
                      JSON_DEPTH_MAX);
            return JSON_MALFORMED;
        }
    }
    return splitter->depth > 0 ? JSON_PARTIAL : JSON_BLANK;
}

static struct bytes text_of(const json_t *string)
{
    return bytes_of(json_string_value(string), json_string_length(string));
}

static bool read_integer(const json_t *value, bool is_signed, uint64_t *number)
{
    int64_t integer = json_integer_value(value);
    if (json_is_string(value)) {
        if (!is_signed) return text_parse_u64(text_of(value), number);
        if (!text_parse_i64(text_of(value), &integer)) return false;
    } else if (json_is_real(value)) {
        double real = json_real_value(value);
        if (real < -EXACT_REAL_MAX || real > EXACT_REAL_MAX) return false;
        integer = (int64_t)real;
        if ((double)integer != real) return false;
    } else if (!json_is_integer(value)) {
        return false;
    }
    *number = (uint64_t)integer;
    return is_signed || integer >= 0;
}

/* OpenSSL takes only the standard alphabet, padded, and decodes the padding as zeroes. */
static bool put_base64(struct buffer *out, struct bytes text)
{
    size_t size = text.size;
    while (size > 0 && text.size - size < 2 && text.data[size - 1] == '=') size--;
    struct buffer standard = {0};
    uint8_t *at = buffer_extend(&standard, size);
    bool ok = size % 4 != 1 && (size == text.size || text.size % 4 == 0);
    for (size_t i = 0; i < size; i++) {
        at[i] = text.data[i] == '-' ? '+' : text.data[i] == '_' ? '/' : text.data[i];
        ok &= isalnum(at[i]) || at[i] == '+' || at[i] == '/';
    }
    while (standard.size % 4 != 0) buffer_put_u8(&standard, '=');
    buffer_put_varint(out, size * 3 / 4);
    ok = ok && EVP_DecodeBlock(buffer_reserve(out, standard.size), standard.data,
                               (int)standard.size) >= 0;
    if (ok) out->size += size * 3 / 4;
    buffer_free(&standard);
    return ok;
}

static bool put_varint(struct buffer *out, const ProtobufCFieldDescriptor *field, uint64_t number)
{
    field_put_tag(out, field->id, WIRE_VARINT);
    buffer_put_varint(out, number); /* Even 0, which chooses the field of a oneof. */
    return true;
}

static bool put_scalar(struct buffer *out, const ProtobufCFieldDescriptor *field,
                       const json_t *value)
{
    ProtobufCType type = field->type;
    if (type == PROTOBUF_C_TYPE_BYTES || type == PROTOBUF_C_TYPE_STRING) {
        if (!json_is_string(value)) return false;
        field_put_tag(out, field->id, WIRE_SIZED);
        if (type == PROTOBUF_C_TYPE_BYTES) return put_base64(out, text_of(value));
        buffer_put_sized(out, text_of(value));
        return true;
    }
    if (type == PROTOBUF_C_TYPE_BOOL)
        return json_is_boolean(value) && put_varint(out, field, json_is_true(value));
    if (type == PROTOBUF_C_TYPE_ENUM && json_is_string(value)) {
        const ProtobufCEnumValue *named = protobuf_c_enum_descriptor_get_value_by_name(
            field->descriptor, json_string_value(value));
        return named == NULL || put_varint(out, field, (uint64_t)named->value);
    }
    uint64_t number;
    return read_integer(value, type != PROTOBUF_C_TYPE_UINT64, &number) &&
           put_varint(out, field, number);
}

static const json_t *find_member(const json_t *object, const char *name)
{
    const json_t *member = json_object_get(object, name);
    if (member != NULL) return member;
    char camel_case[FIELD_NAME_SIZE_MAX + 1] = "";
    REQUIRE(strlen(name) <= FIELD_NAME_SIZE_MAX);
    for (size_t from = 0, to = 0; name[from] != '\0'; from++)
        camel_case[to++] = (char)(name[from] == '_' ? toupper(name[++from]) : name[from]);
    return json_object_get(object, camel_case);
}

// NOLINTBEGIN(misc-no-recursion): JSON_DEPTH_MAX bounds it.
static bool put_members(struct buffer *out, const ProtobufCMessageDescriptor *type,
                        const json_t *object, struct error *error);

static bool put_value(struct buffer *out, const ProtobufCFieldDescriptor *field,
                      const json_t *value, struct error *error)
{
    bool is_message = field->type == PROTOBUF_C_TYPE_MESSAGE;
    if (is_message ? !json_is_object(value) : !put_scalar(out, field, value))
        return error_set(error, "invalid value for the field %s%s", field->name,
                         field->type == PROTOBUF_C_TYPE_BYTES ? ", which takes base64" : "");
    if (!is_message) return true;
    size_t start = field_begin(out, field->id);
    if (!put_members(out, field->descriptor, value, error)) return false;
    field_end(out, start);
    return true;
}

static bool put_members(struct buffer *out, const ProtobufCMessageDescriptor *type,
                        const json_t *object, struct error *error)
{
    for (size_t i = 0; i < type->n_fields; i++) {
        const ProtobufCFieldDescriptor *field = &type->fields[i];
        const json_t *member = find_member(object, field->name);
        if (member == NULL || json_is_null(member)) continue;
        if (field->label != PROTOBUF_C_LABEL_REPEATED) {
            if (!put_value(out, field, member, error)) return false;
            continue;
        }
        if (!json_is_array(member))
            return error_set(error, "the field %s takes an array", field->name);
        for (size_t j = 0; j < json_array_size(member); j++) {
            if (!put_value(out, field, json_array_get(member, j), error)) return false;
        }
    }
    return true;
}
// NOLINTEND(misc-no-recursion)

bool json_to_protobuf(const ProtobufCMessageDescriptor *type, struct bytes text, struct buffer *out,
                      struct error *error)
{
    json_error_t problem;
    json_t *object = json_loadb((const char *)text.data, text.size, 0, &problem);
    if (object == NULL) return error_set(error, "the request is not valid JSON: %s", problem.text);
    bool ok = put_members(out, type, object, error);
    json_decref(object);
    return ok;
}
