#include "server/node/maintenance/offline_backup.h"

#include "server/node/persistence/persistence.h"

#include <stdlib.h>

/* Recovery is that of a start, so the backup holds what the replica would have made of its log. */
struct replica {
    struct runtime runtime;
    struct cores cores;
    struct persistence *persistence;
};

static bool recover(struct replica *replica, const struct identity *identity,
                    struct offline_backup *backup, struct error *error)
{
    uint64_t committed;
    if (!persistence_recover_database(replica->persistence, STATE_READ_ONLY, error) ||
        !persistence_salvage_log(replica->persistence, identity->store_id, &committed, error) ||
        !persistence_recover_cores(replica->persistence, &identity->members, error))
        return false;
    const struct raft *raft = &replica->cores.raft;
    REQUIRE(raft->last_applied == raft->log.last && committed <= raft->last_applied);
    *backup = (struct offline_backup){
        .summary = {.cluster_id = identity->cluster_id,
                    .wall_us = replica->runtime.core.wall_us,
                    .applied = raft->last_applied,
                    .feature_level = raft->applied_members.feature_level},
        .uncommitted_count = raft->last_applied - committed,
        .members = raft->applied_members,
    };
    return true;
}

bool offline_backup_write(struct host *host, const struct identity *identity, backup_sink *sink,
                          void *context, struct offline_backup *backup, struct error *error)
{
    REQUIRE(identity->cluster_id != 0);
    struct replica *replica = allocate_zeroed(1, sizeof *replica);
    struct runtime *runtime = &replica->runtime;
    runtime->host = host;
    runtime->config = node_default_config();
    runtime->core.settings = runtime->config.core;
    runtime->core.self = identity->replica;
    runtime_read_clocks(runtime);
    replica->persistence = persistence_open(runtime, &replica->cores, NULL, NULL);

    const struct state *state = persistence_state(replica->persistence);
    bool ok = recover(replica, identity, backup, error);
    if (ok) {
        struct backup_writer writer;
        persistence_open_dump(replica->persistence, &writer.dump, DUMP_STORES);
        ok = backup_write_whole(&writer, &backup->summary, sink, context, error);
        dump_close(&writer.dump);
    }
    if (state->failed) ok = error_set(error, "%s", state->failure.message);
    cores_free(&replica->cores);
    persistence_close(replica->persistence);
    free(replica);
    return ok;
}
