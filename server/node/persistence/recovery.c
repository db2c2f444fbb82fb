/* Starting: the checkpoint in the database, and then the log on top of it.
 *
 * Register writes are replayed into the keyspace at once, since the higher timestamp wins in any
 * order. Raft's entries only rebuild its log: which of them are committed is known at the end. */
#include "proto/support/log.h"
#include "server/node/persistence/internal.h"
#include "server/storage/identity.h"

static void replay_entry(struct raft_log *log, const struct log_record *record)
{
    /* The oldest segments are gone, so the log may begin anywhere, at a term not known yet. */
    if (record->index <= log->base || record->index > log->last + 1)
        raft_log_reset(log, record->index - 1, 0);
    raft_log_truncate(log, record->index - 1);
    raft_log_append(log, &record->entry);
}

/* Committed entries leave memory at once, and `apply_committed` reads them again. */
static void replay_trailer(struct persistence *persistence, const struct batch_trailer *trailer)
{
    struct raft_log *log = &persistence->recovered_log;
    persistence->recovered = *trailer;
    uint64_t committed =
        max_u64(trailer->hard_state.commit_index, persistence->state.checkpoint.applied);
    raft_log_evict(log, min_u64(log->last, committed), 0);
}

static void replay_register(struct keyspace *keyspace, const struct log_record *record)
{
    struct cell held;
    if (!keyspace->get(keyspace, record->store, record->key, &held) ||
        held.version < record->cell.version)
        keyspace->put(keyspace, record->store, record->key, &record->cell);
}

static void replay(void *context, uint64_t batch, const struct log_record *record)
{
    struct persistence *persistence = context;
    struct raft_log *log = &persistence->recovered_log;
    persistence->has_replayed_writes |= record->kind == LOG_ENTRY || record->kind == LOG_REGISTER;
    switch (record->kind) {
    case LOG_ENTRY: replay_entry(log, record); break;
    case LOG_RESET: raft_log_reset(log, record->index, record->entry.term); break;
    case LOG_TRAILER: replay_trailer(persistence, &record->trailer); break;
    case LOG_REGISTER:
        if (batch >= persistence->state.checkpoint.batch)
            replay_register(&persistence->state.keyspace, record);
        break;
    }
}

/* The log must take over where the checkpoint ends, with no hole between them. */
static bool check_coverage(const struct persistence *persistence, struct error *error)
{
    const struct database *database = persistence->runtime->host->database;
    const struct checkpoint *checkpoint = &persistence->state.checkpoint;
    const struct wal *wal = &persistence->wal;
    if (checkpoint->batch == 0)
        return database_report_damage(database, DATABASE_FILE, "it is empty, or was removed",
                                      error);
    if (wal->segment_count == 0 || wal->open_number <= checkpoint->batch)
        return error_set(error, "%s is damaged: its newest log files are missing. " DAMAGE_ADVICE,
                         wal->disk->path);
    if (wal->segments[0].first_batch > checkpoint->batch ||
        persistence->recovered_log.base > checkpoint->applied)
        return error_set(
            error, "%s is damaged: log files before %s are missing, or %s is stale. " DAMAGE_ADVICE,
            wal->disk->path, log_segment_name(wal->segments[0].first_batch).text, database->path);
    return true;
}

/* A checkpoint names its directory, unless it was just restored or migrated. In any case it follows
 * a batch of its own log, which has its term or a later one, and it has members only once the
 * replica is one. */
static bool check_origin(const struct persistence *persistence, bool is_member, struct error *error)
{
    const struct checkpoint *checkpoint = &persistence->state.checkpoint;
    if (checkpoint->term <= persistence->recovered.hard_state.term &&
        (is_member || checkpoint->members.count == 0))
        return true;
    return database_report_damage(persistence->runtime->host->database, DATABASE_FILE,
                                  "it does not belong with the log beside it", error);
}

/* Until a replica is a member its log has only empty batches, one for each start and stop. After a
 * restore, the first also resets the log to the backup's index. */
static bool check_unused(const struct persistence *persistence, struct error *error)
{
    const struct batch_trailer *recovered = &persistence->recovered;
    bool is_unused = recovered->hard_state.term == 0 && recovered->clock.width == 0 &&
                     !persistence->has_replayed_writes;
    return is_unused || identity_report_stale(persistence->wal.disk->path, error);
}

static bool check_fit(const struct persistence *persistence, bool is_member, struct error *error)
{
    return (is_member ? check_coverage(persistence, error) : check_unused(persistence, error)) &&
           check_origin(persistence, is_member, error);
}

static void align_log_with_checkpoint(struct persistence *persistence)
{
    const struct checkpoint *checkpoint = &persistence->state.checkpoint;
    struct raft_log *log = &persistence->recovered_log;
    if (log->base == checkpoint->applied) log->base_term = checkpoint->term;
    if (log->last < checkpoint->applied ||
        raft_log_term(log, checkpoint->applied) != checkpoint->term) {
        /* A snapshot was committed, and the crash came before the log heard of it. */
        raft_log_reset(log, checkpoint->applied, checkpoint->term);
        wal_save_reset(&persistence->wal, checkpoint->applied, checkpoint->term);
    } else if (log->base > 0 && log->base < checkpoint->applied && log->base_term == 0) {
        raft_log_compact(log, log->base + 1); /* Raft must know the term of the base. */
    }
}

/* Before the log is read, which would be blamed for not fitting. */
static bool check_owner(const struct state *state, uint64_t store_id, struct error *error)
{
    return state->checkpoint.store_id == 0 || state->checkpoint.store_id == store_id ||
           database_report_damage(
               state->database, DATABASE_FILE,
               "it is another replica's, and does not belong with the log beside it", error);
}

static void replay_without_registers(void *context, uint64_t batch, const struct log_record *record)
{
    if (record->kind != LOG_REGISTER) replay(context, batch, record);
}

bool persistence_check_migration(struct runtime *runtime, uint64_t store_id, bool is_member,
                                 struct error *error)
{
    struct persistence trial = {.runtime = runtime};
    bool is_due;
    bool ok =
        state_find_migration(runtime->host->database, &is_due, &trial.state.checkpoint, error);
    if (!ok || !is_due) return ok;
    ok = wal_open_read_only(&trial.wal, runtime->host->data_disk, store_id,
                            replay_without_registers, &trial, error) &&
         check_fit(&trial, is_member, error);
    raft_log_free(&trial.recovered_log);
    wal_close(&trial.wal);
    return ok;
}

bool persistence_recover_database(struct persistence *persistence, enum state_mode mode,
                                  struct error *error)
{
    struct runtime *runtime = persistence->runtime;
    return state_open(&persistence->state, runtime->host->database, runtime_random(runtime), mode,
                      error);
}

/* The first checkpoint in a directory ties the state to it, and completes a migration. It is taken
 * even of an empty state, since a database that was removed would otherwise look new. */
static bool claim_state(struct state *state, uint64_t store_id, struct error *error)
{
    if (state->checkpoint.store_id == store_id) return true;
    struct checkpoint first = state->checkpoint;
    first.batch = max_u64(first.batch, 1);
    first.store_id = store_id;
    state_freeze(state, &first);
    state_economise(state);
    if (!state_commit(state, error)) return false;
    state_thaw(state);
    return true;
}

/* The number is durable before the first event that bears it, so no counter is used twice. */
static bool begin_incarnation(struct persistence *persistence, struct error *error)
{
    if (persistence->recovered.incarnation == INCARNATION_MAX)
        return error_set(error, "this replica has been started %u times, the most. " DAMAGE_ADVICE,
                         INCARNATION_MAX);
    persistence->recovered.incarnation++;
    return wal_write_now(&persistence->wal, &persistence->recovered, error);
}

bool persistence_recover_log(struct persistence *persistence, uint64_t store_id, bool is_member,
                             struct error *error)
{
    struct runtime *runtime = persistence->runtime;
    struct state *state = &persistence->state;
    bool was_torn = false;
    if (!check_owner(state, store_id, error) ||
        !wal_open(&persistence->wal, runtime->host->data_disk, store_id,
                  compaction_segment_size(persistence), replay, persistence, &was_torn, error) ||
        !check_fit(persistence, is_member, error))
        return false;
    if (state->failed) return error_set(error, "%s", state->failure.message);
    if (was_torn) log_info("dropped an unfinished write at the end of the log");
    runtime->core.stats[STAT_TORN_TAIL] += was_torn;
    align_log_with_checkpoint(persistence);
    return persistence->events->accepted(persistence->owner, error) &&
           state_remove_strays(state, error) && begin_incarnation(persistence, error) &&
           claim_state(state, store_id, error);
}

bool persistence_salvage_log(struct persistence *persistence, uint64_t store_id,
                             uint64_t *committed, struct error *error)
{
    if (!check_owner(&persistence->state, store_id, error) ||
        !wal_open_read_only(&persistence->wal, persistence->runtime->host->data_disk, store_id,
                            replay, persistence, error) ||
        !check_fit(persistence, true, error))
        return false;
    align_log_with_checkpoint(persistence);
    struct raft_log *log = &persistence->recovered_log;
    uint64_t *commit_index = &persistence->recovered.hard_state.commit_index;
    *committed = max_u64(persistence->state.checkpoint.applied, min_u64(*commit_index, log->last));
    *commit_index = log->last;
    raft_log_evict(log, log->last, 0);
    return true;
}

static bool apply_committed(struct persistence *persistence, struct error *error)
{
    struct cores *cores = persistence->cores;
    const struct raft *raft = &cores->raft;
    bool ok = true;
    while (ok && raft->last_applied < raft->log.cached) {
        struct wal_read read;
        wal_plan_read(&persistence->wal, raft->last_applied + 1, raft->log.cached, &read);
        ok = wal_read(&persistence->wal, &read, error);
        for (size_t i = 0; ok && i < read.count; i++)
            ok = raft_store_replay(&cores->raft_store, &read.entries[i]);
        wal_read_free(&read);
    }
    return raft_store_check_level(&cores->raft_store, error) && ok;
}

bool persistence_recover_cores(struct persistence *persistence,
                               const struct membership *first_members, struct error *error)
{
    struct cores *cores = persistence->cores;
    struct core *core = &persistence->runtime->core;
    REQUIRE(!cores->are_running);
    core->hard_state = persistence->recovered.hard_state;
    core->synced_batch = persistence->wal.open_number - 1;
    core->last_id = counter_make(persistence->recovered.incarnation, 0);

    const struct checkpoint *checkpoint = &persistence->state.checkpoint;
    bool has_moved_on = checkpoint->members.index > first_members->index;
    raft_init(&cores->raft, core, &persistence->recovered_log, checkpoint->applied,
              has_moved_on ? &checkpoint->members : first_members);
    cores->raft.retiring = cores->is_retiring;
    raft_store_init(&cores->raft_store, core, &cores->raft);
    /* All that is known to be committed, first: the registers must not fall back an epoch. */
    if (!apply_committed(persistence, error)) {
        raft_store_free(&cores->raft_store);
        raft_free(&cores->raft);
        return false;
    }
    REQUIRE(cores->raft.last_applied == cores->raft.commit_index);
    raft_start(&cores->raft);
    registers_init(&cores->registers, core, &cores->raft);
    cores->are_running = true;
    return true;
}
