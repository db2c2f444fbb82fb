/* Comparing replicas. A log entry makes each take a checkpoint at that very index, which it then
 * hashes a little at a time while it goes on serving. */
#include "server/node/internal.h"

#define HASHED_PER_TICK (2 * MIB)

Outcome verification_request(struct node *node, uint64_t id, struct error *why)
{
    struct verification *verification = &node->verification;
    uint64_t term = node->core.hard_state.term;
    if (id == 0) {
        error_set(why, "a verification needs an id");
        return OUTCOME__INVALID;
    }
    if (verification->proposed_id == id && verification->proposed_term == term) return OUTCOME__OK;
    if (!raft_can_propose(&node->raft)) {
        error_set(why, "the leader takes no entries at the moment");
        return OUTCOME__UNAVAILABLE;
    }
    uint8_t data[8];
    store_u64(data, id);
    raft_propose_entry(&node->raft, ENTRY_KIND__HASH_STATE, bytes_of(data, sizeof data));
    verification->proposed_id = id;
    verification->proposed_term = term;
    return OUTCOME__OK;
}

void verification_checkpointed(struct node *node)
{
    struct verification *verification = &node->verification;
    if (verification->awaited_id == 0) return;
    verification->id = verification->awaited_id;
    verification->awaited_id = verification->hash = 0;
    dump_close(&verification->dump);
    struct error error;
    if (!dump_open(&verification->dump, node->host->database, DUMP_RAFT_STATE, &error))
        node_fail(node, &error);
}

void verification_tick(struct node *node)
{
    struct verification *verification = &node->verification;
    if (verification->dump.view == NULL) return;
    struct buffer cells = {0};
    struct error error;
    if (!dump_read(&verification->dump, &cells, HASHED_PER_TICK, &error)) node_fail(node, &error);
    verification->hash = bytes_hash(buffer_bytes(&cells), verification->hash);
    buffer_free(&cells);
    if (!dump_is_done(&verification->dump)) return;
    verification->done_id = verification->id;
    verification->done_index = verification->dump.checkpoint.applied;
    verification->done_hash = verification->hash;
    dump_close(&verification->dump);
}
