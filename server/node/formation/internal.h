#pragma once

#include "server/node/formation/formation.h"

struct formation {
    struct runtime *runtime;
    struct cores *cores;
    struct transport *transport;
    struct persistence *persistence;
    struct peers *peers;

    struct identity identity;
    uint64_t boot_id;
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

/* formation.c: learns from another replica's Hello. The cluster may form, or the node fail. */
void formation_meet(struct formation *formation, const Hello *hello,
                    const struct membership *theirs);
