/* Client sessions, which make a retried write apply once (6.3 of the Raft dissertation). For each
 * client the table keeps the results that it may still ask for.
 *
 * The table is part of the replicated state. When it is full, the session that wrote longest ago
 * expires. No clock takes part, so every replica drops the same one.
 *
 * Unlike in the dissertation, a client does not register. Each write carries the commit index that
 * its client saw before the first attempt, its floor. If no session that wrote after the floor has
 * expired, a write that the table does not know has never run. */
#pragma once

#include "proto/support/id_map.h"
#include "proto/support/list.h"
#include "server/core/core.h"

struct sessions {
    struct core *core;
    struct id_map by_client;
    struct list by_age;
    size_t result_count;
    uint64_t expired_through; /* The last write of any expired session. */
    uint64_t saved_through;   /* Sessions that wrote later differ from the keyspace's copy. */
};

enum session_verdict {
    SESSION_NEW,
    SESSION_REPEATED, /* `result` is the first one. */
    SESSION_SETTLED,  /* The client has finished with it. */
    SESSION_EARLY,    /* The write that it follows has not run. */
    SESSION_EXPIRED,  /* It may have run, and been forgotten. */
};

/* Reads the table from the keyspace, whose state is that of log index `applied`. */
void sessions_load(struct sessions *sessions, struct core *core, uint64_t applied);

/* Writes what has changed to the keyspace. */
void sessions_save(struct sessions *sessions, uint64_t applied);
void sessions_free(struct sessions *sessions);

enum session_verdict sessions_check(const struct sessions *sessions, const Request *request,
                                    Reply *result);
/* For a write that has just run, at a later index than any before it. */
void sessions_record(struct sessions *sessions, const Request *request, const Reply *result);
