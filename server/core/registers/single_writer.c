/* ABD as first published (section 4): one replica numbers all writes, so a write needs no query and
 * takes one round. The other replicas delegate their writes to it, once only, since a second try
 * would get a second timestamp.
 *
 * The paper's writer is never replaced. When this one is, its successor counts from a new
 * generation in the counter's high bits, above anything that the old one can have issued. */
#include "server/core/registers/internal.h"

void single_writer_start(struct registers *registers, struct operation *operation)
{
    REQUIRE(operation->store == STORE__ABD_SINGLE && !operation->delegated);
    const struct membership *members = &registers->members;
    if (!operation->writes) {
        abd_start(registers, operation);
    } else if (members->writer == registers->core->self) {
        uint64_t generation = PLANTED(WRITER_KEEPS_COUNTING) ? 0 : members->writer_generation;
        round_choose_timestamp(registers, operation, generation << WRITER_COUNTER_BITS);
    } else if (operation->delegator != 0) {
        operation_decline(registers, operation, OUTCOME__UNAVAILABLE, "not the writer");
    } else {
        round_begin(registers, operation, PHASE_DELEGATE);
        single_writer_delegate(registers, operation);
    }
}

void single_writer_delegate(struct registers *registers, struct operation *operation)
{
    REQUIRE(operation->phase == PHASE_DELEGATE);
    /* A write is handed on once, so it cannot go in a circle. */
    REQUIRE(operation->delegator == 0);
    const struct core *core = registers->core;
    if (operation->delegated || !core->linked[registers->members.writer]) return;
    operation->delegated = true;
    RegisterMessage message = register_message(registers, REGISTER_KIND__DELEGATE, operation->id);
    message.store = operation->store;
    message.key = field_of_bytes(operation_key(operation));
    message.deleted = operation->deleted;
    message.value = field_of_bytes(buffer_bytes(&operation->value));
    message.client = operation->caller.client;
    message.sequence = operation->caller.sequence;
    if (operation->deadline.transit_ms == DEADLINE_FIXED)
        message.timeout_ms = max_u64(operation->deadline.at_ms, core->now_ms + 1) - core->now_ms;
    register_send(registers, registers->members.writer, &message, 0);
}

void single_writer_receive(struct registers *registers, uint32_t from,
                           const RegisterMessage *message)
{
    struct caller caller = {.client = message->client, .sequence = message->sequence};
    struct operation *operation = operation_new(registers, &caller, STORE__ABD_SINGLE,
                                                bytes_of_field(message->key), message->timeout_ms);
    operation->writes = true;
    operation->delegator = from;
    operation->delegator_id = message->id;
    if (registers->core->congested) {
        operation_decline(registers, operation, OUTCOME__BUSY, "overloaded");
        return;
    }
    operation_set_value(
        registers, operation,
        &(struct cell){.deleted = message->deleted, .value = bytes_of_field(message->value)});
    single_writer_start(registers, operation);
}

/* A replaced writer's last write can surface after its successor, who never heard of it, has
 * written. A read that finds out while writing it back must start again. */
bool single_writer_outdates(const struct operation *read, uint64_t held_version)
{
    return read->store == STORE__ABD_SINGLE && !read->writes && !PLANTED(OLD_WRITER_READ_BACK) &&
           version_counter(held_version) >> WRITER_COUNTER_BITS > version_counter(read->version) >>
               WRITER_COUNTER_BITS;
}
