#include "tests/sim/check/log_bound.h"

#include "tests/sim/world/world.h"

#include <inttypes.h>

/* What no replica may refuse comes on top: the batches of a start, a stop, a vote or a new term. */
#define BYTES_PER_TERM_OR_START 256

/* So do the writes that it had admitted, and one message. Each may have a batch and a long key. */
#define BYTES_PER_ADMITTED_WRITE 768

uint64_t log_files_size(const struct replica *replica)
{
    uint64_t size = 0;
    for (size_t i = 0; i < replica->disk.entry_count; i++) {
        const struct directory_entry *entry = &replica->disk.entries[i];
        if (entry->cached != NULL && strncmp(entry->name, "log", 3) == 0)
            size += entry->cached->cache.size;
    }
    return size;
}

/* It has nothing under way and plans nothing, so the log will not shrink by itself. */
static bool is_at_rest(const struct replica *replica)
{
    const struct runtime *runtime = replica->parts.runtime;
    return runtime->jobs_out == 0 && !runtime->has_hung_up && !runtime->has_failed &&
           !replica->wal->is_wanted && !replica->wal->is_writing &&
           !persistence_is_checkpointing(replica->parts.persistence) &&
           !persistence_checkpoint_is_due(replica->parts.persistence);
}

void log_bound_check(struct world *world, const struct replica *replica)
{
    struct log_peaks *peaks = &world->invariants.observations[replica->id].log_peaks;
    const struct node_config *config = &replica->config;
    const struct raft *raft = replica->raft;
    uint64_t data_size = replica->state->database_size;
    uint64_t tail_size = raft_log_size_after(&raft->log, raft->last_applied);
    peaks->data_size = max_u64(peaks->data_size, data_size);
    peaks->tail_size = max_u64(peaks->tail_size, tail_size);
    peaks->pending_count = max_u64(peaks->pending_count, replica->core->pending_count);
    /* A full log holds back no change of members, since one may be the remedy. */
    if (replica->core->congested && raft->members.index != peaks->members_index)
        peaks->late_change_count++;
    peaks->members_index = raft->members.index;

    uint64_t kept = config->log_size_kept;
    uint64_t segments = 3 * config->segment_size;
    uint64_t restarts = replica->core->hard_state.term +
                        persistence_recovered(replica->parts.persistence)->incarnation;
    uint64_t bound =
        3 * kept + max_u64(kept, config->log_overrun_min) + 2 * peaks->data_size +
        2 * peaks->tail_size + segments + restarts * BYTES_PER_TERM_OR_START +
        (peaks->pending_count + peaks->late_change_count + 1) * BYTES_PER_ADMITTED_WRITE;
    /* One segment is the least there can be, whatever its batch made of its size. */
    if (is_at_rest(replica) && replica->wal->segment_count > 1) {
        bool serves_followers =
            raft->role == RAFT_LEADER || replica->core->stats[STAT_SNAPSHOT_SENT] > 0;
        bound = (serves_followers ? 3 * kept + 2 * data_size : kept) + 2 * tail_size + segments;
    }
    uint64_t size = log_files_size(replica);
    if (size > bound)
        world_fail(world, CHECK_INVARIANT,
                   "replica %u's log takes %" PRIu64 " bytes%s, and its bound is %" PRIu64,
                   replica->id, size, is_at_rest(replica) ? " at rest" : "", bound);
}
