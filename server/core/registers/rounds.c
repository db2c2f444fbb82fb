/* An operation at its coordinator: its rounds, its timestamp and its end.
 *
 * A round sends one message to every voter and waits for a quorum of answers, as ABD's procedure
 * "communicate" does. A query round finds the highest timestamp. A write round stores a value, be
 * it a new one or a read's write-back. The coordinator answers itself without a message. */
#include "server/core/registers/internal.h"

#include <stdlib.h>

struct operation *operation_new(struct registers *registers, const struct caller *caller,
                                Store store, struct bytes key, uint64_t timeout_ms)
{
    REQUIRE(store_has_registers(store));
    struct operation *operation = allocate(sizeof *operation + key.size);
    *operation = (struct operation){
        .caller = *caller,
        .store = store,
        .deadline = core_deadline(registers->core, timeout_ms),
        .key_size = key.size,
    };
    bytes_copy_to(operation->key, key);
    list_init(&operation->sync_link);
    list_init(&operation->turn_link);
    list_append(&registers->operations, &operation->link);
    core_add_pending(registers->core, 0);
    return operation;
}

void operation_set_value(struct registers *registers, struct operation *operation,
                         const struct cell *cell)
{
    REQUIRE(registers->core->pending_size >= operation->value.size);
    registers->core->pending_size += cell->value.size - operation->value.size;
    operation->value.size = 0;
    if (cell->value.size > 0) buffer_put(&operation->value, cell->value);
    operation->deleted = cell->deleted;
    operation->has_value = true;
}

void operation_begin_repair(struct registers *registers, struct operation *operation)
{
    REQUIRE(operation->phase == PHASE_QUERY);
    core_remove_pending(registers->core, operation->value.size);
    buffer_free(&operation->value);
    operation->has_value = false;
    operation->phase = PHASE_READ_REPAIR;
    registers->repair_count++;
}

void operation_free(struct registers *registers, struct operation *operation)
{
    if (operation->phase == PHASE_READ_REPAIR) {
        REQUIRE(registers->repair_count > 0);
        registers->repair_count--;
    } else {
        core_remove_pending(registers->core, operation->value.size);
    }
    id_map_remove(&registers->by_id, operation->id, 0);
    list_remove(&operation->link);
    list_remove(&operation->sync_link);
    list_remove(&operation->turn_link);
    buffer_free(&operation->value);
    free(operation);
}

static void answer_delegator(struct registers *registers, const struct operation *operation,
                             Outcome outcome)
{
    RegisterMessage message =
        register_message(registers, REGISTER_KIND__DELEGATE_REPLY, operation->delegator_id);
    message.outcome = outcome;
    message.version = operation->version;
    register_send(registers, operation->delegator, &message, 0);
}

static Reply result_of(const struct operation *operation)
{
    Reply reply = REPLY__INIT;
    reply.position = operation->version;
    reply.version = operation->deleted ? 0 : operation->version;
    if (operation->writes) return reply;
    reply.outcome = operation->deleted ? OUTCOME__NOT_FOUND : OUTCOME__OK;
    reply.has_value = !operation->deleted;
    reply.value = field_of_bytes(buffer_bytes(&operation->value));
    return reply;
}

void operation_reply(struct registers *registers, struct operation *operation)
{
    REQUIRE(operation->has_value);
    REQUIRE(operation->phase != PHASE_READ_REPAIR); /* It has had its reply. */
    if (operation->delegator != 0) {
        answer_delegator(registers, operation, OUTCOME__OK);
        return;
    }
    Reply reply = result_of(operation);
    registers->core->port->reply(registers->core->driver, &operation->caller, &reply);
}

void operation_decline(struct registers *registers, struct operation *operation, Outcome outcome,
                       const char *why)
{
    REQUIRE(operation->phase != PHASE_READ_REPAIR);
    /* A refusal promises that nothing was written. */
    REQUIRE(outcome == OUTCOME__UNKNOWN || !operation->writes || operation->phase != PHASE_WRITE);
    if (operation->delegator != 0) {
        answer_delegator(registers, operation, outcome);
    } else {
        core_decline(registers->core, &operation->caller, outcome, why);
    }
    operation_free(registers, operation);
}

bool operation_shed(struct registers *registers, struct operation *operation)
{
    /* Half, so that the write-backs of all the reads that remain still fit in a link's backlog. */
    struct core *core = registers->core;
    if (operation->writes || operation->value.size == 0 ||
        core->pending_size - operation->value.size < core->settings.pending_size_max / 2)
        return false;
    core->stats[STAT_BUSY]++;
    operation_decline(registers, operation, OUTCOME__BUSY, "the replica is overloaded");
    return true;
}

void operation_await_sync(struct registers *registers, struct operation *operation, uint64_t batch)
{
    operation->local_batch = batch;
    list_remove(&operation->sync_link);
    if (batch > registers->core->synced_batch)
        list_append(&registers->awaiting_sync, &operation->sync_link);
}

bool operation_defer(struct registers *registers, struct operation *operation)
{
    if (operation->writes || registers->read_work < registers->core->settings.slice_work_max)
        return false;
    if (list_is_empty(&operation->turn_link))
        list_append(&registers->awaiting_turn, &operation->turn_link);
    return true;
}

/* A new id, so that answers to an earlier round count for nothing. */
void round_begin(struct registers *registers, struct operation *operation, enum phase phase)
{
    id_map_remove(&registers->by_id, operation->id, 0);
    operation->id = core_new_id(registers->core);
    id_map_put(&registers->by_id, operation->id, 0, operation);
    operation->phase = phase;
    operation->answered = 0;
    operation_await_sync(registers, operation, 0);
    if (phase != PHASE_QUERY) return;
    operation->version = operation->holders = 0;
    if (!operation->writes)
        operation_set_value(registers, operation, &(struct cell){.deleted = true});
}

void round_send(struct registers *registers, struct operation *operation, uint32_t only)
{
    REQUIRE(operation->phase == PHASE_QUERY || operation->phase == PHASE_WRITE);
    RegisterMessage message =
        register_message(registers, REGISTER_KIND__QUERY_TIMESTAMP, operation->id);
    message.store = operation->store;
    message.key = field_of_bytes(operation_key(operation));
    if (operation->phase == PHASE_WRITE) {
        message.kind = REGISTER_KIND__CONFIRM;
    } else if (!operation->writes) {
        message.kind = REGISTER_KIND__QUERY_VALUE;
        message.version = operation->own_version =
            replica_read_version(registers, operation->store, operation_key(operation)).version;
    }
    RegisterMessage write = message;
    write.kind = REGISTER_KIND__WRITE;
    write.version = operation->version;
    write.deleted = operation->deleted;
    write.value = field_of_bytes(buffer_bytes(&operation->value));

    for (size_t i = 0; i < registers->members.count; i++) {
        const struct member *member = &registers->members.members[i];
        if (member->learner || (operation->answered & 1U << i) || (only && member->id != only))
            continue;
        bool lacks_value = operation->phase == PHASE_WRITE && !(operation->holders & 1U << i);
        register_send(registers, member->id, lacks_value ? &write : &message, 0);
    }
    operation->sent_ms = registers->core->now_ms;
}

void round_note_answer(struct registers *registers, struct operation *operation, member_set from,
                       const struct cell *cell, bool has_value)
{
    REQUIRE(operation->phase == PHASE_QUERY);
    REQUIRE(member_set_size(from) <= 1);
    operation->answered |= from;
    if (cell->version < operation->version) return;
    if (cell->version > operation->version) {
        operation->version = cell->version;
        operation->holders = 0;
        operation->has_value = operation->writes;
    }
    operation->holders |= from;
    REQUIRE((operation->holders & ~operation->answered) == 0);
    if (has_value && !operation->has_value) operation_set_value(registers, operation, cell);
}

uint64_t round_query_self(struct registers *registers, struct operation *operation)
{
    struct bytes key = operation_key(operation);
    struct cell own = operation->writes ? replica_read_version(registers, operation->store, key)
                                        : replica_read(registers, operation->store, key);
    registers->read_work += own.value.size;
    round_note_answer(registers, operation, own_vote(registers), &own, true);
    return own.version == operation->version ? own.batch : registers->epoch_batch;
}

size_t round_quorum(const struct registers *registers, const struct operation *operation)
{
    if (operation->quorum != 0) return operation->quorum;
    size_t majority = membership_majority(&registers->members);
    return PLANTED(REGISTER_QUORUM_SHORT) && majority > 1 ? majority - 1 : majority;
}

/* Two writes must never share a timestamp. The replica's id sets it apart from other coordinators',
 * and the counter from this one's others. A restart would forget the counter, so counters are
 * reserved in the hard state, many at a time, and a restart goes on from the end of them. */
void round_choose_timestamp(struct registers *registers, struct operation *operation,
                            uint64_t counter)
{
    REQUIRE(operation->writes && operation->phase != PHASE_READ_REPAIR);
    struct core *core = registers->core;
    Store store = operation->store;
    if (!PLANTED(REUSED_TIMESTAMP)) counter = max_u64(counter, registers->counter[store]);
    if (counter >= COUNTER_MAX) {
        operation_decline(registers, operation, OUTCOME__INVALID,
                          "the store has used up its versions: a clock or a client was far ahead");
        return;
    }
    registers->counter[store] = ++counter;
    REQUIRE(counter > registers->members.sealed[store] || PLANTED(REUSED_TIMESTAMP));

    /* Renewed early, so that a write seldom waits for it. */
    if (counter + core->settings.timestamp_reserve / 2 > core->hard_state.timestamp_limit[store]) {
        core->hard_state.timestamp_limit[store] = counter + core->settings.timestamp_reserve;
        registers->limit_batch[store] = core->port->save_hard_state(core->driver);
    }
    REQUIRE(counter <= core->hard_state.timestamp_limit[store]);
    operation->phase = PHASE_RESERVE;
    operation->version = counter * VERSION_IDS + core->self;
    operation->holders = 0;
    bool reserved = counter <= registers->durable_limit[store];
    operation_await_sync(registers, operation, reserved ? 0 : registers->limit_batch[store]);
    round_advance_write(registers, operation);
}

void round_write(struct registers *registers, struct operation *operation)
{
    REQUIRE(operation->has_value);
    round_begin(registers, operation, PHASE_WRITE);
    if (own_vote(registers) != 0) {
        struct cell cell = operation_cell(operation);
        struct cell held =
            replica_write(registers, operation->store, operation_key(operation), &cell);
        operation_await_sync(registers, operation, held.batch);
    }
    round_send(registers, operation, 0);
    round_advance_write(registers, operation);
}

void round_advance_write(struct registers *registers, struct operation *operation)
{
    REQUIRE(operation->phase == PHASE_RESERVE || operation->phase == PHASE_WRITE);
    struct core *core = registers->core;
    bool is_synced = operation->local_batch <= core->synced_batch;
    if (operation->phase == PHASE_RESERVE) {
        if (!is_synced) return;
        Reply result = result_of(operation);
        core->port->took_effect(core->driver, &operation->caller, operation->store, &result);
        round_write(registers, operation);
        return;
    }
    member_set durable = operation->answered | (is_synced ? own_vote(registers) : 0);
    if (member_set_size(durable) < round_quorum(registers, operation)) return;
    operation_reply(registers, operation);
    operation_free(registers, operation);
}
