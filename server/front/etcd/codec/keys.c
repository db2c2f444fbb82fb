#include "server/front/etcd/codec/keys.h"

static size_t size_of(const KeyValue *key)
{
    if (key == NULL) return 0;
    return field_bytes_size(key->key.len) + field_number_size(key->create_revision) +
           field_number_size(key->mod_revision) + field_number_size(key->change_count) +
           field_bytes_size(key->value.len) + field_number_size((uint64_t)key->lease);
}

static void put_key_value(struct buffer *out, uint32_t number, const KeyValue *key, size_t size)
{
    field_put_tag(out, number, WIRE_SIZED);
    buffer_put_varint(out, size);
    field_put_bytes(out, 1, bytes_of_field(key->key));
    field_put_number(out, 2, key->create_revision);
    field_put_number(out, 3, key->mod_revision);
    field_put_number(out, 4, key->change_count);
    field_put_bytes(out, 5, bytes_of_field(key->value));
    field_put_number(out, 6, (uint64_t)key->lease);
}

void put_key_values(struct buffer *out, uint32_t number, KeyValue *const *keys, size_t count)
{
    for (size_t i = 0; i < count; i++) put_key_value(out, number, keys[i], size_of(keys[i]));
}

void put_event(struct buffer *out, const Event *event)
{
    size_t current_size = size_of(event->current);
    size_t previous_size = size_of(event->previous);
    field_put_tag(out, WATCH_RESPONSE_EVENTS, WIRE_SIZED);
    buffer_put_varint(out, field_number_size(event->deleted != 0) + field_bytes_size(current_size) +
                               field_bytes_size(previous_size));
    field_put_number(out, 1, event->deleted != 0);
    put_key_value(out, 2, event->current, current_size);
    if (event->previous != NULL) put_key_value(out, 3, event->previous, previous_size);
}
