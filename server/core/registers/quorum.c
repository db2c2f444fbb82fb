/* A store in the style of Dynamo (DeCandia et al., section 4.5), where the last write wins.
 *
 * Every operation takes one round. A write's timestamp comes from the coordinator's wall clock,
 * with no query. A read returns the newest of a quorum's answers, and only then sends it to the
 * replicas that were behind: read repair (section 5). That is no write-back, since the read does
 * not wait for it, so two readers can see new and then old.
 *
 * A wall clock that was once far ahead leaves versions that would hide every later write. So the
 * store's clock never goes back behind a version that the coordinator has seen, and while it is far
 * ahead of the wall clock, a write first asks its quorum for the key's version, as on ABD. */
#include "server/core/registers/internal.h"

/* How far a client's claim about what it has seen can move the store's clock past the wall's. */
#define CLAIM_LEAD_MAX_US ((uint64_t)24 * 3600 * 1000000)

/* Clocks that differ by less are merely skewed, and the last write wins by them. */
#define SKEW_MAX_ELECTIONS 4

static bool is_far_ahead(const struct core *core, uint64_t counter)
{
    return counter > core->wall_us + SKEW_MAX_ELECTIONS * core->settings.election_timeout_ms * 1000;
}

static void note_version(struct registers *registers, uint64_t version)
{
    uint64_t *counter = &registers->counter[STORE__QUORUM];
    *counter = max_u64(*counter, version_counter(version));
}

static void choose_timestamp(struct registers *registers, struct operation *operation)
{
    round_choose_timestamp(
        registers, operation,
        max_u64(registers->core->wall_us, version_counter(operation->min_version)));
}

static void begin_query(struct registers *registers, struct operation *operation)
{
    round_begin(registers, operation, PHASE_QUERY);
    round_send(registers, operation, 0);
    quorum_advance_query(registers, operation);
}

void quorum_start(struct registers *registers, struct operation *operation)
{
    const struct core *core = registers->core;
    if (operation->writes)
        note_version(
            registers,
            replica_read_version(registers, STORE__QUORUM, operation_key(operation)).version);
    uint64_t seen = registers->counter[STORE__QUORUM];
    uint64_t claimed = version_counter(operation->min_version);
    if (operation->quorum > membership_voter_count(&registers->members)) {
        operation_decline(registers, operation, OUTCOME__INVALID,
                          "the quorum is larger than the cluster");
    } else if (claimed > max_u64(core->wall_us, seen) + CLAIM_LEAD_MAX_US) {
        operation_decline(registers, operation, OUTCOME__INVALID,
                          "the session has seen a version more than a day ahead of this replica");
    } else if (operation->writes && claimed > max_u64(core->wall_us + CLAIM_LEAD_MAX_US, seen)) {
        /* If the claim is true, that write is on its way here. */
        operation_decline(registers, operation, OUTCOME__UNAVAILABLE,
                          "the session has seen a version that this replica has not, more than a "
                          "day ahead of its clock");
    } else if (operation->writes && !is_far_ahead(core, seen)) {
        choose_timestamp(registers, operation);
    } else {
        begin_query(registers, operation);
    }
}

/* A second timestamp could make the write take effect twice, so the client must decide. */
bool quorum_decline_if_hidden(struct registers *registers, struct operation *operation,
                              uint64_t held_version)
{
    if (operation->store != STORE__QUORUM || held_version <= operation->version) return false;
    note_version(registers, held_version);
    /* After a query, a higher version is that of a concurrent write. */
    if (operation->has_queried || !is_far_ahead(registers->core, version_counter(held_version)))
        return false;
    operation_decline(registers, operation, OUTCOME__UNKNOWN,
                      "a version from a clock that was ahead may hide this write: write it again");
    return true;
}

static void read_repair(struct registers *registers, struct bytes key, const struct cell *cell,
                        uint32_t stale)
{
    registers->core->stats[STAT_READ_REPAIR]++;
    if (stale == registers->core->self) {
        if (registers->core->congested) {
            anti_entropy_note_missed_write(registers);
        } else {
            replica_write(registers, STORE__QUORUM, key, cell);
        }
        return;
    }
    RegisterMessage message = register_message(registers, REGISTER_KIND__WRITE, 0);
    message.store = STORE__QUORUM;
    message.key = field_of_bytes(key);
    message.version = cell->version;
    message.deleted = cell->deleted;
    message.value = field_of_bytes(cell->value);
    register_send(registers, stale, &message, 0);
}

static bool all_answered(const struct registers *registers, const struct operation *operation)
{
    return member_set_size(operation->answered) == membership_voter_count(&registers->members);
}

static bool expects_late_answer(const struct registers *registers,
                                const struct operation *operation)
{
    for (size_t i = 0; i < registers->members.count; i++) {
        const struct member *member = &registers->members.members[i];
        if (!member->learner && !(operation->answered & 1U << i) &&
            registers->core->linked[member->id])
            return true;
    }
    return false;
}

static void finish_read(struct registers *registers, struct operation *operation)
{
    operation_reply(registers, operation);
    struct cell cell = operation_cell(operation);
    for (size_t i = 0; i < registers->members.count; i++) {
        if (operation->answered & ~operation->holders & 1U << i)
            read_repair(registers, operation_key(operation), &cell,
                        registers->members.members[i].id);
    }
    if (expects_late_answer(registers, operation) &&
        registers->repair_count < registers->core->settings.pending_count_max) {
        operation_begin_repair(registers, operation);
    } else {
        operation_free(registers, operation);
    }
}

void quorum_advance_query(struct registers *registers, struct operation *operation)
{
    REQUIRE(operation->phase == PHASE_QUERY);
    if (member_set_size(operation->answered | own_vote(registers)) <
        round_quorum(registers, operation))
        return;
    if (operation->writes) {
        operation->has_queried = true;
        note_version(registers, operation->version);
        choose_timestamp(registers, operation);
        return;
    }

    if (operation_defer(registers, operation)) return;

    /* Waiting again for each newer local write could last for ever. */
    bool was_waiting = operation->local_batch != 0 && (operation->holders & own_vote(registers));
    if (!was_waiting || operation->version < operation->min_version)
        operation_await_sync(registers, operation, round_query_self(registers, operation));
    if (operation_shed(registers, operation)) return;
    if (operation->local_batch > registers->core->synced_batch) return;

    /* Monotonic reads: wait for a replica that has what the session saw, while one may. */
    bool may_be_purged = operation->version == 0 && version_counter(operation->min_version) <=
                                                        registers->members.purged[STORE__QUORUM];
    if (operation->version < operation->min_version && !may_be_purged &&
        !all_answered(registers, operation))
        return;
    finish_read(registers, operation);
}

/* The read has repaired the coordinator's own copy, so the value comes from there. */
void quorum_repair_late(struct registers *registers, struct operation *operation, uint32_t from,
                        uint64_t held_version)
{
    operation->answered |= membership_vote_of(&registers->members, from);
    if (held_version < operation->version && replica_may_send_value(registers)) {
        struct cell own = replica_read(registers, STORE__QUORUM, operation_key(operation));
        registers->answer_work += own.value.size;
        if (held_version < own.version)
            read_repair(registers, operation_key(operation), &own, from);
    }
    if (!expects_late_answer(registers, operation)) operation_free(registers, operation);
}
