/* How a data directory comes to belong to a cluster.
 *
 * A wiped replica looks like a new one, and would vote with no memory. So founders first meet and
 * record each other's random store ids, and the cluster's id is the hash of them all. Afterwards a
 * store that the members do not list is turned away. A joiner waits until the leader has listed it.
 */
#include "server/node/internal.h"

#include <inttypes.h>

/* In election timeouts. */
#define WAIT_LOG_INTERVAL 20

uint32_t node_choose_id(const struct node_config *config, const struct identity *identity,
                        const char *directory, struct error *error)
{
    uint32_t id = config->id;
    if (identity->replica != 0) {
        if (id == 0 || id == identity->replica) return identity->replica;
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

static bool enter_cluster(struct node *node, uint64_t cluster_id, const struct membership *members,
                          struct error *error)
{
    node->identity.cluster_id = cluster_id;
    node->identity.replica = node->core.self;
    node->identity.members = *members;
    return identity_save(node->host->data_disk, &node->identity, error) &&
           node_begin_serving(node, error);
}

static bool found_if_all_met(struct node *node, struct error *error)
{
    struct membership members = node->state.checkpoint.members; /* A backup sets the counters. */
    uint64_t cluster_id = 0;
    for (size_t i = 0; i < node->founders.count; i++) {
        const struct member *founder = &node->founders.members[i];
        if (founder->store_id == 0) return true;
        membership_add(&members, founder->id, founder->address)->store_id = founder->store_id;
        cluster_id = mix_u64(mix_u64(cluster_id + founder->id) + founder->store_id) | 1;
    }
    members.epoch = 1;
    members.settled = true;
    members.writer = members.members[0].id;
    return enter_cluster(node, cluster_id, &members, error);
}

/* A lone replica knows of every change, so other names mean that this is another cluster's flag. */
static bool check_flags_fit(const struct node *node, struct error *error)
{
    const struct membership *members = &node->raft.members;
    if (members->count > 1 || node->config.cluster.highest_id <= members->highest_id) return true;
    return error_set(error,
                     "%s belongs to a cluster of one, and --cluster names replica %u: use an "
                     "empty data directory, or grow this cluster with 'kv-cli member add'",
                     node->host->data_disk->path, node->config.cluster.highest_id);
}

static bool report_outdated(const struct node *node, struct error *error)
{
    return error_set(
        error,
        "%s is an old copy of replica %u's data directory, and has forgotten writes and "
        "votes. " DAMAGE_ADVICE,
        node->host->data_disk->path, node->core.self);
}

/* Recorded, because one more start would give it a counter that looks new. */
void formation_condemn(struct node *node)
{
    struct error error;
    node->identity.is_outdated = true;
    if (identity_save(node->host->data_disk, &node->identity, &error))
        report_outdated(node, &error);
    node_fail(node, &error);
}

static bool resume(struct node *node, struct error *error)
{
    if (node->identity.is_outdated) return report_outdated(node, error);
    if (!node_begin_serving(node, error) || !check_flags_fit(node, error)) return false;
    struct node_config *config = &node->config;
    if (config->address_is_given && config->cluster.count == 0 && node->raft.members.count == 1)
        membership_add(&config->cluster, node->core.self, config->address);
    return true;
}

bool formation_init(struct node *node, struct error *error)
{
    node->log_wait_at_ms = node->core.now_ms + 2 * node->config.core.election_timeout_ms;
    if (node->identity.cluster_id != 0) return resume(node, error);
    for (size_t i = 0; i < node->config.seed_count; i++)
        peer_ensure(node, 0, node->config.seeds[i].text);
    if (node->config.seed_count > 0) return true;

    struct membership *founders = &node->founders;
    *founders = node->config.cluster;
    if (founders->count == 0) membership_add(founders, 1, node->config.address);
    for (size_t i = 0; i < founders->count; i++) {
        struct member *founder = &founders->members[i];
        if (founder->id == node->core.self) {
            founder->store_id = node->identity.store_id;
        } else {
            peer_ensure(node, founder->id, founder->address);
        }
    }
    return found_if_all_met(node, error);
}

static bool meet_founder(struct node *node, const Hello *hello, const struct membership *theirs,
                         struct error *error)
{
    struct membership *founders = &node->founders;
    bool same_ids = theirs->count == founders->count;
    for (size_t i = 0; same_ids && i < founders->count; i++)
        same_ids = theirs->members[i].id == founders->members[i].id;
    struct peer *peer = peer_find(node, (uint32_t)hello->id);
    const struct member *founder = membership_find(founders, (uint32_t)hello->id);
    if (peer == NULL || founder == NULL) return true;
    if (!same_ids) {
        peer_complain(peer, "cannot form a cluster with", "its --cluster names other replicas");
    } else if (hello->backup_id != node->identity.backup_id) {
        peer_complain(peer, "cannot form a cluster with",
                      "all founders must be restored from one backup, or none");
    } else if (hello->store_id == node->identity.store_id) {
        peer_complain(peer, "cannot form a cluster with",
                      "its data directory is a copy of this one");
    } else {
        founders->members[founder - founders->members].store_id = hello->store_id;
        return found_if_all_met(node, error);
    }
    return true;
}

static bool meet_member(struct node *node, const Hello *hello, const struct membership *members,
                        struct error *error)
{
    uint32_t self = node->core.self;
    const struct member *listed = membership_find(members, self);
    if (listed != NULL && listed->store_id == node->identity.store_id)
        return enter_cluster(node, hello->cluster_id, members, error);
    if (listed != NULL && listed->store_id != 0)
        return error_set(
            error,
            "cluster %016" PRIx64 " knows replica %u as store %016" PRIx64 ", and %s is store "
            "%016" PRIx64 ": it was wiped, or the addresses are another cluster's. " DAMAGE_ADVICE,
            hello->cluster_id, self, listed->store_id, node->host->data_disk->path,
            node->identity.store_id);
    if (listed == NULL && self <= members->highest_id)
        return error_set(error,
                         "cluster %016" PRIx64
                         " has used the ids up to %u, and none is used twice: "
                         "'kv-cli member add' a higher one, and start that with --join",
                         hello->cluster_id, members->highest_id);
    if (node->config.seed_count == 0) return true;

    /* Only the leader can list us, and it may be any of them. */
    node->founders = *members;
    for (size_t i = 0; i < members->count; i++) {
        const struct member *member = &members->members[i];
        if (member->id != self) peer_ensure(node, member->id, peer_address_of(node, member));
    }
    return true;
}

void formation_meet(struct node *node, const Hello *hello, const struct membership *theirs)
{
    struct error error;
    bool ok = true;
    if (hello->cluster_id != 0) {
        ok = meet_member(node, hello, theirs, &error);
    } else if (node->config.seed_count == 0) {
        ok = meet_founder(node, hello, theirs, &error);
    }
    if (!ok) node_fail(node, &error);
}

void formation_describe_wait(const struct node *node, struct error *description)
{
    uint32_t self = node->core.self;
    if (node->config.seed_count > 0) {
        if (node->founders.count == 0) {
            error_set(description, "replica %u is waiting to reach the cluster that it joins",
                      self);
        } else if (membership_find(&node->founders, self) == NULL) {
            error_set(description, "replica %u is waiting for 'kv-cli member add %u HOST:PORT'",
                      self, self);
        } else {
            error_set(description, "replica %u is waiting for the leader to admit it", self);
        }
        return;
    }
    struct buffer missing = {0};
    for (size_t i = 0; i < node->founders.count; i++) {
        const struct member *founder = &node->founders.members[i];
        if (founder->store_id == 0)
            buffer_printf(&missing, "%s %u at %s", missing.size > 0 ? "," : "", founder->id,
                          founder->address);
    }
    error_set(description, "a new cluster forms once all its replicas have met: waiting for%s",
              buffer_string(&missing));
    buffer_free(&missing);
}

void formation_tick(struct node *node)
{
    uint64_t timeout_ms = node->config.core.election_timeout_ms;
    if (node->core.now_ms < node->log_wait_at_ms) return;
    node->log_wait_at_ms = node->core.now_ms + WAIT_LOG_INTERVAL * timeout_ms;
    struct error description;
    formation_describe_wait(node, &description);
    log_info("%s", description.message);
}
