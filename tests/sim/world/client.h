/* A client: the real retry logic on the simulated network, and a log of what it asked and heard. */
#pragma once

#include "client/core/client_core.h"
#include "tests/sim/world/network.h"

/* Keys are "k0" to "k5". The last is padded to a length that the first feature level refuses. */
#define KEYS_MAX 6
#define KEY_PREFIX "k"
#define TEXT_MAX 24

typedef unsigned key_mask;

/* A value. Whatever follows its first space is padding, and is left out. Empty means absent. */
struct text {
    char chars[TEXT_MAX];
};

/* One operation, over all its attempts. */
struct call {
    struct sim_client *client;
    Store store;
    Action action;
    Condition condition;
    Consistency consistency;
    bool return_previous;
    key_mask keys;
    struct text value, expected;
    size_t padding;
    uint64_t expected_version; /* The version that `expected` had. */
    int64_t delta;
    uint32_t quorum;
    uint64_t timeout_us;
    Request *request; /* For one that is given whole. It has no `keys` then. */

    /* Ranks in the global order of all invocations and responses. NEVER until it returns. */
    uint64_t invoked, returned;
    Outcome outcome;
    uint64_t invoked_us;
    uint64_t position, version, revision;
    int64_t number;
    struct text found[KEYS_MAX]; /* A list finds "?" for a key that is there. */
    const Reply *reply;          /* To a `request`. */
};

struct sim_client {
    struct world *world;
    unsigned party;
    struct client_core *core; /* NULL once it has gone. */
    party_set replicas;
    uint32_t endpoints[REPLICAS_MAX];
    struct socket *socket;
    uint32_t replica; /* The one that it dialled last. */
    uint64_t wake_at_us;
    bool is_closing;
    uint64_t slowed_at_us, slowdown; /* Its clock has run so many times too slowly since then. */
};

/* It takes a free party's number. */
struct sim_client *sim_client_create(struct world *world, party_set replicas, bool follows_leader);

/* Copies the first part of `spec`. The call lives as long as the world. */
struct call *sim_client_submit(struct sim_client *client, const struct call *spec);

/* The request lives as long as the world too. */
struct call *sim_client_request(struct sim_client *client, Request *request, uint64_t timeout_us);

/* Call it after reaching into the core. */
void sim_client_wake(struct sim_client *client);

/* Hands over its last events, and then goes. */
void sim_client_close(struct sim_client *client);
void sim_client_kill(struct sim_client *client);

static inline bool call_has_result(const struct call *call)
{
    return call->returned != NEVER && outcome_is_result(call->outcome);
}

static inline unsigned call_key(const struct call *call)
{
    return call->keys != 0 ? (unsigned)__builtin_ctz(call->keys) : 0;
}

static inline bool text_equal(const struct text *a, const struct text *b)
{
    return strcmp(a->chars, b->chars) == 0;
}

struct bytes key_name(unsigned key);
