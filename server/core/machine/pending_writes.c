#include "server/core/machine/pending_writes.h"

#include "proto/support/cursor.h"

/* Entries looked at in one search. Large writes are few, so they are near the front or the link is
 * not what holds them up. */
#define SEARCH_MAX 4096

enum wire_type { WIRE_VARINT = 0, WIRE_FIXED64 = 1, WIRE_SIZED = 2 };

static unsigned field_number(const char *name)
{
    return protobuf_c_message_descriptor_get_field_by_name(&request__descriptor, name)->id;
}

/* Steps over the fields of a packed Request, since decoding it would copy the values. */
static bool is_attempt_at(struct bytes command, uint64_t client, uint64_t sequence)
{
    unsigned client_field = field_number("client");
    unsigned sequence_field = field_number("sequence");
    bool has_sequence = false;
    for (struct cursor in = cursor_over(command); in.left > 0 && !in.failed;) {
        uint64_t key = cursor_varint(&in);
        uint64_t number = 0;
        switch (key & 7) {
        case WIRE_VARINT: number = cursor_varint(&in); break;
        case WIRE_FIXED64: number = cursor_u64(&in); break;
        case WIRE_SIZED: cursor_sized(&in); break;
        default: return false;
        }
        if (key >> 3 == sequence_field) has_sequence = number == sequence;
        if (key >> 3 == client_field) return has_sequence && number == client;
    }
    return false;
}

bool pending_writes_include(const struct raft *raft, uint64_t client, uint64_t sequence)
{
    uint64_t last = raft->role == RAFT_LEADER ? raft->log.last : raft->matched;
    last = min_u64(last, raft->last_applied + SEARCH_MAX);
    for (uint64_t index = raft->last_applied + 1; index <= last; index++) {
        const struct log_entry *entry = &raft_log_get(&raft->log, index)->entry;
        if (entry->kind == ENTRY_KIND__COMMAND && core_is_large(raft->core, entry->data.size) &&
            is_attempt_at(entry->data, client, sequence))
            return true;
    }
    return false;
}
