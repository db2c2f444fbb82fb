/* --replace: an empty data directory takes the place of a dead member, with no operator.
 *
 * The newcomer says in every Hello whose place it wants, and each member answers whether it has
 * heard from that one lately. After a quiet while the newcomer asks in earnest. The leader then
 * removes the old member and adds the new as a learner, in one entry. The new one gets a new id,
 * since the old id's votes, timestamps and trace events are lost with its disk; it learns the id
 * by finding its store id among the members. */
#include "proto/support/log.h"
#include "server/node/formation/internal.h"

#include <inttypes.h>
#include <stdio.h>

/* A live link carries a frame every half election timeout, and a member dials again after one. */
#define QUIET_ELECTIONS 2
#define REFUSAL_ELECTIONS 6

bool replacement_is_wanted(const struct formation *formation)
{
    /* A restored directory can only found a cluster. */
    return formation->runtime->config.replaces && formation->identity.cluster_id == 0 &&
           formation->identity.backup_id == 0 && !formation->replacement.is_plain_join;
}

bool replacement_delays_founding(const struct formation *formation)
{
    const struct runtime *runtime = formation->runtime;
    uint64_t waited_ms = runtime_now_ms(runtime) - formation->started_ms;
    return replacement_is_wanted(formation) &&
           (formation->replacement.met_ms != 0 ||
            waited_ms < runtime_elections_ms(runtime, REFUSAL_ELECTIONS));
}

/* `otherwise` if the flags do not say. */
static const char *own_address(const struct formation *formation, const char *otherwise)
{
    const struct node_config *config = &formation->runtime->config;
    const struct member *named = membership_find(&config->cluster, formation->runtime->core.self);
    if (named != NULL) return named->address;
    return config->address_is_given ? config->address : otherwise;
}

/* By address too, since the member at this place may itself be a replacement with a later id. */
static const struct member *find_predecessor(const struct formation *formation)
{
    const struct membership *members = &formation->founders;
    const struct member *found = membership_find(members, formation->runtime->core.self);
    const char *address = own_address(formation, formation->runtime->config.address);
    for (size_t i = 0; found == NULL && i < members->count; i++) {
        if (strcmp(members->members[i].address, address) == 0) found = &members->members[i];
    }
    return found;
}

static bool enter_if_listed(struct formation *formation, const Hello *hello,
                            const struct membership *members)
{
    for (size_t i = 0; i < members->count; i++) {
        if (members->members[i].store_id != formation->identity.store_id) continue;
        uint32_t id = members->members[i].id;
        if (id != formation->runtime->core.self)
            log_info("taking the place of a dead member, as replica %u", id);
        formation->runtime->core.self = id;
        struct error error;
        if (!directory_enter_cluster(formation, hello->cluster_id, members, &error))
            runtime_fail(formation->runtime, &error);
        return true;
    }
    return false;
}

static void learn_members(struct formation *formation, const struct membership *members)
{
    struct replacement *replacement = &formation->replacement;
    const struct runtime *runtime = formation->runtime;
    formation->founders = *members;
    const struct member *old = find_predecessor(formation);
    bool awaits_addition = old == NULL && runtime->core.self > members->highest_id;
    bool was_added = old != NULL && old->id == runtime->core.self && old->store_id == 0;
    replacement->is_plain_join = runtime->config.seed_count > 0 && (awaits_addition || was_added);
    replacement->member = old != NULL ? old->id : 0;
    if (old != NULL)
        snprintf(replacement->address, sizeof replacement->address, "%s",
                 own_address(formation, old->address));
    /* Only the leader can list us, and it may be any of them. The old member is called too, in
     * case it answers though the others do not hear it. */
    for (size_t i = 0; i < members->count; i++) {
        const struct member *member = &members->members[i];
        if (member->id != replacement->member && member->id != runtime->core.self)
            peers_add(formation->peers, member->id, peers_address_of(formation->peers, member));
    }
    if (old == NULL || replacement->calls_member || strcmp(old->address, replacement->address) == 0)
        return;
    replacement->calls_member = true;
    peers_add(formation->peers, 0, old->address);
}

static bool is_quiet(const struct formation *formation)
{
    const struct runtime *runtime = formation->runtime;
    return runtime_now_ms(runtime) - formation->replacement.quiet_since_ms >=
           runtime_elections_ms(runtime, QUIET_ELECTIONS);
}

void replacement_meet(struct formation *formation, const Hello *hello,
                      const struct membership *members)
{
    struct replacement *replacement = &formation->replacement;
    uint64_t now_ms = runtime_now_ms(formation->runtime);
    if (!membership_is_sound(members) || enter_if_listed(formation, hello, members)) return;
    if (replacement->met_ms == 0) {
        replacement->met_ms = replacement->quiet_since_ms = replacement->heard_since_ms = now_ms;
        replacement->cluster_id = hello->cluster_id;
    } else if (hello->cluster_id != replacement->cluster_id ||
               members->index < formation->founders.index) {
        return;
    }
    learn_members(formation, members);
    const Replacement *answer = hello->replacement;
    bool is_about_member = answer != NULL && answer->member == replacement->member;
    if (hello->id == replacement->member || (is_about_member && answer->answers)) {
        /* What was asked for while it was quiet may still be committed, and gets time for that. */
        if (is_quiet(formation)) replacement->heard_since_ms = now_ms;
        replacement->quiet_since_ms = now_ms;
    }
    if (is_about_member && hello->message[0] != '\0')
        error_set(&replacement->obstacle, "%s", hello->message);
}

Replacement replacement_request(const struct formation *formation)
{
    const struct replacement *replacement = &formation->replacement;
    Replacement request = REPLACEMENT__INIT;
    request.member = replacement->member;
    request.address = (char *)replacement->address;
    request.is_due = replacement->member != 0 && is_quiet(formation);
    return request;
}

void replacement_tick(struct formation *formation)
{
    const struct replacement *replacement = &formation->replacement;
    struct runtime *runtime = formation->runtime;
    uint64_t patience_ms = runtime_elections_ms(runtime, REFUSAL_ELECTIONS);
    if (replacement->met_ms == 0 || runtime_now_ms(runtime) - replacement->met_ms < patience_ms)
        return;
    struct error error;
    if (replacement->member == 0) {
        error_set(&error,
                  "--replace: cluster %016" PRIx64 " has no replica %u, and none at this address. "
                  "'kv-cli member list' shows its members: give the dead one's id as --id, or its "
                  "address as --listen",
                  replacement->cluster_id, runtime->core.self);
    } else if (replacement->quiet_since_ms - replacement->heard_since_ms >= patience_ms) {
        error_set(&error,
                  "--replace: replica %u of cluster %016" PRIx64
                  " still answers. Stop it first, or add this one beside it with "
                  "'kv-cli member add'",
                  replacement->member, replacement->cluster_id);
    } else {
        return;
    }
    runtime_fail(runtime, &error);
}

void replacement_describe_wait(const struct formation *formation, struct error *description)
{
    const struct replacement *replacement = &formation->replacement;
    const char *obstacle = replacement->obstacle.message;
    if (replacement->member == 0) {
        error_set(description, "waiting for the cluster to name replica %u, or one at this address",
                  formation->runtime->core.self);
        return;
    }
    error_set(description, "waiting to take the place of replica %u: %s", replacement->member,
              obstacle[0] != '\0' ? obstacle
                                  : "that needs a majority, and a leader that knows --replace");
}

Replacement replacement_serve(struct formation *formation, const Hello *hello, struct error *why)
{
    const Replacement *request = hello->replacement;
    const struct runtime *runtime = formation->runtime;
    struct raft *raft = &formation->cores->raft;
    const struct peer *old = peers_find(formation->peers, request->member);
    Replacement answer = REPLACEMENT__INIT;
    answer.member = request->member;
    answer.answers =
        request->member == runtime->core.self ||
        (old != NULL && peer_was_heard(old, runtime_elections_ms(runtime, QUIET_ELECTIONS)));
    struct address address;
    if (request->is_due && !answer.answers && raft->role == RAFT_LEADER &&
        address_parse(bytes_of_string(request->address), &address, why)) {
        uint32_t highest_id = raft->members.highest_id;
        raft_replace_member(raft, request->member, address.text, hello->store_id, why);
        if (raft->members.highest_id != highest_id)
            log_info("replacing replica %u by replica %u at %s", request->member,
                     raft->members.highest_id, address.text);
    }
    return answer;
}
