/* Routes requests, messages, syncs and ticks to the operations that they concern. */
#include "server/core/registers/internal.h"

static struct operation *operation_at(struct list *link)
{
    return CONTAINER_OF(link, struct operation, link);
}

static void raise_counters(struct registers *registers)
{
    for (size_t store = 0; store < STORE_COUNT; store++)
        registers->counter[store] =
            max_u64(registers->counter[store], registers->members.sealed[store]);
}

void registers_init(struct registers *registers, struct core *core, struct raft *raft)
{
    *registers = (struct registers){.core = core, .raft = raft, .members = raft->applied_members};
    list_init(&registers->operations);
    list_init(&registers->awaiting_sync);
    list_init(&registers->awaiting_turn);
    memcpy(registers->counter, core->hard_state.timestamp_limit, sizeof registers->counter);
    memcpy(registers->durable_limit, core->hard_state.timestamp_limit,
           sizeof registers->durable_limit);
    raise_counters(registers);
    anti_entropy_begin_epoch(registers);
    tombstones_init(registers);
}

void registers_free(struct registers *registers)
{
    LIST_FOR_EACH (link, &registers->operations) operation_free(registers, operation_at(link));
    id_map_free(&registers->by_id);
    arena_free(&registers->scratch);
}

/* What tells one store's protocol from another's. */
struct protocol {
    void (*start)(struct registers *registers, struct operation *operation);
    void (*advance_query)(struct registers *registers, struct operation *operation);
};

static struct protocol protocol_of(Store store)
{
    switch (store) {
    case STORE__ABD: return (struct protocol){abd_start, abd_advance_query};
    case STORE__ABD_SINGLE: return (struct protocol){single_writer_start, abd_advance_query};
    case STORE__QUORUM: return (struct protocol){quorum_start, quorum_advance_query};
    case STORE__RAFT:
    case ANY_UNKNOWN(STORE): break;
    }
    require_failed("a store of registers", __FILE__, __LINE__);
}

static void start(struct registers *registers, struct operation *operation)
{
    protocol_of(operation->store).start(registers, operation);
}

static void advance(struct registers *registers, struct operation *operation)
{
    switch (operation->phase) {
    case PHASE_QUERY: protocol_of(operation->store).advance_query(registers, operation); break;
    case PHASE_RESERVE:
    case PHASE_WRITE: round_advance_write(registers, operation); break;
    case PHASE_DELEGATE:
    case PHASE_READ_REPAIR: break;
    }
}

/* What the request writes. A read starts from the same as a delete: a missing key. */
static struct cell cell_of_request(const Request *request)
{
    switch (request->action) {
    case ACTION__PUT: return (struct cell){.value = bytes_of_field(request->value)};
    case ACTION__GET:
    case ACTION__DEL: return (struct cell){.deleted = true};
    case ACTION__INCR:
    case ACTION__LIST:
    case ACTION__GET_MANY:
    case ACTION__PUT_MANY:
    case ACTION__DEL_MANY:
    case ACTION__TXN:
    case ACTION__READ_TXN:
    case ACTION__COMPACT:
    case ACTION__IMPORT:
    case ACTION__LEASE_GRANT:
    case ACTION__LEASE_RENEW:
    case ACTION__LEASE_REVOKE:
    case ACTION__LEASE_EXPIRE:
    case ACTION__LEASE_GET:
    case ACTION__LEASE_LIST:
    case ACTION__WATCH:
    case ACTION__WATCH_CANCEL:
    case ACTION__WATCH_PROGRESS:
    case ANY_UNKNOWN(ACTION): break;
    }
    require_failed("an action that registers offer", __FILE__, __LINE__);
}

void registers_submit(struct registers *registers, const struct caller *caller,
                      const Request *request)
{
    if (!core_admit(registers->core, caller, request)) return;
    struct operation *operation = operation_new(registers, caller, request->store,
                                                bytes_of_field(request->key), request->timeout_ms);
    operation->writes = !action_is_read(request->action);
    operation->quorum = request->quorum;
    operation->min_version = request->min_version;
    struct cell written = cell_of_request(request);
    operation_set_value(registers, operation, &written);
    start(registers, operation);
}

static void receive_delegate_reply(struct registers *registers, const RegisterMessage *message)
{
    struct operation *operation = id_map_get(&registers->by_id, message->id, 0);
    if (operation == NULL || !operation->delegated) return;
    REQUIRE(operation->phase == PHASE_DELEGATE);
    if (message->outcome != OUTCOME__OK) {
        operation_decline(registers, operation, message->outcome,
                          "the single writer could not complete the write");
        return;
    }
    operation->version = message->version;
    operation_reply(registers, operation);
    operation_free(registers, operation);
}

static void receive_query_reply(struct registers *registers, struct operation *operation,
                                member_set vote, const RegisterMessage *message)
{
    /* It must bring any value that this replica does not hold. */
    if (!operation->writes && !message->whole && message->version > operation->own_version) return;
    struct cell cell = {.version = message->version,
                        .deleted = message->deleted,
                        .value = bytes_of_field(message->value)};
    round_note_answer(registers, operation, vote, &cell, message->whole);
    if (!operation_shed(registers, operation)) advance(registers, operation);
}

static void receive_write_reply(struct registers *registers, struct operation *operation,
                                member_set vote, const RegisterMessage *message)
{
    if (single_writer_outdates(operation, message->version)) {
        start(registers, operation);
        return;
    }
    if (quorum_decline_if_hidden(registers, operation, message->version)) return;
    operation->answered |= vote;
    advance(registers, operation);
}

/* The id names one round, so the operation's phase says what the message answers. */
static void receive_answer(struct registers *registers, uint32_t from,
                           const RegisterMessage *message)
{
    struct operation *operation = id_map_get(&registers->by_id, message->id, 0);
    member_set vote = membership_vote_of(&registers->members, from);
    if (operation == NULL || vote == 0) return;
    switch (operation->phase) {
    case PHASE_QUERY: receive_query_reply(registers, operation, vote, message); break;
    case PHASE_WRITE: receive_write_reply(registers, operation, vote, message); break;
    case PHASE_READ_REPAIR: quorum_repair_late(registers, operation, from, message->version); break;
    case PHASE_RESERVE: /* A late answer to its query. */
    case PHASE_DELEGATE: break;
    }
}

void registers_receive(struct registers *registers, uint32_t from, const RegisterMessage *message)
{
    if (!core_is_peer_id(registers->core, from) || !register_message_is_valid(message)) return;

    /* Majorities of neighbouring memberships meet, and a replica never goes back an epoch. So with
     * every quorum inside one epoch, each new operation hears of all that the old epoch finished.
     * A delegation is part of no quorum, and counts in any epoch. */
    bool is_delegation =
        message->kind == REGISTER_KIND__DELEGATE || message->kind == REGISTER_KIND__DELEGATE_REPLY;
    if (message->epoch != registers->members.epoch && !is_delegation && !PLANTED(EPOCH_IGNORED)) {
        if (message->kind == REGISTER_KIND__WRITE) anti_entropy_note_missed_write(registers);
        return;
    }
    switch (message->kind) {
    case REGISTER_KIND__QUERY_TIMESTAMP:
    case REGISTER_KIND__QUERY_VALUE: replica_answer_query(registers, from, message); break;
    case REGISTER_KIND__WRITE:
    case REGISTER_KIND__CONFIRM: replica_answer_write(registers, from, message); break;
    case REGISTER_KIND__QUERY_REPLY:
    case REGISTER_KIND__WRITE_REPLY: receive_answer(registers, from, message); break;
    case REGISTER_KIND__DELEGATE: single_writer_receive(registers, from, message); break;
    case REGISTER_KIND__DELEGATE_REPLY: receive_delegate_reply(registers, message); break;
    case REGISTER_KIND__ANTI_ENTROPY: anti_entropy_answer(registers, from, message); break;
    case REGISTER_KIND__ANTI_ENTROPY_REPLY:
        anti_entropy_receive_reply(registers, from, message);
        break;
    case REGISTER_KIND__ANTI_ENTROPY_DONE:
        epochs_receive_report(registers, from, message->whole);
        break;
    case ANY_UNKNOWN(REGISTER_KIND): break;
    }
}

void registers_synced(struct registers *registers)
{
    const struct core *core = registers->core;
    for (size_t store = 0; store < STORE_COUNT; store++) {
        REQUIRE(registers->durable_limit[store] <= core->hard_state.timestamp_limit[store]);
        if (registers->limit_batch[store] <= core->synced_batch)
            registers->durable_limit[store] = core->hard_state.timestamp_limit[store];
    }
    LIST_FOR_EACH (link, &registers->awaiting_sync) {
        struct operation *operation = CONTAINER_OF(link, struct operation, sync_link);
        if (operation->local_batch > core->synced_batch) continue;
        list_remove(link);
        advance(registers, operation);
    }
}

void registers_flush(struct registers *registers)
{
    registers->read_work = registers->answer_work = 0;
    while (registers_have_work(registers) &&
           registers->read_work < registers->core->settings.slice_work_max) {
        struct operation *operation =
            CONTAINER_OF(registers->awaiting_turn.next, struct operation, turn_link);
        list_remove(&operation->turn_link);
        advance(registers, operation);
    }
}

bool registers_have_work(const struct registers *registers)
{
    return !list_is_empty(&registers->awaiting_turn);
}

static bool may_take_effect(const struct operation *operation)
{
    return operation->delegated || (operation->writes && operation->phase == PHASE_WRITE);
}

static void give_up(struct registers *registers, struct operation *operation)
{
    if (operation->phase == PHASE_READ_REPAIR) {
        operation_free(registers, operation);
    } else if (may_take_effect(operation)) {
        operation_decline(registers, operation, OUTCOME__UNKNOWN,
                          "the write began, and no quorum confirmed it in time");
    } else {
        operation_decline(registers, operation, OUTCOME__UNAVAILABLE,
                          operation->phase == PHASE_DELEGATE
                              ? "the single writer is out of reach: start it, or remove it"
                              : "too few replicas answered in time");
    }
}

static bool is_in_round(const struct operation *operation)
{
    return operation->phase == PHASE_QUERY || operation->phase == PHASE_WRITE;
}

/* A replica drops a message when it is congested or in another epoch. Nothing goes again while it,
 * or its answer, may still be crossing the link. */
static void resend(struct registers *registers, struct operation *operation, bool epoch_is_new)
{
    const struct core *core = registers->core;
    uint64_t sent_ms = operation->sent_ms;
    bool hurries = epoch_is_new && !core_is_large(core, operation->value.size);
    for (size_t i = 0; i < registers->members.count; i++) {
        const struct member *member = &registers->members.members[i];
        if (member->learner || !core->linked[member->id] || (operation->answered & 1U << i))
            continue;
        if ((hurries && !core->health[member->id].is_behind) ||
            core_is_overdue(core, member->id, sent_ms, core->settings.election_timeout_ms))
            round_send(registers, operation, member->id);
    }
}

void registers_tick(struct registers *registers)
{
    const struct core *core = registers->core;
    uint64_t patience_ms = core->settings.election_timeout_ms;
    /* Just after a change, a replica that has not seen it yet ignores us. */
    bool epoch_is_new =
        registers->epoch_batch != 0 && core->now_ms - registers->epoch_began_ms < patience_ms;
    if (epoch_is_new) patience_ms = core->settings.heartbeat_ms;

    LIST_FOR_EACH (link, &registers->operations) {
        struct operation *operation = operation_at(link);
        bool is_late = core->now_ms - operation->sent_ms >= patience_ms;
        if (core_deadline_has_passed(core, operation->deadline) ||
            (operation->phase == PHASE_READ_REPAIR && is_late)) {
            give_up(registers, operation);
        } else if (is_late && is_in_round(operation)) {
            resend(registers, operation, epoch_is_new);
        }
    }
    anti_entropy_tick(registers);
    tombstones_tick(registers);
    epochs_tick(registers);
}

void registers_link_changed(struct registers *registers, uint32_t peer)
{
    bool is_up = registers->core->linked[peer];
    LIST_FOR_EACH (link, &registers->operations) {
        struct operation *operation = operation_at(link);
        if (is_up && is_in_round(operation)) round_send(registers, operation, peer);
        if (operation->phase != PHASE_DELEGATE || peer != registers->members.writer) continue;
        if (operation->delegated) {
            give_up(registers, operation);
        } else {
            single_writer_delegate(registers, operation);
        }
    }
    /* The peer need not hold the writes that it coordinated meanwhile: it may be a learner, or have
     * lost power before its own sync. */
    if (is_up) anti_entropy_schedule_all(registers);
}

void registers_peer_recovered(struct registers *registers, uint32_t peer)
{
    LIST_FOR_EACH (link, &registers->operations) {
        if (operation_at(link)->phase == PHASE_WRITE)
            round_send(registers, operation_at(link), peer);
    }
}

/* Into a new membership. A write that has begun keeps its timestamp, since a reader may have seen
 * it. Anything else starts afresh. */
static void carry_over(struct registers *registers, struct operation *operation)
{
    const struct membership *members = &registers->members;
    if (operation->delegated) return;
    if (operation->phase != PHASE_READ_REPAIR && !may_take_effect(operation)) {
        start(registers, operation);
        return;
    }
    bool deposed =
        operation->store == STORE__ABD_SINGLE && members->writer != registers->core->self;
    /* A later delete of its key may be purged next, and sending it again would undo that delete. */
    bool sealed = version_counter(operation->version) <= members->sealed[operation->store];
    if (operation->phase == PHASE_READ_REPAIR || deposed || sealed) {
        give_up(registers, operation);
    } else {
        round_write(registers, operation);
    }
}

void registers_follow_members(struct registers *registers)
{
    struct core *core = registers->core;
    const struct membership *applied = &registers->raft->applied_members;
    if (applied->index == registers->members.index) return;
    REQUIRE(applied->index > registers->members.index);
    REQUIRE(applied->epoch >= registers->members.epoch);
    bool new_epoch = applied->epoch != registers->members.epoch;
    core->stats[STAT_MEMBERSHIP_CHANGE] += new_epoch && !applied->settled;
    registers->members = *applied;
    raise_counters(registers);
    if (new_epoch) {
        /* The hard state holds the commit index, and a restart applies that far first. Until it is
         * synced a crash could undo the epoch, so every answer waits for this batch. */
        registers->epoch_batch = core->port->save_hard_state(core->driver);
        registers->epoch_began_ms = core->now_ms;
        anti_entropy_begin_epoch(registers);
    }
    /* Reports are kept by the members' positions, which may have moved. */
    registers->reports.fetched_majority = registers->reports.fetched_all = 0;
    LIST_FOR_EACH (link, &registers->operations) carry_over(registers, operation_at(link));
}
