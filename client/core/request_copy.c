#include "client/core/request_copy.h"

size_t request_copy_size(const Request *request)
{
    size_t size =
        request->key.len + request->value.len + request->expected_value.len + request->after.len;
    for (size_t i = 0; i < request->n_items; i++) {
        const Item *item = request->items[i];
        size += sizeof(Item *) + sizeof(Item) + item->key.len + item->value.len;
    }
    return size;
}

static uint8_t *relocate(ProtobufCBinaryData *field, uint8_t *to)
{
    bytes_copy_to(to, bytes_of_field(*field));
    field->data = to;
    return to + field->len;
}

void request_copy(Request *copy, const Request *request, void *storage)
{
    *copy = *request;
    copy->items = storage;
    Item *items = (Item *)(copy->items + copy->n_items);
    uint8_t *next = (uint8_t *)(items + copy->n_items);
    for (size_t i = 0; i < copy->n_items; i++) {
        items[i] = *request->items[i];
        copy->items[i] = &items[i];
        next = relocate(&items[i].key, next);
        next = relocate(&items[i].value, next);
    }
    next = relocate(&copy->key, next);
    next = relocate(&copy->value, next);
    next = relocate(&copy->expected_value, next);
    relocate(&copy->after, next);
}
