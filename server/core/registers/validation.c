/* What a register message must satisfy, whatever the state of its receiver. One that fails is
 * dropped, as if the network had lost it. Storage would take a cell beyond the limits for damage
 * when it read it back, and a timestamp near overflow would leave no higher one for a later write.
 */
#include "server/core/registers/internal.h"

static bool key_is_valid(ProtobufCBinaryData key)
{
    return key.len > 0 && key.len <= KEY_SIZE_MAX;
}

static bool contents_are_valid(uint64_t version, bool deleted, ProtobufCBinaryData value)
{
    return version_counter(version) <= COUNTER_MAX && value.len <= (deleted ? 0 : VALUE_SIZE_MAX);
}

/* Here the message's key is a place in the order of keys, and the empty one is before all. */
static bool page_is_valid(const RegisterMessage *message)
{
    for (size_t i = 0; i < message->n_cells; i++) {
        const RegisterCell *cell = message->cells[i];
        if (!key_is_valid(cell->key) ||
            !contents_are_valid(cell->version, cell->deleted, cell->value))
            return false;
    }
    return store_has_registers(message->store) && message->key.len <= KEY_SIZE_MAX;
}

bool register_message_is_valid(const RegisterMessage *message)
{
    if (!contents_are_valid(message->version, message->deleted, message->value)) return false;
    switch (message->kind) {
    case REGISTER_KIND__QUERY_TIMESTAMP:
    case REGISTER_KIND__QUERY_VALUE:
    case REGISTER_KIND__WRITE:
    case REGISTER_KIND__CONFIRM:
    case REGISTER_KIND__DELEGATE:
        return store_has_registers(message->store) && key_is_valid(message->key);
    case REGISTER_KIND__QUERY_REPLY:
    case REGISTER_KIND__WRITE_REPLY:
    case REGISTER_KIND__ANTI_ENTROPY_DONE: return true;
    case REGISTER_KIND__DELEGATE_REPLY: /* The outcome goes on to a client. */
        return message->outcome == OUTCOME__OK || message->outcome == OUTCOME__UNKNOWN ||
               outcome_is_refusal(message->outcome);
    case REGISTER_KIND__ANTI_ENTROPY:
        return page_is_valid(message) && (message->n_cells > 0 || message->whole);
    case REGISTER_KIND__ANTI_ENTROPY_REPLY: return page_is_valid(message);
    case ANY_UNKNOWN(REGISTER_KIND): break;
    }
    return false;
}
