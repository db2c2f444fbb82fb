/* The atomic register of Attiya, Bar-Noy and Dolev ("Sharing Memory Robustly in Message-Passing
 * Systems", section 4), with Lynch and Shvartsman's extension to many writers.
 *
 * Any two majorities meet, so a query of one finds every write that has finished. A write queries
 * the timestamps and stores a higher one. A read queries the values, and before it returns the
 * newest it writes that back to a majority, so that no later read can return an older one. */
#include "server/core/registers/internal.h"

/* With more voters, one-round reads of one version can be concurrent in a ring that no single
 * order satisfies: R2 but not R3. docs/auditing/theory.md has the argument. */
#define ONE_ROUND_VOTERS_MAX 4

void abd_start(struct registers *registers, struct operation *operation)
{
    round_begin(registers, operation, PHASE_QUERY);
    round_send(registers, operation, 0);
    abd_advance_query(registers, operation);
}

static bool may_skip_second_round(const struct registers *registers)
{
    switch (registers->core->settings.abd_reads) {
    case ABD_READS_FAST: return true;
    case ABD_READS_TWO_ROUND: return false;
    case ABD_READS_AUTO: break;
    }
    return own_vote(registers) != 0 &&
           membership_voter_count(&registers->members) <= ONE_ROUND_VOTERS_MAX;
}

void abd_advance_query(struct registers *registers, struct operation *operation)
{
    REQUIRE(operation->phase == PHASE_QUERY);
    REQUIRE(operation->quorum == 0); /* Only a majority will do. */
    struct core *core = registers->core;
    if (member_set_size(operation->answered | own_vote(registers)) <
        round_quorum(registers, operation))
        return;
    if (operation_defer(registers, operation)) return;

    /* The coordinator's own answer is taken last: the argument for one round counts it then. */
    uint64_t own_batch = round_query_self(registers, operation);
    if (operation->writes) {
        round_choose_timestamp(registers, operation, version_counter(operation->version));
        return;
    }
    /* If a majority has the value on disk already, a write-back would add nothing. */
    bool unanimous = operation->holders == operation->answered && own_batch <= core->synced_batch;
    if ((unanimous && may_skip_second_round(registers)) || PLANTED(NO_WRITE_BACK)) {
        core->stats[STAT_ONE_ROUND_READ]++;
        operation_reply(registers, operation);
        operation_free(registers, operation);
        return;
    }
    if (operation_shed(registers, operation)) return;
    /* Reads are admitted while storage is behind, so they must not add to the log then. A
     * disk that is exhausted would not recover soon, and there the write-back goes to the others.
     */
    if (core->congested && core->space.own.level != SPACE_LEVEL__EXHAUSTED &&
        (own_vote(registers) & ~operation->holders)) {
        core->stats[STAT_BUSY]++;
        operation_decline(registers, operation, OUTCOME__BUSY, "the replica is overloaded");
        return;
    }
    core->stats[STAT_TWO_ROUND_READ]++;
    core->stats[STAT_WRITE_BACK] += !unanimous;
    round_write(registers, operation);
}
