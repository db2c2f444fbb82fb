/* Leases against global time. One lasts for its time to live from when an acknowledged grant or
 * renewal was asked for, as the fastest clock in the run counts it, and goes in the end. */
#pragma once

#include "proto/support/error.h"

/* No client touches a key with this prefix again, so only its time to live can end it. */
#define WRITE_ONCE_PREFIX "t"

/* Leases with this time to live, in election timeouts, are not expected to expire. */
#define LASTING_TTL_ELECTIONS 1000

struct call;
struct replica;
struct world;

/* All zeroes is the start of a run. */
struct expiries {
    struct promise {
        int64_t lease;
        uint64_t position, asked_us, ttl_ms;
    } * promises;
    size_t count, capacity;
};

void expiries_note_promise(struct world *world, int64_t lease, uint64_t position, uint64_t asked_us,
                           uint64_t ttl_ms);
/* Notes the promises in its reply. */
void expiries_note_call(struct world *world, const struct call *call);

/* Fails the world if the replica lacks a lease that should be there still. */
void expiries_check(struct world *world, const struct replica *replica);

/* Whether only lasting leases and those that a client keeps are left. */
bool expiries_are_complete(struct world *world, struct error *why);
