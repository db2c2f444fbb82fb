#include "proto/schema/message.h"

struct budget {
    struct arena *arena;
    size_t left;
};

static void *budget_allocate(void *context, size_t size)
{
    struct budget *budget = context;
    if (size > budget->left) return NULL;
    budget->left -= size;
    return arena_allocate(budget->arena, size);
}

static void budget_release(void *context, void *memory)
{
    (void)context;
    (void)memory;
}

void message_pack(struct buffer *out, const ProtobufCMessage *message)
{
    size_t size = protobuf_c_message_get_packed_size(message);
    protobuf_c_message_pack(message, buffer_extend(out, size));
}

void *message_unpack(const ProtobufCMessageDescriptor *type, struct bytes packed,
                     struct arena *arena)
{
    struct budget budget = {arena, MESSAGE_DECODED_SIZE_MAX};
    ProtobufCAllocator allocator = {budget_allocate, budget_release, &budget};
    return protobuf_c_message_unpack(type, &allocator, packed.size, packed.data);
}
