/* A replica's settings. Only the access policy changes while it runs. */
#pragma once

#include "proto/wire/access.h"
#include "proto/wire/address.h"
#include "server/core/membership.h"
#include "server/core/settings.h"

/* Who is let in, and how much they may hold. A limit of 0 is none. */
struct admission_config {
    struct access_policy policy;
    uint64_t clients_max;
    uint64_t handshakes_max; /* Connections that have not shown who they are. */
    uint64_t buffered_size_max;
    bool
        delays_writes; /* See transport/flow_control.c. The host must be able to pause a channel. */
    /* Only the Redis port asks for holds. The simulator has none, so there any client may. */
    bool grants_holds_to_all;
};

struct node_config {
    uint32_t id; /* 0: as the data directory says, or 1. */

    /* The founders of a new cluster; later, only their addresses count. With none, and no seeds, a
     * new directory becomes a cluster of one at `address`. */
    struct membership cluster;
    const char *address;
    bool address_is_given;             /* Then it also moves a cluster of one. */
    struct address seeds[MEMBERS_MAX]; /* Members of a cluster to join. */
    size_t seed_count;
    bool replaces; /* A new directory takes the place of a dead member, if it meets a cluster. */
    char etcd_url[URL_TEXT_MAX]; /* Told to the other replicas. Empty if there is none. */

    struct admission_config admission;
    struct core_settings core;
    uint64_t spool_size;
    uint64_t reserve_size; /* See space/space.h. With 0, free space is not looked at. */
    uint64_t segment_size;
    uint64_t log_size_kept;   /* For followers that are away; one further behind gets a snapshot. */
    uint64_t log_overrun_min; /* So that a small log does not hold writes up at each checkpoint. */
    uint64_t checkpoint_interval_ms;
    uint64_t
        checkpoint_size; /* Of changes, that start one at the latest. Twice that holds writes up. */
    uint64_t compare_interval_ms; /* The least between two comparisons in the background. */
    uint64_t data_size_max;       /* 0 sets no limit. */
};

static inline struct node_config node_default_config(void)
{
    return (struct node_config){
        .address = "127.0.0.1:7400",
        .core = core_default_settings(),
        .spool_size = GIB,
        .segment_size = 16 * MIB,
        .log_size_kept = 128 * MIB,
        .log_overrun_min = 8 * MIB,
        .checkpoint_interval_ms = 10000,
        .checkpoint_size = 48 * MIB,
        .compare_interval_ms = 60000,
    };
}

/* Of one piece of a snapshot or a backup. */
static inline size_t config_chunk_size(const struct node_config *config)
{
    return 4 * config->core.message_size_max;
}
