/* The replicated state machine: what each operation of the raft store does to its keyspace.
 *
 * Every replica runs the same requests in the same order, and must end up the same. So a result
 * depends only on the request, its log index and the state, never on a clock or a setting. The
 * one exception is the time that a lease has left, which is only reported. A key's version is the
 * index of the entry that last wrote it.
 *
 *   Single keys and lists   machine.c             Transactions   transaction.c, compare.c
 *   Leases                  lease_operations.c    Ranges         range.c, range_order.c
 *   Imports                 import.c */
#pragma once

#include "server/core/machine/leases.h"

struct machine {
    struct keyspace *keyspace;
    struct leases leases;
};

/* One run of one valid request. Work on many keys is done in slices. Nothing else may change the
 * state between the slices of a write. A read stays at the point in the history where it began. */
struct execution {
    struct machine *machine;
    const Request *request;
    struct arena *arena;
    Reply *reply;    /* It borrows from `arena`, and if there is one slice from the keyspace. */
    bool skips_keys; /* Nobody waits for the reply, so the results of steps get no keys. */

    /* The request has run before, and `reply` has what its session kept. The rest is worked out
     * from the history, and nothing changes. */
    bool is_repeat;

    size_t work, work_max; /* In this slice: see KEY_WORK. */
    struct transaction *transaction;
};

/* Does one slice, and returns whether the reply is ready. The caller has set its position. */
bool execution_continue(struct execution *run, size_t work_max);

/* Whether a compaction has taken what an unfinished read still needs. */
bool execution_is_overtaken(const struct execution *run);

/* For one that will not be finished. */
void execution_abandon(struct execution *run);

/* All in one slice. Returns the work that it took. */
size_t machine_execute(struct machine *machine, const Request *request, uint64_t position,
                       struct arena *arena, Reply *reply);
