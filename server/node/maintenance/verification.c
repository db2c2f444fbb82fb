#include "server/node/maintenance/verification.h"

#include "proto/support/log.h"

#include <inttypes.h>
#include <stdlib.h>

/* The hash depends on it, so it is the same in every release. */
#define HASHED_PER_TICK (2 * MIB)

/* The pause after a comparison is at least so many times as long as its hashing. */
#define REST_FACTOR 50

struct comparison {
    uint32_t member;      /* 0 in a free slot. */
    uint64_t index, hash; /* As it last reported. */
    bool differs;
};

struct verification {
    struct runtime *runtime;
    struct raft *raft;
    struct peers *peers;
    struct persistence *persistence;
    uint64_t proposed_id, proposed_term;
    uint64_t awaited_checkpoint;
    struct dump dump;
    struct buffer cells; /* Of the piece that is hashed next. */
    struct state_hash running, latest, requested;
    uint64_t began_ms, due_ms;
    struct comparison comparisons[MEMBERS_MAX];
};

struct verification *verification_open(struct runtime *runtime, struct raft *raft,
                                       struct peers *peers, struct persistence *persistence)
{
    struct verification *verification = allocate_zeroed(1, sizeof *verification);
    verification->runtime = runtime;
    verification->raft = raft;
    verification->peers = peers;
    verification->persistence = persistence;
    return verification;
}

void verification_close(struct verification *verification)
{
    dump_close(&verification->dump);
    buffer_free(&verification->cells);
    free(verification);
}

static void propose(struct verification *verification, uint64_t id)
{
    const struct runtime *runtime = verification->runtime;
    uint8_t data[8];
    store_u64(data, id);
    raft_propose_entry(verification->raft, ENTRY_KIND__HASH_STATE, bytes_of(data, sizeof data));
    verification->due_ms = runtime_now_ms(runtime) + runtime->config.compare_interval_ms;
}

Outcome verification_request(struct verification *verification, uint64_t id, struct error *why)
{
    uint64_t term = verification->runtime->core.hard_state.term;
    if (id == 0 || id == VERIFICATION_IN_BACKGROUND) {
        error_set(why, "a verification needs a random id");
        return OUTCOME__INVALID;
    }
    if (verification->proposed_id == id && verification->proposed_term == term) return OUTCOME__OK;
    if (!raft_can_propose(verification->raft)) {
        error_set(why, "the leader takes no entries at the moment");
        return OUTCOME__UNAVAILABLE;
    }
    propose(verification, id);
    verification->proposed_id = id;
    verification->proposed_term = term;
    return OUTCOME__OK;
}

void verification_begin(struct verification *verification, uint64_t id)
{
    bool is_requested = id != VERIFICATION_IN_BACKGROUND;
    /* Starting another abandons the one that is being hashed. */
    if (!is_requested && dump_is_open(&verification->dump)) return;
    dump_close(&verification->dump);
    verification->cells.size = 0;
    persistence_open_dump(verification->persistence, &verification->dump, DUMP_RAFT_STATE);
    verification->running = (struct state_hash){id, verification->dump.checkpoint.applied, 0};
    verification->began_ms = runtime_now_ms(verification->runtime);
    /* An operator's also puts the state on the disk, and checks it as it is read from there. */
    if (is_requested)
        verification->awaited_checkpoint =
            persistence_request_checkpoint(verification->persistence);
}

static void compare(struct verification *verification, struct comparison *comparison)
{
    const struct state_hash *own = &verification->latest;
    if (own->id == 0 || comparison->index != own->index) return;
    verification->runtime->core.stats[STAT_COMPARISON]++;
    bool differs = comparison->hash != own->hash;
    if (differs && !comparison->differs)
        log_error("the raft store differs from replica %u's at index %" PRIu64
                  ": 'kv-cli status --verify' shows which replica to replace",
                  comparison->member, own->index);
    comparison->differs = differs;
}

static bool is_member(const struct verification *verification, uint32_t id)
{
    return membership_find(&verification->raft->applied_members, id) != NULL;
}

void verification_receive(struct verification *verification, uint32_t from, const StateHash *theirs)
{
    if (!is_member(verification, from)) return;
    struct comparison *slot = NULL;
    for (size_t i = 0; i < MEMBERS_MAX && (slot == NULL || slot->member != from); i++) {
        struct comparison *at = &verification->comparisons[i];
        if (at->member == from || (slot == NULL && !is_member(verification, at->member))) slot = at;
    }
    REQUIRE(slot != NULL); /* There is one for each member. */
    *slot = (struct comparison){from, theirs->index, theirs->hash,
                                slot->member == from && slot->differs};
    compare(verification, slot);
}

size_t verification_list_diverged(const struct verification *verification,
                                  uint32_t ids[MEMBERS_MAX])
{
    size_t count = 0;
    for (size_t i = 0; i < MEMBERS_MAX; i++) {
        const struct comparison *comparison = &verification->comparisons[i];
        if (comparison->differs && is_member(verification, comparison->member))
            ids[count++] = comparison->member;
    }
    return count;
}

static void finish(struct verification *verification)
{
    const struct runtime *runtime = verification->runtime;
    dump_close(&verification->dump);
    verification->latest = verification->running;
    if (verification->latest.id != VERIFICATION_IN_BACKGROUND)
        verification->requested = verification->latest;
    uint64_t now_ms = runtime_now_ms(runtime);
    verification->due_ms = now_ms + max_u64(runtime->config.compare_interval_ms,
                                            REST_FACTOR * (now_ms - verification->began_ms));

    StateHash own = STATE_HASH__INIT;
    own.index = verification->latest.index;
    own.hash = verification->latest.hash;
    Relay relay = RELAY__INIT;
    relay.state_hash = &own;
    const struct membership *members = &verification->raft->applied_members;
    for (size_t i = 0; i < members->count; i++)
        peers_send_relay(verification->peers, members->members[i].id, &relay);
    for (size_t i = 0; i < MEMBERS_MAX; i++) {
        if (is_member(verification, verification->comparisons[i].member))
            compare(verification, &verification->comparisons[i]);
    }
}

static void hash_some(struct verification *verification)
{
    const struct persistence *persistence = verification->persistence;
    if (!persistence_has_checkpointed(persistence, verification->awaited_checkpoint) &&
        !persistence_checkpoint_lacks_room(persistence))
        return;
    struct buffer *cells = &verification->cells;
    struct error error;
    if (!dump_read(&verification->dump, cells, HASHED_PER_TICK - cells->size, &error)) {
        runtime_fail(verification->runtime, &error);
        return;
    }
    bool is_done = dump_is_done(&verification->dump);
    if (cells->size < HASHED_PER_TICK && !is_done) return;
    verification->running.hash = bytes_hash(buffer_bytes(cells), verification->running.hash);
    buffer_reset(cells, is_done ? 0 : SIZE_MAX);
    if (is_done) finish(verification);
}

void verification_tick(struct verification *verification)
{
    const struct runtime *runtime = verification->runtime;
    const struct raft *raft = verification->raft;
    uint64_t now_ms = runtime_now_ms(runtime);
    if (verification->due_ms == 0)
        verification->due_ms = now_ms + runtime->config.compare_interval_ms;
    if (dump_is_open(&verification->dump)) {
        hash_some(verification);
    } else if (now_ms >= verification->due_ms && raft->role == RAFT_LEADER &&
               raft->members.count > 1 && raft_can_propose(raft)) {
        propose(verification, VERIFICATION_IN_BACKGROUND);
    }
}

struct state_hash verification_result(const struct verification *verification)
{
    return verification->requested;
}
