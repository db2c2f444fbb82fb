#include "tests/sim/check/durability.h"

#include <inttypes.h>
#include <stdlib.h>

#define BROKEN(world, ...) world_fail(world, CHECK_INVARIANT, __VA_ARGS__)

static bool hash_cell(void *context, struct bytes key, const struct cell *cell)
{
    uint64_t *hash = context;
    if (cell->deleted) return true;
    uint64_t numbers[] = {cell->version, cell->create_revision, cell->mod_revision,
                          cell->change_count, (uint64_t)cell->lease};
    *hash = bytes_hash(bytes_of(numbers, sizeof numbers), *hash);
    *hash = bytes_hash(cell->value, bytes_hash(key, *hash));
    return true;
}

uint64_t hash_store(struct replica *replica, Store store)
{
    struct keyspace *keyspace = replica->core->keyspace;
    uint64_t hash = 0;
    keyspace->scan(keyspace, store, (struct bytes){0}, hash_cell, &hash);
    if (store == STORE__RAFT) {
        keyspace->scan(keyspace, TABLE_LEASES, (struct bytes){0}, hash_cell, &hash);
        hash =
            mix_u64(mix_u64(hash + keyspace->revisions->current) + keyspace->revisions->compacted);
    }
    return hash | 1;
}

static void observe_start(struct world *world, struct replica *replica, struct observation *seen)
{
    const struct hard_state *hard_state = &replica->core->hard_state;
    if (hard_state->term < seen->durable_term ||
        (hard_state->term == seen->durable_term && seen->durable_vote != 0 &&
         hard_state->voted_for != seen->durable_vote))
        BROKEN(world, "replica %u forgot its term or its vote in term %" PRIu64, replica->id,
               seen->durable_term);
    seen->life = replica->life + 1;
    seen->last = seen->commit = seen->applied = seen->revision = 0;
    seen->leads = seen->installs = false;
}

static void observe_vote(struct world *world, const struct replica *replica,
                         struct observation *seen)
{
    const struct hard_state *hard_state = &replica->core->hard_state;
    bool is_new =
        hard_state->term != seen->durable_term || hard_state->voted_for != seen->durable_vote;
    if (is_new && hard_state->term == seen->durable_term && seen->durable_vote != 0)
        BROKEN(world, "replica %u voted twice in term %" PRIu64, replica->id, hard_state->term);
    seen->durable_term = hard_state->term;
    seen->durable_vote = hard_state->voted_for;
    if (is_new && hard_state->voted_for != 0) world_notice(world, MILESTONE_VOTED, replica->id);
}

/* A sole voter leads before its term is durable, but nothing of that term leaves it until then. */
static bool is_settled_in_term(const struct replica *replica)
{
    return replica->raft->vote_batch <= replica->core->synced_batch;
}

/* Election safety and leader completeness. */
static void observe_leader(struct world *world, struct replica *replica)
{
    struct invariants *invariants = &world->invariants;
    const struct raft_log *log = &replica->raft->log;
    uint64_t term = replica->core->hard_state.term;
    world_narrate(world, "replica %u leads in term %" PRIu64, replica->id, term);
    const struct replica *earlier = id_map_get(&invariants->leaders, term, 0);
    if (earlier != NULL)
        BROKEN(world, "replicas %u and %u both lead in term %" PRIu64, earlier->id, replica->id,
               term);
    id_map_put(&invariants->leaders, term, 0, replica);

    for (uint64_t index = log->base + 1; index < invariants->committed_count; index++) {
        const struct committed_entry *entry = &invariants->committed[index];
        if (entry->term != 0 && entry->seen_in < term &&
            (index > log->last || raft_log_term(log, index) != entry->term))
            BROKEN(world, "replica %u leads in term %" PRIu64 " without committed entry %" PRIu64,
                   replica->id, term, index);
    }
    world_notice(world, MILESTONE_ELECTED, replica->id);
}

/* Log matching: an index and a term name one entry, after one predecessor. */
static void observe_log(struct world *world, const struct replica *replica,
                        struct observation *seen)
{
    const struct raft_log *log = &replica->raft->log;
    bool has_only_grown = seen->last > log->base && seen->last <= log->last &&
                          raft_log_term(log, seen->last) == seen->last_term;
    uint64_t after = max_u64(log->cached, has_only_grown ? seen->last : 0);
    for (uint64_t index = after + 1; index <= log->last; index++) {
        const struct log_entry *entry = &raft_log_get(log, index)->entry;
        uint64_t hash = bytes_hash(entry->data, raft_log_term(log, index - 1) * 8 + entry->kind);
        uint64_t *known = id_map_get(&world->invariants.entries, index, entry->term);
        if (known == NULL) {
            known = arena_allocate(&world->arena, sizeof *known);
            *known = hash;
            id_map_put(&world->invariants.entries, index, entry->term, known);
        }
        if (*known != hash)
            BROKEN(world, "replica %u has another entry %" PRIu64 " of term %" PRIu64, replica->id,
                   index, entry->term);
    }
    seen->last = log->last;
    seen->last_term = raft_log_term(log, log->last);
}

static struct committed_entry *committed_at(struct invariants *invariants, uint64_t index)
{
    invariants->committed = array_reserve(invariants->committed, &invariants->committed_capacity,
                                          index + 1, sizeof *invariants->committed);
    while (invariants->committed_count <= index)
        invariants->committed[invariants->committed_count++] = (struct committed_entry){0};
    return &invariants->committed[index];
}

static void check_new_commit(struct world *world, const struct replica *replica)
{
    const struct raft *raft = replica->raft;
    durability_check_commit(world, replica);
    if (raft->role == RAFT_LEADER &&
        raft_log_term(&raft->log, raft->commit_index) != replica->core->hard_state.term)
        BROKEN(world, "replica %u committed entry %" PRIu64 " of an earlier term by its copies",
               replica->id, raft->commit_index);
    world_notice(world, MILESTONE_COMMITTED, replica->id);
}

/* State machine safety. */
static void observe_commit(struct world *world, struct replica *replica, struct observation *seen)
{
    struct invariants *invariants = &world->invariants;
    const struct raft *raft = replica->raft;
    if (raft->commit_index < seen->commit)
        BROKEN(world, "replica %u's commit index fell", replica->id);
    if (raft->commit_index > 0 && raft->commit_index >= invariants->committed_count)
        check_new_commit(world, replica);
    for (uint64_t index = max_u64(seen->commit + 1, raft->log.base); index <= raft->commit_index;
         index++) {
        struct committed_entry *entry = committed_at(invariants, index);
        uint64_t term = raft_log_term(&raft->log, index);
        if (entry->term == 0) {
            entry->term = term;
            entry->seen_in = replica->core->hard_state.term;
        }
        if (entry->term != term)
            BROKEN(world, "replica %u committed another entry at index %" PRIu64, replica->id,
                   index);
    }
    seen->commit = raft->commit_index;
}

static void observe_state(struct world *world, struct replica *replica, struct observation *seen)
{
    struct invariants *invariants = &world->invariants;
    const struct raft *raft = replica->raft;
    if (raft->last_applied == seen->applied) return;
    changes_observe(world, replica, &seen->revision);
    if (raft->is_mid_entry) return;
    expiries_check(world, replica);
    seen->applied = raft->last_applied;
    struct committed_entry *entry = committed_at(invariants, raft->last_applied);
    uint64_t hash = hash_store(replica, STORE__RAFT);
    if (entry->state_hash == 0) {
        entry->state_hash = hash;
        changes_check_keys(replica);
    }
    if (entry->state_hash != hash)
        BROKEN(world, "replica %u has another state at index %" PRIu64, replica->id,
               raft->last_applied);
}

static void narrate_members(const struct world *world, const struct membership *members)
{
    if (world->config.narration == NULL) return;
    struct buffer ids = {0};
    for (size_t i = 0; i < members->count; i++)
        buffer_printf(&ids, " %u%s", members->members[i].id,
                      members->members[i].learner ? " (learner)" : "");
    world_narrate(world, "index %" PRIu64 ", epoch %" PRIu64 "%s, writer %u, members%s",
                  members->index, members->epoch, members->settled ? "" : " (unsettled)",
                  members->writer, buffer_string(&ids));
    buffer_free(&ids);
}

static void observe_members(struct world *world, const struct replica *replica,
                            struct observation *seen)
{
    struct invariants *invariants = &world->invariants;
    const struct raft *raft = replica->raft;
    if (invariants->members.count == 0 || raft->applied_members.index > invariants->members.index) {
        invariants->members = raft->applied_members;
        narrate_members(world, &invariants->members);
    }
    if (invariants->least_majority == 0 || raft->members.index != seen->members_index) {
        size_t majority = membership_majority(&raft->members);
        if (invariants->least_majority == 0 || majority < invariants->least_majority)
            invariants->least_majority = majority;
        invariants->most_voters =
            max_u64(invariants->most_voters, membership_voter_count(&raft->members));
        seen->members_index = raft->members.index;
        if (raft->role == RAFT_LEADER) world_notice(world, MILESTONE_MEMBERS_PROPOSED, replica->id);
    }
    if (seen->epoch != 0 && replica->registers->members.epoch > seen->epoch)
        world_notice(world, MILESTONE_NEW_EPOCH, replica->id);
    seen->epoch = replica->registers->members.epoch;
}

void invariants_observe(struct world *world, struct replica *replica)
{
    struct observation *seen = &world->invariants.observations[replica->id];
    if (seen->life != replica->life + 1) observe_start(world, replica, seen);
    durability_check_replica(world, replica);
    observe_members(world, replica, seen);
    if (is_settled_in_term(replica)) {
        observe_vote(world, replica, seen);
        observe_log(world, replica, seen);
        bool leads = replica->raft->role == RAFT_LEADER;
        if (leads && (!seen->leads || seen->term != replica->core->hard_state.term))
            observe_leader(world, replica);
        seen->leads = leads;
        seen->term = replica->core->hard_state.term;
    }
    observe_commit(world, replica, seen);
    observe_state(world, replica, seen);
    uint32_t diverged[MEMBERS_MAX];
    if (verification_list_diverged(replica->parts.verification, diverged) > 0)
        BROKEN(world, "replica %u finds that replica %u differs", replica->id, diverged[0]);

    bool installs =
        snapshot_receiver_stage(replica->parts.snapshot_receiver) == SNAPSHOT_INSTALLING;
    if (installs && !seen->installs) {
        world_narrate(world, "replica %u installs a snapshot at index %" PRIu64, replica->id,
                      snapshot_receiver_index(replica->parts.snapshot_receiver));
        world_notice(world, MILESTONE_INSTALLING, replica->id);
    }
    seen->installs = installs;
}

void invariants_free(struct invariants *invariants)
{
    id_map_free(&invariants->leaders);
    id_map_free(&invariants->entries);
    free(invariants->committed);
    for (size_t id = 0; id <= REPLICAS_MAX; id++) durable_state_free(&invariants->disks[id]);
}
