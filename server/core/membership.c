#include "server/core/membership.h"

#include <stdio.h>

/* A packed membership lists `sealed` and `purged` by store number, and always for the first four
 * stores. A store that came later than the membership has no entry, which reads as 0. */
#define PACKED_STORES_MIN 4
_Static_assert(STORE_COUNT >= PACKED_STORES_MIN, "released replicas expect that many counters");
_Static_assert(MEMBERS_MAX <= 8 * sizeof(member_set), "a member_set has a bit for each member");

/* Far from overflow, and far above any epoch that counting could reach. */
#define EPOCH_MAX ((uint64_t)1 << 62)

const struct member *membership_find(const struct membership *membership, uint32_t id)
{
    for (size_t i = 0; i < membership->count; i++) {
        if (membership->members[i].id == id) return &membership->members[i];
    }
    return NULL;
}

member_set membership_vote_of(const struct membership *membership, uint32_t id)
{
    const struct member *member = membership_find(membership, id);
    return member == NULL || member->learner ? 0 : 1U << (member - membership->members);
}

bool membership_is_voter(const struct membership *membership, uint32_t id)
{
    return membership_vote_of(membership, id) != 0;
}

size_t membership_voter_count(const struct membership *membership)
{
    size_t count = 0;
    for (size_t i = 0; i < membership->count; i++) count += !membership->members[i].learner;
    return count;
}

size_t membership_majority(const struct membership *membership)
{
    return membership_voter_count(membership) / 2 + 1;
}

struct member *membership_add(struct membership *membership, uint32_t id, const char *address)
{
    REQUIRE(id != 0 && id <= REPLICA_ID_MAX);
    REQUIRE(membership->count < MEMBERS_MAX && membership_find(membership, id) == NULL);
    size_t at = membership->count++;
    for (; at > 0 && membership->members[at - 1].id > id; at--)
        membership->members[at] = membership->members[at - 1];
    struct member *member = &membership->members[at];
    *member = (struct member){.id = id};
    snprintf(member->address, sizeof member->address, "%s", address);
    if (id > membership->highest_id) membership->highest_id = id;
    return member;
}

static size_t position_of(const struct membership *membership, uint32_t id)
{
    const struct member *member = membership_find(membership, id);
    REQUIRE(member != NULL);
    return (size_t)(member - membership->members);
}

/* Starts an epoch. If the single writer has lost its vote, the lowest voter takes over. */
static void note_new_voters(struct membership *membership)
{
    membership->epoch++;
    membership->settled = false;
    for (size_t i = 0; !membership_is_voter(membership, membership->writer); i++) {
        REQUIRE(i < membership->count);
        if (membership->members[i].learner) continue;
        membership->writer = membership->members[i].id;
        membership->writer_generation++;
    }
}

void membership_remove(struct membership *membership, uint32_t id)
{
    bool voted = membership_is_voter(membership, id);
    REQUIRE(!voted || membership_voter_count(membership) > 1);
    for (size_t at = position_of(membership, id); at + 1 < membership->count; at++)
        membership->members[at] = membership->members[at + 1];
    membership->count--;
    if (voted) note_new_voters(membership);
}

void membership_promote(struct membership *membership, uint32_t id)
{
    REQUIRE(!membership_is_voter(membership, id));
    REQUIRE(membership_voter_count(membership) < VOTERS_MAX);
    membership->members[position_of(membership, id)].learner = false;
    note_new_voters(membership);
}

bool membership_is_sound(const struct membership *membership)
{
    return membership_is_voter(membership, membership->writer) && membership->epoch <= EPOCH_MAX;
}

static bool have_same_voters(const struct membership *a, const struct membership *b)
{
    for (size_t i = 0; i < a->count; i++) {
        if (!a->members[i].learner && !membership_is_voter(b, a->members[i].id)) return false;
    }
    return membership_voter_count(a) == membership_voter_count(b);
}

bool membership_can_follow(const struct membership *earlier, const struct membership *later)
{
    if (later->index <= earlier->index || later->epoch < earlier->epoch ||
        later->feature_level < earlier->feature_level)
        return false;
    return later->epoch > earlier->epoch || have_same_voters(earlier, later);
}

Configuration *membership_to_message(const struct membership *membership, struct arena *arena)
{
    struct parts {
        Configuration message;
        struct membership copy;
        Member members[MEMBERS_MAX];
        Member *pointers[MEMBERS_MAX];
    } *parts = arena_allocate(arena, sizeof *parts);
    parts->copy = *membership;
    for (size_t i = 0; i < membership->count; i++) {
        Member *member = parts->pointers[i] = &parts->members[i];
        member__init(member);
        member->id = membership->members[i].id;
        member->address = parts->copy.members[i].address;
        member->store_id = membership->members[i].store_id;
        member->learner = membership->members[i].learner;
    }
    Configuration *message = &parts->message;
    configuration__init(message);
    message->index = membership->index;
    message->n_members = membership->count;
    message->members = parts->pointers;
    message->highest_id = membership->highest_id;
    message->epoch = membership->epoch;
    message->settled = membership->settled;
    message->writer = membership->writer;
    message->writer_generation = membership->writer_generation;
    message->n_sealed = message->n_purged = STORE_COUNT;
    message->sealed = parts->copy.sealed;
    message->purged = parts->copy.purged;
    message->feature_level = membership->feature_level;
    message->first_raised_at = membership->first_raised_at;
    return message;
}

bool membership_from_message(const Configuration *message, struct membership *membership)
{
    if (message == NULL || message->n_members > MEMBERS_MAX ||
        message->n_sealed < PACKED_STORES_MIN || message->n_purged < PACKED_STORES_MIN ||
        message->highest_id > REPLICA_ID_MAX || message->writer > REPLICA_ID_MAX)
        return false;
    *membership = (struct membership){
        .index = message->index,
        .highest_id = message->highest_id,
        .epoch = message->epoch,
        .settled = message->settled,
        .writer = message->writer,
        .writer_generation = message->writer_generation,
        .feature_level = message->feature_level,
        .first_raised_at = message->first_raised_at,
    };
    for (size_t store = 0; store < STORE_COUNT; store++) {
        if (store < message->n_sealed) membership->sealed[store] = message->sealed[store];
        if (store < message->n_purged) membership->purged[store] = message->purged[store];
    }
    for (size_t i = 0; i < message->n_members; i++) {
        const Member *given = message->members[i];
        if (given->id == 0 || given->id > REPLICA_ID_MAX || membership_find(membership, given->id))
            return false;
        struct member *member = membership_add(membership, given->id, given->address);
        member->store_id = given->store_id;
        member->learner = given->learner;
    }
    return membership_voter_count(membership) <= VOTERS_MAX;
}

void membership_pack(const struct membership *membership, struct buffer *out)
{
    struct arena arena = {0};
    message_pack(out, &membership_to_message(membership, &arena)->base);
    arena_free(&arena);
}

bool membership_unpack(struct bytes packed, struct membership *membership)
{
    struct arena arena = {0};
    bool ok = membership_from_message(message_unpack(&configuration__descriptor, packed, &arena),
                                      membership);
    arena_free(&arena);
    return ok;
}
