/* A store in the style of Dynamo (DeCandia et al., section 4.5), where the last write wins.
 *
 * Every operation takes one round. A write's timestamp comes from the coordinator's wall clock,
 * with no query. A read returns the newest of a quorum's answers, and only then sends it to the
 * replicas that were behind: read repair (section 5). That is no write-back, since the read does
 * not wait for it, so two readers can see new and then old. */
#include "server/core/registers/internal.h"

/* A client's claim about what it has seen moves the clock, so it must be credible. */
#define CLAIM_LEAD_MAX_US ((uint64_t)24 * 3600 * 1000000)

void quorum_start(struct registers *registers, struct operation *operation)
{
    uint64_t now = max_u64(registers->core->wall_us, registers->counter[STORE__QUORUM]);
    uint64_t claimed = version_counter(operation->min_version);
    if (operation->quorum > membership_voter_count(&registers->members)) {
        operation_decline(registers, operation, OUTCOME__INVALID,
                          "the quorum is larger than the cluster");
    } else if (claimed > now + CLAIM_LEAD_MAX_US) {
        operation_decline(registers, operation, OUTCOME__INVALID,
                          "the session has seen a version more than a day ahead of this replica");
    } else if (operation->writes) {
        round_choose_timestamp(registers, operation, max_u64(now, claimed));
    } else {
        round_begin(registers, operation, PHASE_QUERY);
        round_send(registers, operation, 0);
        quorum_advance_query(registers, operation);
    }
}

static void read_repair(struct registers *registers, const struct operation *operation,
                        uint32_t stale)
{
    REQUIRE(operation->phase == PHASE_READ_REPAIR && operation->has_value);
    struct cell cell = operation_cell(operation);
    registers->core->stats[STAT_READ_REPAIR]++;
    if (stale == registers->core->self) {
        replica_write(registers, STORE__QUORUM, operation_key(operation), &cell);
        return;
    }
    RegisterMessage message = register_message(registers, REGISTER_KIND__WRITE, 0);
    message.store = STORE__QUORUM;
    message.key = field_of_bytes(operation_key(operation));
    message.version = cell.version;
    message.deleted = cell.deleted;
    message.value = field_of_bytes(cell.value);
    register_send(registers, stale, &message, 0);
}

static bool all_answered(const struct registers *registers, const struct operation *operation)
{
    return member_set_size(operation->answered) == membership_voter_count(&registers->members);
}

void quorum_advance_query(struct registers *registers, struct operation *operation)
{
    REQUIRE(operation->phase == PHASE_QUERY && !operation->writes);
    if (member_set_size(operation->answered | own_vote(registers)) <
        round_quorum(registers, operation))
        return;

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

    operation_reply(registers, operation);
    operation->phase = PHASE_READ_REPAIR;
    for (size_t i = 0; i < registers->members.count; i++) {
        if (operation->answered & ~operation->holders & 1U << i)
            read_repair(registers, operation, registers->members.members[i].id);
    }
    if (all_answered(registers, operation)) operation_free(registers, operation);
}

void quorum_repair_late(struct registers *registers, struct operation *operation, uint32_t from,
                        uint64_t held_version)
{
    operation->answered |= membership_vote_of(&registers->members, from);
    if (held_version < operation->version) read_repair(registers, operation, from);
    if (all_answered(registers, operation)) operation_free(registers, operation);
}
