#include "server/core/machine/pending_writes.h"

#include "proto/support/cursor.h"

/* Entries looked at in one search. A write that is missed merely goes into the log again. */
#define SEARCH_MAX 4096

enum wire_type { WIRE_VARINT = 0, WIRE_FIXED64 = 1, WIRE_SIZED = 2 };
enum request_field { FIELD_SEQUENCE = 1, FIELD_ACTION = 3, FIELD_ATTEMPT = 9, FIELD_CLIENT = 10 };

struct attempt {
    uint64_t client, sequence, number, action;
};

/* Steps over the fields of a packed Request, since decoding it would copy the values. The client
 * comes after the others, and stays 0 if the command is malformed. */
static struct attempt attempt_of(struct bytes command)
{
    struct attempt attempt = {0};
    for (struct cursor in = cursor_over(command); in.left > 0 && !in.failed;) {
        uint64_t key = cursor_varint(&in);
        uint64_t number = 0;
        switch (key & 7) {
        case WIRE_VARINT: number = cursor_varint(&in); break;
        case WIRE_FIXED64: number = cursor_u64(&in); break;
        case WIRE_SIZED: cursor_sized(&in); break;
        default: return attempt;
        }
        if (key >> 3 == FIELD_SEQUENCE) attempt.sequence = number;
        if (key >> 3 == FIELD_ACTION) attempt.action = number;
        if (key >> 3 == FIELD_ATTEMPT) attempt.number = number;
        if (key >> 3 == FIELD_CLIENT) attempt.client = number;
        if (key >> 3 >= FIELD_CLIENT) break;
    }
    return attempt;
}

bool pending_writes_include(const struct raft *raft, uint64_t client, uint64_t sequence)
{
    uint64_t last = raft->role == RAFT_LEADER ? raft->log.last : raft->matched;
    last = min_u64(last, raft->last_applied + SEARCH_MAX);
    for (uint64_t index = raft->last_applied + 1; index <= last; index++) {
        const struct log_entry *entry = &raft_log_get(&raft->log, index)->entry;
        if (entry->kind != ENTRY_KIND__COMMAND || !core_is_large(raft->core, entry->data.size))
            continue;
        struct attempt logged = attempt_of(entry->data);
        if (logged.client == client && logged.sequence == sequence) return true;
    }
    return false;
}

bool pending_writes_include_forward(const struct raft *raft, uint32_t from, struct bytes command)
{
    if (!core_is_large(raft->core, command.size)) return false;
    /* On a slow link, a first attempt may have been overtaken by the second. */
    struct attempt attempt = attempt_of(command);
    return attempt.client != 0 && (attempt.number > 0 || raft->core->health[from].is_behind) &&
           pending_writes_include(raft, attempt.client, attempt.sequence);
}

bool command_needs_space(struct bytes command)
{
    Request outline = REQUEST__INIT;
    outline.action = (Action)attempt_of(command).action;
    if (outline.action != ACTION__TXN) return request_needs_space(&outline);
    struct arena arena = {0};
    const Request *request = message_unpack(&request__descriptor, command, &arena);
    bool needs_space = request != NULL && request_needs_space(request);
    arena_free(&arena);
    return needs_space;
}
