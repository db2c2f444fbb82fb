/* Starting: the checkpoint in the database, then the log on top of it. */
#include "server/node/internal.h"

#include <inttypes.h>
#include <stdlib.h>

static void replay_entry(struct node *node, const struct log_record *record)
{
    /* The oldest segments are gone, so the log may begin anywhere, at a term not known yet. */
    struct raft_log *log = &node->recovered_log;
    if (record->index <= log->base || record->index > log->last + 1)
        raft_log_reset(log, record->index - 1, 0);
    raft_log_truncate(log, record->index - 1);
    raft_log_append(log, &record->entry);
}

/* Committed entries leave memory at once, and `apply_committed` reads them again. */
static void replay_trailer(struct node *node, const struct batch_trailer *trailer)
{
    struct raft_log *log = &node->recovered_log;
    node->trailer = *trailer;
    uint64_t committed = max_u64(trailer->hard_state.commit_index, node->state.checkpoint.applied);
    raft_log_evict(log, min_u64(log->last, committed), 0);
}

static void replay_register(struct node *node, const struct log_record *record)
{
    struct keyspace *keyspace = &node->state.keyspace;
    struct cell held;
    if (!keyspace->get(keyspace, record->store, record->key, &held) ||
        held.version < record->cell.version)
        keyspace->put(keyspace, record->store, record->key, &record->cell);
}

static void replay(void *context, uint64_t batch, const struct log_record *record)
{
    struct node *node = context;
    switch (record->kind) {
    case LOG_ENTRY: replay_entry(node, record); break;
    case LOG_RESET: raft_log_reset(&node->recovered_log, record->index, record->entry.term); break;
    case LOG_TRAILER: replay_trailer(node, &record->trailer); break;
    case LOG_REGISTER:
        if (batch >= node->state.checkpoint.batch) replay_register(node, record);
        break;
    }
}

static bool check_coverage(const struct node *node, struct error *error)
{
    const struct checkpoint *checkpoint = &node->state.checkpoint;
    const struct wal *wal = &node->wal;
    if (node->identity.cluster_id == 0) return true;
    if (checkpoint->batch == 0)
        return stored_report_damage(node->host->database, "it is empty, or was removed", error);
    if (wal->segment_count == 0 || wal->open_number <= checkpoint->batch)
        return error_set(error, "%s is damaged: its newest log files are missing. " DAMAGE_ADVICE,
                         wal->disk->path);
    if (wal->segments[0].first_batch > checkpoint->batch ||
        node->recovered_log.base > checkpoint->applied)
        return error_set(
            error, "%s is damaged: log files before %s are missing, or %s is stale. " DAMAGE_ADVICE,
            wal->disk->path, log_segment_name(wal->segments[0].first_batch).text,
            node->host->database->path);
    return true;
}

static void align_log_with_checkpoint(struct node *node)
{
    const struct checkpoint *checkpoint = &node->state.checkpoint;
    struct raft_log *log = &node->recovered_log;
    if (log->base == checkpoint->applied) log->base_term = checkpoint->term;
    if (log->last < checkpoint->applied ||
        raft_log_term(log, checkpoint->applied) != checkpoint->term) {
        /* A snapshot was committed, and the crash came before the log heard of it. */
        raft_log_reset(log, checkpoint->applied, checkpoint->term);
        wal_save_reset(&node->wal, checkpoint->applied, checkpoint->term);
    } else if (log->base > 0 && log->base < checkpoint->applied && log->base_term == 0) {
        raft_log_compact(log, log->base + 1);
    }
}

static bool recover_identity(struct node *node, struct error *error)
{
    struct host *host = node->host;
    struct identity *identity = &node->identity;
    if (!identity_load(host->data_disk, identity, error) ||
        !state_open(&node->state, host->database, host->operations->random(host), error))
        return false;
    node->core.self = node_choose_id(&node->config, identity, host->data_disk->path, error);
    if (node->core.self == 0) return false;
    if (identity->store_id != 0) /* The new format is on record before anything is written in it. */
        return identity->format == DATA_FORMAT_VERSION ||
               identity_save(host->data_disk, identity, error);
    if (identity->backup_id == 0 &&
        (node->state.checkpoint.batch != 0 || node->state.database_size != 0))
        return error_set(error,
                         "%s has a database and no " IDENTITY_FILE " file: if a restore was "
                         "interrupted, empty the directory and restore again",
                         host->data_disk->path);
    identity->store_id = host->operations->random(host) | 1;
    return identity_save(host->data_disk, identity, error);
}

static bool recover_state(struct node *node, struct error *error)
{
    struct host *host = node->host;
    bool was_torn = false;
    if (!wal_open(&node->wal, host->data_disk, node->identity.store_id, node->config.segment_size,
                  replay, node, &was_torn, error) ||
        !check_coverage(node, error))
        return false;
    if (node->state.failed) return error_set(error, "%s", node->state.failure.message);
    if (was_torn) log_info("dropped an unfinished write at the end of the log");
    node->core.stats[STAT_TORN_TAIL] += was_torn;
    align_log_with_checkpoint(node);

    if (node->trailer.incarnation == INCARNATION_MAX)
        return error_set(error, "this replica has been started %u times, the most. " DAMAGE_ADVICE,
                         INCARNATION_MAX);
    node->trailer.incarnation++;
    if (!wal_write_now(&node->wal, &node->trailer, error)) return false;
    if (node->state.checkpoint.batch != 0) return true;
    state_freeze(&node->state, &(struct checkpoint){.batch = 1});
    return state_commit(&node->state, error) && state_thaw(&node->state, error);
}

struct batch_trailer node_trailer(const struct node *node)
{
    if (!node->is_formed) return node->trailer;
    return (struct batch_trailer){node->trailer.incarnation, node->core.hard_state,
                                  node->recorder.clock};
}

static bool begin_tracing(struct node *node, struct error *error)
{
    struct vector_clock stored = node->trailer.clock;
    if (clock_get(&stored, node->core.self) == 0) clock_set(&stored, node->core.self, 0);
    recorder_init(&node->recorder, node->core.self, node->host->spool_disk != NULL);
    node->recorder.wall_us = node->core.wall_us;
    recorder_start(&node->recorder, node->trailer.incarnation, &stored,
                   node->identity.backup_id != 0);
    if (node->host->spool_disk == NULL) return true;
    struct stream_id stream = {node->identity.cluster_id, node->core.self,
                               node->trailer.incarnation};
    node->spool = spool_open(node->host->spool_disk, &stream, node->config.spool_size, error);
    return node->spool != NULL;
}

static bool apply_committed(struct node *node, struct error *error)
{
    struct raft *raft = &node->raft;
    bool ok = true;
    while (ok && raft->last_applied < raft->log.cached) {
        struct wal_read read;
        wal_plan_read(&node->wal, raft->last_applied + 1, raft->log.cached, &read);
        ok = wal_read(&node->wal, &read, error);
        for (size_t i = 0; ok && i < read.count; i++)
            raft_store_replay(&node->raft_store, &read.entries[i]);
        wal_read_free(&read);
    }
    return ok;
}

bool node_begin_serving(struct node *node, struct error *error)
{
    if (!begin_tracing(node, error)) return false;
    struct core *core = &node->core;
    core->hard_state = node->trailer.hard_state;
    core->synced_batch = node->wal.open_number - 1;
    core->last_id = counter_make(node->trailer.incarnation, 0);

    const struct checkpoint *checkpoint = &node->state.checkpoint;
    bool has_moved_on = checkpoint->members.index > node->identity.members.index;
    raft_init(&node->raft, core, &node->recovered_log, checkpoint->applied,
              has_moved_on ? &checkpoint->members : &node->identity.members);
    node->raft.retiring = node->is_retiring;
    raft_store_init(&node->raft_store, core, &node->raft);
    /* All that is known to be committed, first: the registers must not fall back an epoch. */
    if (!apply_committed(node, error)) {
        raft_store_free(&node->raft_store);
        raft_free(&node->raft);
        return false;
    }
    REQUIRE(node->raft.last_applied == node->raft.commit_index);
    raft_start(&node->raft);
    registers_init(&node->registers, core, &node->raft);

    node->is_formed = true;
    node->followed_index = UINT64_MAX;
    peers_follow_members(node);
    log_info("replica %u of cluster %016" PRIx64 " is up, at log index %" PRIu64, core->self,
             node->identity.cluster_id, node->raft.last_applied);
    return true;
}

struct node *node_open(struct host *host, const struct node_config *config, struct error *error)
{
    struct node *node = allocate_zeroed(1, sizeof *node);
    node->host = host;
    node->config = *config;
    node->boot_id = host->operations->random(host);
    node->core.settings = config->core;
    node->core.port = &node_port;
    node->core.driver = node;
    node->core.keyspace = &node->state.keyspace;
    node->core.random.state = host->operations->random(host);
    list_init(&node->links);
    list_init(&node->touched_links);
    list_init(&node->closed_links);
    fronts_init(&node->fronts);
    persistence_init(node);
    snapshot_init(node);

    if (recover_identity(node, error) && recover_state(node, error)) {
        node_read_clocks(node);
        if (formation_init(node, error)) return node;
    }
    node_close(node);
    return NULL;
}

void node_close(struct node *node)
{
    node->has_hung_up = node->has_failed = true; /* Closing links must start nothing. */
    links_close_all(node);
    peers_free(node);
    if (node->is_formed) {
        registers_free(&node->registers);
        raft_store_free(&node->raft_store);
        raft_free(&node->raft);
    }
    dump_close(&node->verification.dump);
    dump_close(&node->backup.writer.dump);
    buffer_free(&node->snapshot.cells);
    wal_read_free(&node->persistence.load);
    spool_close(node->spool);
    recorder_free(&node->recorder);
    raft_log_free(&node->recovered_log);
    state_close(&node->state);
    wal_close(&node->wal);
    id_map_free(&node->links_by_id);
    fronts_free(&node->fronts);
    arena_free(&node->frame_arena);
    annotations_free(&node->received_annotations);
    free(node);
}
