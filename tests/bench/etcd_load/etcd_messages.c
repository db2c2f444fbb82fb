#include "tests/bench/etcd_load/etcd_messages.h"

#include "proto/support/cursor.h"

enum { WIRE_VARINT = 0, WIRE_SIZED = 2, WIRE_TYPE_BITS = 3 };

/* Field numbers from etcd's rpc.proto and kv.proto. */
enum { REQUEST_KEY = 1, REQUEST_VALUE = 2 };
enum { RESPONSE_HEADER = 1, RESPONSE_PAIRS = 2 };
enum { HEADER_REVISION = 3 };
enum { PAIR_KEY = 1, PAIR_MOD_REVISION = 3, PAIR_VALUE = 5 };
#define FIELDS_KEPT 6

struct fields {
    uint64_t numbers[FIELDS_KEPT];
    struct bytes strings[FIELDS_KEPT];
    unsigned counts[FIELDS_KEPT];
};

static void put_field(struct buffer *out, unsigned field, struct bytes value)
{
    buffer_put_varint(out, field << WIRE_TYPE_BITS | WIRE_SIZED);
    buffer_put_sized(out, value);
}

const char *etcd_encode(const Request *request, struct buffer *out)
{
    put_field(out, REQUEST_KEY, bytes_of_field(request->key));
    if (request->action == ACTION__GET) return "/etcdserverpb.KV/Range";
    put_field(out, REQUEST_VALUE, bytes_of_field(request->value));
    return "/etcdserverpb.KV/Put";
}

static bool read_fields(struct bytes message, struct fields *fields)
{
    *fields = (struct fields){0};
    struct cursor cursor = cursor_over(message);
    while (cursor.left > 0 && !cursor.failed) {
        uint64_t tag = cursor_varint(&cursor);
        uint64_t type = tag & ((1U << WIRE_TYPE_BITS) - 1);
        uint64_t field = tag >> WIRE_TYPE_BITS;
        if (field >= FIELDS_KEPT) field = 0; /* No field has that number. */
        if (type == WIRE_VARINT) {
            fields->numbers[field] = cursor_varint(&cursor);
        } else if (type == WIRE_SIZED) {
            fields->strings[field] = cursor_sized(&cursor);
        } else {
            return false;
        }
        fields->counts[field]++;
    }
    return !cursor.failed;
}

bool etcd_decode(Action action, struct bytes key, struct bytes message, Reply *reply)
{
    struct fields response, header, pair;
    if (!read_fields(message, &response) ||
        !read_fields(response.strings[RESPONSE_HEADER], &header))
        return false;
    reply__init(reply);
    reply->outcome = OUTCOME__OK;
    reply->position = header.numbers[HEADER_REVISION];
    if (reply->position == 0) return false;
    if (action == ACTION__PUT) {
        reply->version = reply->position;
        return true;
    }
    if (response.counts[RESPONSE_PAIRS] == 0) {
        reply->outcome = OUTCOME__NOT_FOUND;
        return true;
    }
    if (response.counts[RESPONSE_PAIRS] > 1 ||
        !read_fields(response.strings[RESPONSE_PAIRS], &pair))
        return false;
    reply->version = pair.numbers[PAIR_MOD_REVISION];
    reply->has_value = true;
    reply->value = field_of_bytes(pair.strings[PAIR_VALUE]);
    return bytes_equal(pair.strings[PAIR_KEY], key);
}
