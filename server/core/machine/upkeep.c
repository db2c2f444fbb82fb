/* The entries that a leader proposes by itself: expiries of leases, and compactions.
 *
 * Clocks decide only when they are proposed. They go straight into the leader's own log, and are
 * never forwarded or sent again, so one from a leader that has been deposed does not commit.
 *
 * An expiry that is due goes ahead of every request that arrives later, and reads wait for it. So
 * while one leader stays, nobody finds a key after its time. */
#include "server/core/machine/store_internal.h"

#include <stdlib.h>

/* Proposed and not yet applied. More that fall due together wait for those. */
#define PROPOSALS_MAX 4096

/* The history is cut to this many times `history_size`, however young it is. */
#define HISTORY_SIZE_FACTOR 8

void upkeep_init(struct raft_store *store)
{
    store->upkeep.client = random_next(&store->core->random) | CLIENT_ID_BIT;
    store->upkeep.leases = allocate(PROPOSALS_MAX * sizeof *store->upkeep.leases);
    store->upkeep.sampled_ms = store->core->now_ms;
}

void upkeep_free(struct raft_store *store)
{
    free(store->upkeep.leases);
}

static struct caller next_to_answer(struct upkeep *upkeep)
{
    REQUIRE(upkeep->answered < upkeep->proposed);
    return (struct caller){
        .origin = ORIGIN_UPKEEP, .client = upkeep->client, .sequence = ++upkeep->answered};
}

void upkeep_give_up(struct raft_store *store)
{
    struct upkeep *upkeep = &store->upkeep;
    struct leases *leases = &store->machine.leases;
    upkeep->last_expiry_index = 0;
    while (upkeep->answered < upkeep->proposed) {
        struct caller caller = next_to_answer(upkeep);
        struct lease *lease = leases_find(leases, upkeep->leases[caller.sequence % PROPOSALS_MAX]);
        if (lease != NULL) leases_schedule(leases, lease);
        core_decline(store->core, &caller, OUTCOME__UNKNOWN, "the leader has stepped down");
    }
}

void upkeep_applied(struct raft_store *store, const Request *request, Reply *reply)
{
    struct upkeep *upkeep = &store->upkeep;
    if (request->client != upkeep->client || request->sequence != upkeep->answered + 1 ||
        upkeep->answered == upkeep->proposed)
        return;
    struct caller caller = next_to_answer(upkeep);
    upkeep->progressed_ms = store->core->now_ms;
    store->core->port->reply(store->core->driver, &caller, reply);
}

static void follow_term(struct raft_store *store)
{
    uint64_t term = store->raft->role == RAFT_LEADER ? store->core->hard_state.term : 0;
    if (store->upkeep.term != term) upkeep_give_up(store);
    store->upkeep.term = term;
}

/* Until it has applied the entry that opened its term, a leader may lack renewals. */
static bool can_propose(const struct raft_store *store)
{
    const struct raft *raft = store->raft;
    return raft->role == RAFT_LEADER && raft->last_applied >= raft->leading.first_index &&
           raft_can_propose(raft);
}

static bool has_room(const struct upkeep *upkeep)
{
    return upkeep->proposed - upkeep->answered < PROPOSALS_MAX;
}

static void propose(struct raft_store *store, Request *request)
{
    struct upkeep *upkeep = &store->upkeep;
    REQUIRE(has_room(upkeep));
    if (upkeep->answered == upkeep->proposed) upkeep->progressed_ms = store->core->now_ms;
    request->is_upkeep = true;
    request->client = upkeep->client;
    request->sequence = ++upkeep->proposed;
    upkeep->leases[request->sequence % PROPOSALS_MAX] =
        request->lease != NULL ? request->lease->id : 0;
    store->core->port->invoked(store->core->driver, request);
    struct buffer packed = {0};
    message_pack(&packed, &request->base);
    struct bytes command = buffer_bytes(&packed);
    if (PLANTED(DEPOSED_EXPIRY) && store->raft->role != RAFT_LEADER) {
        raft_propose(store->raft, &command, 1);
    } else {
        raft_propose_entry(store->raft, ENTRY_KIND__COMMAND, command);
    }
    buffer_free(&packed);
}

static void propose_expiry(struct raft_store *store, const struct lease *lease)
{
    Lease named = LEASE__INIT;
    named.id = lease->id;
    named.renewed_at = lease->renewed_at;
    Request request = REQUEST__INIT;
    request.action = ACTION__LEASE_EXPIRE;
    request.lease = &named;
    propose(store, &request);
    store->core->stats[STAT_LEASE_EXPIRY]++;
    store->upkeep.last_expiry_index = store->raft->log.last;
}

bool upkeep_has_work(const struct raft_store *store)
{
    return leases_may_be_due(&store->machine.leases) && can_propose(store) &&
           has_room(&store->upkeep);
}

/* Reads go on if the log does not, as on full disks. */
static uint64_t choose_read_floor(const struct raft_store *store)
{
    const struct upkeep *upkeep = &store->upkeep;
    const struct core *core = store->core;
    bool is_stuck = upkeep->answered < upkeep->proposed &&
                    core->now_ms - upkeep->progressed_ms >= core->settings.election_timeout_ms;
    if (is_stuck) return 0;
    bool has_more = leases_may_be_due(&store->machine.leases) && raft_can_propose(store->raft);
    return has_more ? READ_FLOOR_UNKNOWN : upkeep->last_expiry_index;
}

void upkeep_expire_leases(struct raft_store *store)
{
    follow_term(store);
    while (PLANTED(DEPOSED_EXPIRY) && store->raft->role != RAFT_LEADER &&
           store->raft->led_through > 0 && raft_can_propose(store->raft) &&
           leases_may_be_due(&store->machine.leases) && has_room(&store->upkeep)) {
        struct lease *lease = store->machine.leases.heap[0];
        leases_unschedule(&store->machine.leases, lease);
        propose_expiry(store, lease);
    }
    if (store->raft->role != RAFT_LEADER) return;
    for (size_t i = 0; i < PROPOSALS_MAX && upkeep_has_work(store); i++) {
        const struct lease *lease = leases_take_due(&store->machine.leases);
        if (lease != NULL) propose_expiry(store, lease);
    }
    store->raft->leading.read_floor = choose_read_floor(store);
}

/* If it is time for one, takes a sample and gives the revision of `history_age_ms` ago, or 0. */
static bool sample_revision(struct raft_store *store, uint64_t *aged)
{
    struct upkeep *upkeep = &store->upkeep;
    const struct core_settings *settings = &store->core->settings;
    uint64_t interval_ms =
        max_u64(settings->history_age_ms / REVISION_SAMPLES, settings->heartbeat_ms);
    if (store->core->now_ms - upkeep->sampled_ms < interval_ms) return false;
    uint64_t *sample = &upkeep->samples[upkeep->sample_count++ % REVISION_SAMPLES];
    *aged = *sample;
    *sample = raft_store_revision(store);
    upkeep->sampled_ms = store->core->now_ms;
    return true;
}

/* What writes may still add, if the leader's disk or those of a majority are low. */
static uint64_t room_while_low(const struct core_space *space)
{
    return min_u64(space->own.level == SPACE_LEVEL__LOW ? space->own.outlook : UINT64_MAX,
                   space->quorum.level == SPACE_LEVEL__LOW ? space->quorum.outlook : UINT64_MAX);
}

/* 0 if no compaction is due. Each frees a good part of the history, so they are few. */
static uint64_t choose_compaction(struct raft_store *store)
{
    const struct core *core = store->core;
    struct revisions *revisions = core->keyspace->revisions;
    uint64_t size = core->settings.history_size;
    uint64_t aged = 0;
    bool is_sampled = sample_revision(store, &aged);
    if (revisions->current == 0) return 0;
    if (core_is_short_of_room(core) &&
        core->now_ms - store->upkeep.progressed_ms >= core->settings.election_timeout_ms)
        return revisions->current;
    /* Otherwise the history could take the last of the room, and writes would be refused for it. */
    uint64_t room = room_while_low(&core->space);
    if (room < HISTORY_SIZE_FACTOR * size &&
        revisions->oldest_within(revisions, room) > revisions->compacted)
        return revisions->oldest_within(revisions, room / 2);
    if (revisions->oldest_within(revisions, HISTORY_SIZE_FACTOR * size) > revisions->compacted)
        return revisions->oldest_within(revisions, (HISTORY_SIZE_FACTOR - 1) * size);
    if (!is_sampled || revisions->oldest_within(revisions, size + size / 8) <= revisions->compacted)
        return 0;
    return min_u64(aged, revisions->oldest_within(revisions, size));
}

void upkeep_tick(struct raft_store *store)
{
    struct upkeep *upkeep = &store->upkeep;
    follow_term(store);
    if (store->raft->is_mid_entry) return;
    uint64_t revision = choose_compaction(store);
    if (revision <= max_u64(store->core->keyspace->revisions->compacted, 1) ||
        !can_propose(store) || !has_room(upkeep) || upkeep->answered < upkeep->compaction)
        return;
    Request request = REQUEST__INIT;
    request.action = ACTION__COMPACT;
    request.revision = revision;
    propose(store, &request);
    store->core->stats[STAT_HISTORY_COMPACTION]++;
    upkeep->compaction = upkeep->proposed;
}
