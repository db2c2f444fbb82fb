/* A replica's own copy of the registers, and its answers to coordinators: ABD's passive side.
 *
 * The paper's replicas never restart. These do, so an answer waits for the sync of what it reports:
 * a timestamp that a crash could take back must count in no quorum. */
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

static struct cell look_up(struct registers *registers, Store store, struct bytes key,
                           bool wants_value)
{
    REQUIRE(store_has_registers(store));
    REQUIRE(key.size > 0 && key.size <= KEY_SIZE_MAX);
    struct keyspace *keyspace = registers->core->keyspace;
    struct cell cell;
    bool is_found = wants_value ? keyspace->get(keyspace, store, key, &cell)
                                : keyspace->get_key(keyspace, store, key, &cell);
    if (!is_found || replica_is_purged(registers, store, &cell))
        cell = (struct cell){.deleted = true};
    cell.batch = max_u64(cell.batch, registers->epoch_batch);
    return cell;
}

struct cell replica_read(struct registers *registers, Store store, struct bytes key)
{
    return look_up(registers, store, key, true);
}

struct cell replica_read_version(struct registers *registers, Store store, struct bytes key)
{
    return look_up(registers, store, key, false);
}

struct cell replica_write(struct registers *registers, Store store, struct bytes key,
                          const struct cell *cell)
{
    struct core *core = registers->core;
    struct cell held = replica_read_version(registers, store, key);
    /* A register's timestamp only rises. The write is acknowledged all the same: it counts as
     * having been overwritten at once. */
    if (cell->version <= held.version || replica_is_purged(registers, store, cell))
        return (struct cell){.version = held.version, .batch = held.batch};

    if (core->space.own.level == SPACE_LEVEL__EXHAUSTED ||
        (!cell->deleted && !core_can_store(core, key.size + cell->value.size))) {
        anti_entropy_note_lack_of_room(registers);
        return (struct cell){.version = held.version, .batch = BATCH_NEVER};
    }

    REQUIRE(cell->value.size <= VALUE_SIZE_MAX);
    struct cell stored = *cell;
    stored.batch = core->port->save_register(core->driver, store, key, cell);
    REQUIRE(stored.batch > core->synced_batch && stored.batch >= registers->epoch_batch);
    core->keyspace->put(core->keyspace, store, key, &stored);

    uint64_t counter = version_counter(cell->version);
    uint64_t *newest = &registers->tombstones.newest[store];
    registers->counter[store] = max_u64(registers->counter[store], counter);
    if (cell->deleted) *newest = max_u64(*newest, counter);
    return (struct cell){.version = stored.version, .batch = stored.batch};
}

/* CONFIRM brings no value. It is a write of timestamp 0, which changes nothing and is answered. */
void replica_answer_write(struct registers *registers, uint32_t from,
                          const RegisterMessage *message)
{
    struct cell cell = {0};
    if (message->kind == REGISTER_KIND__WRITE) {
        if (registers->core->congested) {
            anti_entropy_note_missed_write(registers);
            return;
        }
        cell = (struct cell){.version = message->version,
                             .deleted = message->deleted,
                             .value = bytes_of_field(message->value)};
    }
    struct cell held =
        replica_write(registers, message->store, bytes_of_field(message->key), &cell);
    if (message->id == 0 || held.batch == BATCH_NEVER) return; /* Read repair wants no answer. */
    RegisterMessage reply = register_message(registers, REGISTER_KIND__WRITE_REPLY, message->id);
    reply.version = held.version;
    register_send(registers, from, &reply, PLANTED(STORE_ACK_BEFORE_SYNC) ? 0 : held.batch);
}

bool replica_may_send_value(const struct registers *registers)
{
    /* A coordinator sheds the reads whose values come to more than this. */
    return registers->answer_work < registers->core->settings.pending_size_max / 2;
}

void replica_answer_query(struct registers *registers, uint32_t from,
                          const RegisterMessage *message)
{
    struct bytes key = bytes_of_field(message->key);
    struct cell held = replica_read_version(registers, message->store, key);
    RegisterMessage reply = register_message(registers, REGISTER_KIND__QUERY_REPLY, message->id);
    reply.version = held.version;
    reply.whole = message->kind == REGISTER_KIND__QUERY_VALUE && held.version > message->version;
    if (reply.whole) {
        if (!replica_may_send_value(registers)) return; /* It is asked again. */
        held = replica_read(registers, message->store, key);
        registers->answer_work += held.value.size;
        reply.deleted = held.deleted;
        reply.value = field_of_bytes(held.value);
    }
    register_send(registers, from, &reply, PLANTED(QUERY_BEFORE_SYNC) ? 0 : held.batch);
}
