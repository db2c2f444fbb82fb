/* A replica's own copy of the registers, and its answers to coordinators. An answer waits for the
 * sync of what it reports: a version that a crash could take back must count in no quorum. */
#include "server/core/registers/internal.h"

RegisterMessage register_message(const struct registers *registers, RegisterKind kind, uint64_t id)
{
    RegisterMessage message = REGISTER_MESSAGE__INIT;
    message.kind = kind;
    message.id = id;
    message.epoch = registers->members.epoch;
    return message;
}

void register_send(struct registers *registers, uint32_t to, const RegisterMessage *message,
                   uint64_t after_batch)
{
    struct core *core = registers->core;
    if (core->linked[to]) core->port->send_register(core->driver, to, message, after_batch);
}

bool replica_is_purged(const struct registers *registers, Store store, const struct cell *cell)
{
    return cell->deleted && version_counter(cell->version) <= registers->members.purged[store];
}

struct cell replica_read(struct registers *registers, Store store, struct bytes key)
{
    struct keyspace *keyspace = registers->core->keyspace;
    struct cell cell;
    if (!keyspace->get(keyspace, store, key, &cell) || replica_is_purged(registers, store, &cell))
        cell = (struct cell){.deleted = true};
    cell.batch = max_u64(cell.batch, registers->epoch_batch);
    return cell;
}

struct cell replica_write(struct registers *registers, Store store, struct bytes key,
                          const struct cell *cell)
{
    struct core *core = registers->core;
    struct cell held = replica_read(registers, store, key);
    if (cell->version <= held.version || replica_is_purged(registers, store, cell))
        return (struct cell){.version = held.version, .batch = held.batch};

    struct cell stored = *cell;
    stored.batch = core->port->save_register(core->driver, store, key, cell);
    core->keyspace->put(core->keyspace, store, key, &stored);

    uint64_t counter = version_counter(cell->version);
    uint64_t *newest_tombstone = &registers->upkeep.newest_tombstone[store];
    registers->counter[store] = max_u64(registers->counter[store], counter);
    if (cell->deleted) *newest_tombstone = max_u64(*newest_tombstone, counter);
    return (struct cell){.version = stored.version, .batch = stored.batch};
}

static void answer_write(struct registers *registers, uint32_t from, const RegisterMessage *message)
{
    struct cell cell = {0};
    if (message->kind == REGISTER_KIND__WRITE) {
        if (registers->core->congested) {
            sweep_note_missed_write(registers);
            return;
        }
        cell = (struct cell){message->version, message->deleted, bytes_of_field(message->value), 0};
    }
    struct cell held =
        replica_write(registers, message->store, bytes_of_field(message->key), &cell);
    if (message->id == 0) return;
    RegisterMessage reply = register_message(registers, REGISTER_KIND__WRITE_REPLY, message->id);
    reply.version = held.version;
    register_send(registers, from, &reply, PLANTED(STORE_ACK_BEFORE_SYNC) ? 0 : held.batch);
}

static void answer_query(struct registers *registers, uint32_t from, const RegisterMessage *message)
{
    struct cell held = replica_read(registers, message->store, bytes_of_field(message->key));
    RegisterMessage reply = register_message(registers, REGISTER_KIND__QUERY_REPLY, message->id);
    reply.version = held.version;
    reply.whole = message->kind == REGISTER_KIND__QUERY_VALUE && held.version > message->version;
    if (reply.whole) {
        reply.deleted = held.deleted;
        reply.value = field_of_bytes(held.value);
    }
    register_send(registers, from, &reply, PLANTED(QUERY_BEFORE_SYNC) ? 0 : held.batch);
}

void replica_answer(struct registers *registers, uint32_t from, const RegisterMessage *message)
{
    if (message->kind == REGISTER_KIND__WRITE || message->kind == REGISTER_KIND__CONFIRM) {
        answer_write(registers, from, message);
    } else {
        answer_query(registers, from, message);
    }
}
