/* The two jobs that the register stores agree on through Raft. Both wait for anti-entropy, which
 * each voter reports to the leader.
 *
 * Settling: after the voters change, a majority of them fetches from a majority. Only then may the
 * voters change again, so no acknowledged write is ever more than one change behind.
 *
 * Purging: one epoch seals the counters of old tombstones, so that no new write gets one and every
 * message in flight is void. Every voter then fetches from every other, after which no older value
 * exists anywhere to come back. A second epoch declares those tombstones gone. */
#include "server/core/registers/internal.h"

static bool purge_is_pending(const struct membership *members)
{
    return memcmp(members->sealed, members->purged, sizeof members->sealed) != 0;
}

void epochs_receive_report(struct registers *registers, uint32_t from, bool whole)
{
    member_set vote = membership_vote_of(&registers->members, from);
    registers->reports.fetched_majority |= vote;
    if (whole) registers->reports.fetched_all |= vote;
}

static void report(struct registers *registers)
{
    const struct core *core = registers->core;
    const struct membership *members = &registers->members;
    if (members->settled && !purge_is_pending(members)) return;
    size_t done = anti_entropy_count_done(registers, registers->anti_entropy.epoch_generation);
    REQUIRE(done <= membership_voter_count(members));
    if (core->now_ms < registers->reports.next_at_ms || done < membership_majority(members)) return;
    /* The leader acts on a report for good, so no crash may take back what it reports. */
    if (core->synced_batch < max_u64(registers->anti_entropy.done_batch, registers->epoch_batch))
        return;

    registers->reports.next_at_ms = core->now_ms + core->settings.heartbeat_ms;
    RegisterMessage message = register_message(registers, REGISTER_KIND__ANTI_ENTROPY_DONE, 0);
    message.whole = done == membership_voter_count(members);
    if (registers->raft->leader == core->self) {
        epochs_receive_report(registers, core->self, message.whole);
    } else {
        register_send(registers, registers->raft->leader, &message, 0);
    }
}

/* Returns whether there is a next step. */
static bool take_next_step(const struct registers *registers, struct membership *members)
{
    const struct epoch_reports *reports = &registers->reports;
    REQUIRE((reports->fetched_all & ~reports->fetched_majority) == 0);
    if (!members->settled) {
        members->settled =
            member_set_size(reports->fetched_majority) >= membership_majority(members) ||
            PLANTED(SETTLED_TOO_EARLY);
        return members->settled;
    }
    members->epoch++;
    if (purge_is_pending(members)) {
        memcpy(members->purged, members->sealed, sizeof members->purged);
        return member_set_size(reports->fetched_all) == membership_voter_count(members) ||
               PLANTED(PURGE_TOO_EARLY);
    }
    for (size_t store = 0; store < STORE_COUNT; store++)
        members->sealed[store] = max_u64(members->sealed[store], registers->tombstones.aged[store]);
    return purge_is_pending(members);
}

void epochs_tick(struct registers *registers)
{
    report(registers);

    struct raft *raft = registers->raft;
    if (!raft_can_change_members(raft) || raft->members.index != registers->members.index) return;
    struct membership next = registers->members;
    if (take_next_step(registers, &next)) raft_change_members(raft, &next);
}
