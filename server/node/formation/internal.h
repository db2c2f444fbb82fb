#pragma once

#include "server/node/formation/formation.h"

struct replacement {
    uint64_t met_ms, cluster_id; /* 0 until it has met a cluster. */
    uint32_t member;             /* Whose place it wants. 0 if there is no such member. */
    char address[MEMBER_ADDRESS_MAX];
    uint64_t quiet_since_ms; /* The last sign of that member, or `met_ms`. */
    uint64_t heard_since_ms; /* The signs have come without a long pause since then. */
    bool calls_member;
    bool is_plain_join; /* The place is a new one, which an operator adds. */
    struct error obstacle;
};

struct formation {
    struct runtime *runtime;
    struct cores *cores;
    struct transport *transport;
    struct persistence *persistence;
    struct peers *peers;

    struct identity identity;
    uint64_t boot_id, started_ms;
    struct replacement replacement;
    struct membership founders; /* Until the cluster forms: who they are, and who has been met. */
    uint64_t log_wait_at_ms;    /* When to say next what it is waiting for. */
};

static inline const char *path_of(const struct formation *formation)
{
    return formation->runtime->host->data_disk->path;
}

/* directory.c */
bool directory_recover(struct formation *formation, struct error *error);
/* Records the cluster durably, and starts the cores. */
bool directory_enter_cluster(struct formation *formation, uint64_t cluster_id,
                             const struct membership *members, struct error *error);
bool directory_resume_cluster(struct formation *formation, struct error *error);
/* A member has shown that the directory is an old copy. The node fails, now and at every start. */
void directory_mark_outdated(struct formation *formation);
/* Likewise, for any other reason. */
void directory_halt(struct formation *formation, const struct error *reason);

/* replacement.c: the newcomer's side, and then a member's. */
bool replacement_is_wanted(const struct formation *formation);
/* Members of an older cluster get time to call, so that a wiped founder founds no second one. */
bool replacement_delays_founding(const struct formation *formation);
void replacement_meet(struct formation *formation, const Hello *hello,
                      const struct membership *members);
Replacement replacement_request(const struct formation *formation);
void replacement_tick(struct formation *formation);
void replacement_describe_wait(const struct formation *formation, struct error *description);
Replacement replacement_serve(struct formation *formation, const Hello *hello, struct error *why);

/* formation.c: learns from another replica's Hello. The cluster may form, or the node fail. */
void formation_meet(struct formation *formation, const Hello *hello,
                    const struct membership *theirs);
