/* The data directory's identity, and starting the cores from what the directory holds. */
#include "proto/support/log.h"
#include "server/node/formation/internal.h"
#include "server/storage/halt.h"

#include <inttypes.h>

uint32_t formation_choose_id(const struct node_config *config, const struct identity *identity,
                             const char *directory, struct error *error)
{
    uint32_t id = config->id;
    if (identity->replica != 0) {
        /* A replacement has a later id than its flags give, so they cannot list both. */
        bool lists_both = membership_find(&config->cluster, id) != NULL &&
                          membership_find(&config->cluster, identity->replica) != NULL;
        bool is_replacement = config->replaces && id < identity->replica && !lists_both;
        if (id == 0 || id == identity->replica || is_replacement) return identity->replica;
        error_set(error,
                  "%s belongs to replica %u of cluster %016" PRIx64 ", not to replica %u: each "
                  "replica needs a data directory of its own",
                  directory, identity->replica, identity->cluster_id, id);
    } else if (config->seed_count > 0 && identity->backup_id != 0) {
        error_set(error,
                  "%s was restored from a backup, so it can only found a cluster: join with an "
                  "empty data directory",
                  directory);
    } else if (config->seed_count > 0) {
        if (id != 0) return id;
        error_set(error, "--join needs --id");
    } else if (config->cluster.count == 0) {
        if (id <= 1) return 1;
        error_set(error,
                  "%s is new, so replica %u needs --cluster to found a cluster or --join to enter "
                  "one",
                  directory, id);
    } else {
        if (id != 0) return id;
        if (config->cluster.count == 1) return config->cluster.members[0].id;
        error_set(error, "--id must say which replica of --cluster this is");
    }
    return 0;
}

static bool save_identity(const struct formation *formation, struct error *error)
{
    return identity_save(formation->runtime->host->data_disk, &formation->identity, error);
}

static bool draw_store_id(struct formation *formation, struct error *error)
{
    const struct state *state = persistence_state(formation->persistence);
    if (formation->identity.backup_id == 0 &&
        (state->checkpoint.batch != 0 || state->database_size != 0))
        return identity_report_orphaned_state(path_of(formation), error);
    if (formation->identity.backup_id != 0 && state->checkpoint.batch == 0)
        return database_report_damage(state->database, DATABASE_FILE,
                                      "it is empty, or was removed since the restore", error);
    formation->identity.store_id = runtime_random(formation->runtime) | 1;
    return save_identity(formation, error);
}

static bool report_outdated(const struct formation *formation, struct error *error)
{
    return error_set(
        error,
        "%s is an old copy of replica %u's data directory, and has forgotten writes and "
        "votes. " DAMAGE_ADVICE,
        path_of(formation), formation->runtime->core.self);
}

bool directory_recover(struct formation *formation, struct error *error)
{
    struct runtime *runtime = formation->runtime;
    struct identity *identity = &formation->identity;
    if (!identity_load(runtime->host->data_disk, identity, error) ||
        !halt_check(runtime->host->data_disk, error))
        return false;
    runtime->core.self = formation_choose_id(&runtime->config, identity, path_of(formation), error);
    if (runtime->core.self == 0) return false;
    if (identity->is_outdated) return report_outdated(formation, error);
    bool is_member = identity->cluster_id != 0;
    if ((identity->store_id != 0 &&
         !persistence_check_migration(runtime, identity->store_id, is_member, error)) ||
        !persistence_recover_database(formation->persistence, STATE_WRITABLE, error))
        return false;
    if (identity->store_id == 0) {
        if (!draw_store_id(formation, error)) return false;
    } else if (identity->format != DATA_FORMAT_VERSION) {
        /* The new format is on record before anything is written in it. */
        if (!save_identity(formation, error)) return false;
    }
    return persistence_recover_log(formation->persistence, identity->store_id, is_member, error);
}

static bool start_cores(struct formation *formation, struct error *error)
{
    struct runtime *runtime = formation->runtime;
    const struct identity *identity = &formation->identity;
    REQUIRE(identity->cluster_id != 0 && identity->replica == runtime->core.self);
    const struct batch_trailer *recovered = persistence_recovered(formation->persistence);
    struct tracing_start start = {
        .stream = {identity->cluster_id, identity->replica, recovered->incarnation},
        .stored_clock = recovered->clock,
        .is_restored = identity->backup_id != 0,
        .wall_us = runtime->core.wall_us,
        .spool_size = runtime->config.spool_size,
    };
    if (!tracing_begin(&runtime->tracing, runtime->host, &start, error) ||
        !persistence_recover_cores(formation->persistence, &identity->members, error))
        return false;
    peers_follow_members(formation->peers);
    log_info("replica %u of cluster %016" PRIx64 " is up, at log index %" PRIu64, identity->replica,
             identity->cluster_id, formation->cores->raft.last_applied);
    return true;
}

bool directory_enter_cluster(struct formation *formation, uint64_t cluster_id,
                             const struct membership *members, struct error *error)
{
    struct identity *identity = &formation->identity;
    REQUIRE(identity->cluster_id == 0 && cluster_id != 0);
    identity->cluster_id = cluster_id;
    identity->replica = formation->runtime->core.self;
    identity->members = *members;
    return save_identity(formation, error) && start_cores(formation, error);
}

/* A lone replica knows of every change, so other names mean that this is another cluster's flag. */
static bool check_flags_fit(const struct formation *formation, struct error *error)
{
    const struct membership *members = &formation->cores->raft.members;
    if (members->count > 1 || formation->runtime->config.cluster.highest_id <= members->highest_id)
        return true;
    return error_set(error,
                     "%s belongs to a cluster of one, and --cluster names replica %u: use an "
                     "empty data directory, or grow this cluster with 'kv-cli member add'",
                     path_of(formation), formation->runtime->config.cluster.highest_id);
}

/* Recorded, because one more start would give it a counter that looks new. */
void directory_mark_outdated(struct formation *formation)
{
    struct error error;
    formation->identity.is_outdated = true;
    if (save_identity(formation, &error)) report_outdated(formation, &error);
    runtime_fail(formation->runtime, &error);
}

void directory_halt(struct formation *formation, const struct error *reason)
{
    if (formation->runtime->has_failed) return;
    struct error error;
    if (!halt_save(formation->runtime->host->data_disk, reason, &error))
        log_error("%s", error.message);
    runtime_fail(formation->runtime, reason);
}

void formation_check_history(struct formation *formation)
{
    const struct raft *raft = &formation->cores->raft;
    if (raft->contradicted_index == 0) return;
    struct error reason;
    error_set(&reason,
              "replica %u leads with a log that contradicts replica %u's at entry %" PRIu64
              ": a data directory was put back from an old copy, so the cluster has two histories. "
              "This one may have acknowledged writes that the others lack. Save them with "
              "'kv-server backup FILE --data-dir %s'. Then restore a cluster from that, or keep "
              "the others' history and start with --replace on an empty data directory",
              raft->leader, formation->identity.replica, raft->contradicted_index,
              path_of(formation));
    directory_halt(formation, &reason);
}

bool directory_resume_cluster(struct formation *formation, struct error *error)
{
    if (!start_cores(formation, error) || !check_flags_fit(formation, error)) return false;
    const struct node_config *config = &formation->runtime->config;
    if (config->address_is_given && config->cluster.count == 0 &&
        formation->cores->raft.members.count == 1)
        peers_override_address(formation->peers, formation->identity.replica, config->address);
    return true;
}
