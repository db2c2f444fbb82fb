/* Every change of a key goes through here, which keeps its revisions and its lease in step. */
#include "proto/support/cursor.h"
#include "server/core/machine/execution_internal.h"

#define ERASURES_MAX 256

struct cell execution_look_up(struct execution *run, struct bytes key, bool with_value)
{
    struct keyspace *keyspace = run->machine->keyspace;
    struct cell cell;
    bool found = with_value ? keyspace->get(keyspace, TABLE_RAFT, key, &cell)
                            : keyspace->get_key(keyspace, TABLE_RAFT, key, &cell);
    if (!found) cell = (struct cell){0};
    run->work += KEY_WORK + cell.value.size;
    return cell;
}

void execution_store(struct execution *run, struct bytes key, const struct cell *previous,
                     const struct cell *cell)
{
    REQUIRE(cell->version > 0); /* Version 0 means a missing key. */
    REQUIRE(key.size > 0 && key.size <= KEY_SIZE_MAX && cell->value.size <= VALUE_SIZE_MAX);
    struct machine *machine = run->machine;
    machine->keyspace->put(machine->keyspace, TABLE_RAFT, key, cell);
    run->work += key.size + cell->value.size;
    if (cell->lease == previous->lease) return;
    if (previous->lease != 0) leases_detach(&machine->leases, previous->lease, key);
    if (cell->lease != 0) leases_attach(&machine->leases, cell->lease, key);
}

void execution_put(struct execution *run, struct bytes key, const struct cell *previous,
                   struct bytes value, int64_t lease)
{
    struct cell cell = {.version = run->reply->position, .value = value, .lease = lease};
    if (revisions_of(run)->current != 0) {
        cell.mod_revision = revisions_of(run)->current + 1;
        cell.create_revision =
            previous->version != 0 ? previous->create_revision : cell.mod_revision;
        cell.change_count = previous->change_count + 1;
    }
    execution_store(run, key, previous, &cell);
}

bool execution_erase(struct execution *run, struct bytes key)
{
    struct machine *machine = run->machine;
    struct cell previous = execution_look_up(run, key, false);
    if (previous.version == 0) return false;
    bool is_left = PLANTED(REVOKE_LEAVES_KEY) && run->request->action == ACTION__LEASE_REVOKE &&
                   leases_find(&machine->leases, previous.lease)->key_count == 1;
    if (!is_left) machine->keyspace->erase(machine->keyspace, TABLE_RAFT, key);
    run->work += KEY_WORK + key.size;
    if (previous.lease != 0) leases_detach(&machine->leases, previous.lease, key);
    return true;
}

bool erasures_add(struct erasures *erasures, struct bytes key)
{
    buffer_put_sized(&erasures->keys, key);
    return ++erasures->count < ERASURES_MAX;
}

size_t erasures_apply(struct erasures *erasures, struct execution *run)
{
    for (struct cursor in = cursor_over(buffer_bytes(&erasures->keys)); in.left > 0;) {
        bool was_there = execution_erase(run, cursor_sized(&in));
        REQUIRE(was_there);
    }
    buffer_free(&erasures->keys);
    return erasures->count;
}
