#include "server/node/maintenance/verification.h"

#include "server/storage/dump.h"

#include <stdlib.h>

#define HASHED_PER_TICK (2 * MIB)

struct verification {
    struct runtime *runtime;
    struct raft *raft;
    uint64_t proposed_id, proposed_term;
    uint64_t awaited_id; /* Its checkpoint is being committed. */
    struct dump dump;
    struct state_hash running, done;
};

struct verification *verification_open(struct runtime *runtime, struct raft *raft)
{
    struct verification *verification = allocate_zeroed(1, sizeof *verification);
    verification->runtime = runtime;
    verification->raft = raft;
    return verification;
}

void verification_close(struct verification *verification)
{
    dump_close(&verification->dump);
    free(verification);
}

Outcome verification_request(struct verification *verification, uint64_t id, struct error *why)
{
    uint64_t term = verification->runtime->core.hard_state.term;
    if (id == 0) {
        error_set(why, "a verification needs an id");
        return OUTCOME__INVALID;
    }
    if (verification->proposed_id == id && verification->proposed_term == term) return OUTCOME__OK;
    if (!raft_can_propose(verification->raft)) {
        error_set(why, "the leader takes no entries at the moment");
        return OUTCOME__UNAVAILABLE;
    }
    uint8_t data[8];
    store_u64(data, id);
    raft_propose_entry(verification->raft, ENTRY_KIND__HASH_STATE, bytes_of(data, sizeof data));
    verification->proposed_id = id;
    verification->proposed_term = term;
    return OUTCOME__OK;
}

void verification_await(struct verification *verification, uint64_t id)
{
    REQUIRE(verification->awaited_id == 0);
    verification->awaited_id = id;
}

void verification_checkpointed(struct verification *verification)
{
    if (verification->awaited_id == 0) return;
    struct runtime *runtime = verification->runtime;
    dump_close(&verification->dump);
    struct error error;
    if (!dump_open(&verification->dump, runtime->host->database, DUMP_RAFT_STATE, &error))
        runtime_fail(runtime, &error);
    verification->running =
        (struct state_hash){verification->awaited_id, verification->dump.checkpoint.applied, 0};
    verification->awaited_id = 0;
}

void verification_tick(struct verification *verification)
{
    if (verification->dump.view == NULL) return;
    struct buffer cells = {0};
    struct error error;
    if (!dump_read(&verification->dump, &cells, HASHED_PER_TICK, &error))
        runtime_fail(verification->runtime, &error);
    verification->running.hash = bytes_hash(buffer_bytes(&cells), verification->running.hash);
    buffer_free(&cells);
    if (!dump_is_done(&verification->dump)) return;
    verification->done = verification->running;
    dump_close(&verification->dump);
}

struct state_hash verification_result(const struct verification *verification)
{
    return verification->done;
}
