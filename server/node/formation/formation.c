/* Founding a cluster, or joining one. */
#include "proto/support/log.h"
#include "server/node/formation/internal.h"

#include <inttypes.h>
#include <stdlib.h>

#define FIRST_WAIT_LOG_ELECTIONS 2
#define WAIT_LOG_INTERVAL_ELECTIONS 20

struct formation *formation_open(const struct formation_parts *parts, uint64_t boot_id)
{
    struct formation *formation = allocate_zeroed(1, sizeof *formation);
    formation->runtime = parts->runtime;
    formation->cores = parts->cores;
    formation->transport = parts->transport;
    formation->persistence = parts->persistence;
    formation->peers = parts->peers;
    formation->boot_id = boot_id;
    return formation;
}

void formation_close(struct formation *formation)
{
    free(formation);
}

static bool found_if_all_met(struct formation *formation, struct error *error)
{
    if (replacement_delays_founding(formation)) return true;
    /* A restored backup has set the timestamp counters there. */
    struct membership members = persistence_state(formation->persistence)->checkpoint.members;
    uint64_t cluster_id = 0;
    for (size_t i = 0; i < formation->founders.count; i++) {
        const struct member *founder = &formation->founders.members[i];
        if (founder->store_id == 0) return true;
        membership_add(&members, founder->id, founder->address)->store_id = founder->store_id;
        cluster_id = mix_u64(mix_u64(cluster_id + founder->id) + founder->store_id) | 1;
    }
    members.epoch = 1;
    members.settled = true;
    members.writer = members.members[0].id;
    return directory_enter_cluster(formation, cluster_id, &members, error);
}

static bool begin_founding(struct formation *formation, struct error *error)
{
    const struct runtime *runtime = formation->runtime;
    struct membership *founders = &formation->founders;
    *founders = runtime->config.cluster;
    if (founders->count == 0) membership_add(founders, 1, runtime->config.address);
    for (size_t i = 0; i < founders->count; i++) {
        struct member *founder = &founders->members[i];
        if (founder->id == runtime->core.self) {
            founder->store_id = formation->identity.store_id;
        } else {
            peers_add(formation->peers, founder->id, founder->address);
        }
    }
    return found_if_all_met(formation, error);
}

bool formation_start(struct formation *formation, struct error *error)
{
    struct runtime *runtime = formation->runtime;
    if (!directory_recover(formation, error)) return false;
    runtime_read_clocks(runtime);
    formation->started_ms = runtime_now_ms(runtime);
    formation->log_wait_at_ms =
        runtime_now_ms(runtime) + runtime_elections_ms(runtime, FIRST_WAIT_LOG_ELECTIONS);
    if (formation->identity.cluster_id != 0) return directory_resume_cluster(formation, error);
    if (runtime->config.seed_count == 0) return begin_founding(formation, error);
    for (size_t i = 0; i < runtime->config.seed_count; i++)
        peers_add(formation->peers, 0, runtime->config.seeds[i].text);
    return true;
}

static bool meet_founder(struct formation *formation, const Hello *hello,
                         const struct membership *theirs, struct error *error)
{
    struct membership *founders = &formation->founders;
    bool same_ids = theirs->count == founders->count;
    for (size_t i = 0; same_ids && i < founders->count; i++)
        same_ids = theirs->members[i].id == founders->members[i].id;
    struct peer *peer = peers_find(formation->peers, hello->id);
    const struct member *founder = membership_find(founders, (uint32_t)hello->id);
    /* One that has found a cluster to enter calls under a founder's id, and is not that founder. */
    bool is_replacement = hello->replacement != NULL && hello->replacement->member != 0;
    if (peer == NULL || founder == NULL || is_replacement) return true;
    if (!same_ids) {
        peers_warn(formation->peers, peer, "cannot form a cluster with",
                   "its --cluster names other replicas");
    } else if (hello->backup_id != formation->identity.backup_id) {
        peers_warn(formation->peers, peer, "cannot form a cluster with",
                   "all founders must be restored from one backup, or none");
    } else if (hello->store_id == formation->identity.store_id) {
        peers_warn(formation->peers, peer, "cannot form a cluster with",
                   "its data directory is a copy of this one");
    } else {
        founders->members[founder - founders->members].store_id = hello->store_id;
        formation->runtime->core.announced_level[founder->id] = hello->feature_level;
        return found_if_all_met(formation, error);
    }
    return true;
}

static bool meet_member(struct formation *formation, const Hello *hello,
                        const struct membership *members, struct error *error)
{
    uint32_t self = formation->runtime->core.self;
    if (!membership_is_sound(members)) return true; /* Raft would drop it too. */
    const struct member *listed = membership_find(members, self);
    if (listed != NULL && listed->store_id == formation->identity.store_id)
        return directory_enter_cluster(formation, hello->cluster_id, members, error);
    if (formation->identity.backup_id != 0 && hello->backup_id != formation->identity.backup_id)
        return error_set(error,
                         "%s was restored from a backup, so it can only found a cluster, but "
                         "replica %" PRIu64 " of cluster %016" PRIx64 " runs at a founder's "
                         "address. Stop the old replicas first. To mend one replica of a running "
                         "cluster, start it with --replace on an empty data directory",
                         path_of(formation), hello->id, hello->cluster_id);
    if (listed != NULL && listed->store_id != 0)
        return error_set(
            error,
            "cluster %016" PRIx64 " knows replica %u as store %016" PRIx64 ", and %s is store "
            "%016" PRIx64 ": it was wiped, or the addresses are another cluster's. " DAMAGE_ADVICE,
            hello->cluster_id, self, listed->store_id, path_of(formation),
            formation->identity.store_id);
    if (listed == NULL && self <= members->highest_id)
        return error_set(error,
                         "cluster %016" PRIx64
                         " has used the ids up to %u, and none is used twice: "
                         "'kv-cli member add' a higher one, and start that with --join",
                         hello->cluster_id, members->highest_id);
    if (formation->runtime->config.seed_count == 0) return true;

    /* Only the leader can list us, and it may be any of them. */
    formation->founders = *members;
    for (size_t i = 0; i < members->count; i++) {
        const struct member *member = &members->members[i];
        if (member->id != self)
            peers_add(formation->peers, member->id, peers_address_of(formation->peers, member));
    }
    return true;
}

void formation_meet(struct formation *formation, const Hello *hello,
                    const struct membership *theirs)
{
    REQUIRE(!formation->cores->are_running);
    struct error error;
    bool ok = true;
    if (hello->cluster_id != 0) {
        ok = meet_member(formation, hello, theirs, &error);
    } else if (formation->runtime->config.seed_count == 0 && formation->replacement.met_ms == 0) {
        ok = meet_founder(formation, hello, theirs, &error);
    }
    if (!ok) runtime_fail(formation->runtime, &error);
}

void formation_describe_wait(const struct formation *formation, struct error *description)
{
    uint32_t self = formation->runtime->core.self;
    if (replacement_is_wanted(formation) && formation->replacement.met_ms != 0) {
        replacement_describe_wait(formation, description);
        return;
    }
    if (formation->runtime->config.seed_count > 0) {
        if (formation->founders.count == 0) {
            error_set(description, "replica %u is waiting to reach the cluster that it joins",
                      self);
        } else if (membership_find(&formation->founders, self) == NULL) {
            error_set(description, "replica %u is waiting for 'kv-cli member add %u HOST:PORT'",
                      self, self);
        } else {
            error_set(description, "replica %u is waiting for the leader to admit it", self);
        }
        return;
    }
    struct buffer missing = {0};
    for (size_t i = 0; i < formation->founders.count; i++) {
        const struct member *founder = &formation->founders.members[i];
        if (founder->store_id == 0)
            buffer_printf(&missing, "%s %u at %s", missing.size > 0 ? "," : "", founder->id,
                          founder->address);
    }
    if (missing.size == 0) {
        error_set(description, "waiting a moment for a cluster to call, before founding one");
    } else {
        error_set(description, "a new cluster forms once all its replicas have met: waiting for%s",
                  buffer_string(&missing));
    }
    buffer_free(&missing);
}

void formation_tick(struct formation *formation)
{
    struct runtime *runtime = formation->runtime;
    if (replacement_is_wanted(formation)) {
        struct error error;
        replacement_tick(formation);
        if (runtime->config.seed_count == 0 && !found_if_all_met(formation, &error))
            runtime_fail(runtime, &error);
        if (formation->cores->are_running || runtime->has_failed) return;
    }
    if (runtime_now_ms(runtime) < formation->log_wait_at_ms) return;
    formation->log_wait_at_ms =
        runtime_now_ms(runtime) + runtime_elections_ms(runtime, WAIT_LOG_INTERVAL_ELECTIONS);
    struct error description;
    formation_describe_wait(formation, &description);
    log_info("%s", description.message);
}

uint64_t formation_cluster_id(const struct formation *formation)
{
    return formation->identity.cluster_id;
}

const char *formation_own_address(const struct formation *formation)
{
    const struct cores *cores = formation->cores;
    const struct member *self =
        membership_find(cores->are_running ? &cores->raft.members : &formation->founders,
                        formation->runtime->core.self);
    return self != NULL ? peers_address_of(formation->peers, self) : NULL;
}
