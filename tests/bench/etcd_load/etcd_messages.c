#include "tests/bench/etcd_load/etcd_messages.h"

enum { RESPONSE_HEADER = 1, HEADER_REVISION = 3 };

const char *etcd_encode(const Request *request, struct buffer *out)
{
    field_put_bytes(out, 1, bytes_of_field(request->key));
    if (request->action == ACTION__GET) return "/etcdserverpb.KV/Range";
    field_put_bytes(out, 2, bytes_of_field(request->value));
    return "/etcdserverpb.KV/Put";
}

bool fields_read(struct bytes message, struct fields *fields)
{
    *fields = (struct fields){0};
    struct cursor in = cursor_over(message);
    for (struct field field; field_next(&in, &field);) {
        if (field.number >= FIELDS_KEPT) continue;
        fields->numbers[field.number] = field.value;
        fields->strings[field.number] = field.bytes;
        fields->counts[field.number]++;
    }
    return !in.failed;
}

uint64_t etcd_revision(const struct fields *response)
{
    struct fields header;
    return fields_read(response->strings[RESPONSE_HEADER], &header)
               ? header.numbers[HEADER_REVISION]
               : 0;
}

bool etcd_decode(Action action, struct bytes key, struct bytes message, Reply *reply)
{
    struct fields response, pair;
    if (!fields_read(message, &response)) return false;
    reply__init(reply);
    reply->outcome = OUTCOME__OK;
    reply->position = etcd_revision(&response);
    if (reply->position == 0) return false;
    if (action == ACTION__PUT) {
        reply->version = reply->position;
        return true;
    }
    if (response.counts[RANGE_KEYS] == 0) {
        reply->outcome = OUTCOME__NOT_FOUND;
        return true;
    }
    if (response.counts[RANGE_KEYS] > 1 || !fields_read(response.strings[RANGE_KEYS], &pair))
        return false;
    reply->version = pair.numbers[KEY_MOD_REVISION];
    reply->has_value = true;
    reply->value = field_of_bytes(pair.strings[KEY_VALUE]);
    return bytes_equal(pair.strings[KEY_NAME], key);
}
