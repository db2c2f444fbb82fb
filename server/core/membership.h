/* Who is in the cluster: Raft's configuration, and with it the epoch of the register stores. Raft
 * agrees on it through its log, and the register stores follow what it has applied. */
#pragma once

#include "proto/schema/limits.h"
#include "proto/schema/message.h"
#include "proto/schema/peer.pb-c.h"

#define MEMBER_ADDRESS_MAX 264

struct member {
    uint32_t id;
    bool learner;
    uint64_t store_id; /* Random, drawn with its data directory. 0 until it has been met. */
    char address[MEMBER_ADDRESS_MAX];
};

struct membership {
    uint64_t index; /* Of the log entry; 0 for the founding members. */
    size_t count;
    struct member members[MEMBERS_MAX]; /* By ascending id. */
    uint32_t highest_id;                /* Ever used: an id is not given twice. */

    /* Register messages count only between replicas in one epoch. It rises when the voters change
     * and at each step of a purge. */
    uint64_t epoch;
    bool settled; /* A majority of these voters holds all that earlier voters acknowledged. */

    uint32_t writer; /* Of abd-single. */
    uint32_t writer_generation;

    /* Timestamp counters, by store. No new write gets one up to `sealed`, and tombstones up to
     * `purged` are gone. */
    uint64_t sealed[STORE_COUNT], purged[STORE_COUNT];

    uint32_t feature_level;
    uint64_t first_raised_at; /* The index of the entry that left the first level, or 0. */
};

/* A set of members, by their position in `members`. */
typedef uint32_t member_set;

/* NULL if it is no member. */
const struct member *membership_find(const struct membership *membership, uint32_t id);
bool membership_is_voter(const struct membership *membership, uint32_t id);

/* Empty unless `id` is a voter. */
member_set membership_vote_of(const struct membership *membership, uint32_t id);
size_t membership_voter_count(const struct membership *membership);
size_t membership_majority(const struct membership *membership);

static inline size_t member_set_size(member_set set)
{
    return (size_t)__builtin_popcount(set);
}

/* There is room, and the id is new. */
struct member *membership_add(struct membership *membership, uint32_t id, const char *address);
/* It is a member, and not the only voter. */
void membership_remove(struct membership *membership, uint32_t id);
/* It is a learner, and there is room for a voter. */
void membership_promote(struct membership *membership, uint32_t id);

/* Whether a cluster could run with it. One that a peer sends must pass before it is used. */
bool membership_is_sound(const struct membership *membership);

/* Whether `later` could have come from `earlier` by changes. The register stores rely on it that
 * the epoch never falls, and that the voters stay the same within one. */
bool membership_can_follow(const struct membership *earlier, const struct membership *later);

/* The message lives in `arena`. */
Configuration *membership_to_message(const struct membership *membership, struct arena *arena);
/* False if it is malformed. It may have no members, as before a cluster has formed. */
bool membership_from_message(const Configuration *message, struct membership *membership);
void membership_pack(const struct membership *membership, struct buffer *out);
bool membership_unpack(struct bytes packed, struct membership *membership);
