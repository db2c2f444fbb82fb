/* A cluster of bare cores for tests to script. Nothing moves unless the test says so: time passes
 * in `wait_ms`, and messages and syncs complete in `stabilize`. Replicas are numbered from 1. */
#pragma once

#include "server/core/machine/raft_store.h"
#include "server/core/registers/registers.h"

#include <criterion/criterion.h>

#define SCRIPT_REPLICAS_MAX 7
#define SCRIPT_TICK_MS 10

struct answer {
    bool has_come;
    Outcome outcome;
    uint64_t version, position;
    int64_t number;
    char value[64];
    const Reply *reply; /* The whole of it. */

    struct streamed {
        const Reply *reply;
        struct streamed *next;
    } * stream; /* A watch's replies, but for the last. */
};

/* Returns whether to drop it. One of the two messages is NULL. The other is a copy that lasts for
 * the whole test, so a filter may keep it for `deliver`. */
typedef bool message_filter(uint32_t from, uint32_t to, const RaftMessage *raft,
                            const RegisterMessage *registers);

/* Change before `start_cluster`. */
extern struct core_settings script_settings;

void script_set_up(void);
void script_tear_down(void);
#define SCRIPTED(suite)                                                                            \
    TestSuite(suite, .init = script_set_up, .fini = script_tear_down, .timeout = 60)

void start_cluster(uint32_t count);
/* Starts a replica that `via` has applied the addition of. */
void start_joiner(uint32_t id, uint32_t via);

struct raft *raft_of(uint32_t id);
struct raft_store *raft_store_of(uint32_t id);
struct core *core_of(uint32_t id);
struct registers *registers_of(uint32_t id);
bool leads(uint32_t id);
uint64_t term_of(uint32_t id);

/* The terms of its log's entries, such as "1 1 2". */
const char *log_of(uint32_t id);

/* Whether its keyspace has a cell for the key, be it a tombstone. */
bool has_cell(uint32_t id, Store store, const char *key);

void stabilize(void);
void wait_ms(uint64_t duration_ms);
void pass_time(uint64_t duration_ms); /* With no tick. */

/* Lets the leases run out unnoticed, and has only this replica's election timer fire. */
void time_out(uint32_t id);
/* Times it out until it leads. */
void elect(uint32_t id);

/* Groups such as "1 2|3 4 5". Links between groups break; a replica left out is alone. */
void partition(const char *groups);
void heal(void);
void drop_messages(message_filter *filter);     /* NULL drops none. */
void drop_register_messages(RegisterKind kind); /* In place of a filter. */
void block_clients(bool is_blocked);            /* As if they read no replies. */
void hold_syncs(uint32_t id, bool held);

/* Hands over a message now, past the filter and whatever the links. One of the two is NULL. */
void deliver(uint32_t from, uint32_t to, const RaftMessage *raft, const RegisterMessage *registers);

/* Runs the node's last step of InstallSnapshot. The keyspace stays, and `restart` is ruled out. */
void finish_snapshot(uint32_t id, uint64_t index, uint64_t term, const struct membership *members);

/* It comes back at once, with only what was synced. */
void restart(uint32_t id);

/* The answer is filled in when it comes. These all stabilize. */
const struct answer *submit(uint32_t id, Request request);
const struct answer *put(uint32_t id, Store store, const char *key, const char *value);
const struct answer *get(uint32_t id, Store store, const char *key);

/* It runs beside whatever stabilizes next. */
const struct answer *submit_without_waiting(uint32_t id, Request request);

/* With a fresh sequence number. */
Request request_for(Store store, Action action, const char *key);

/* The value, or the outcome's name, or "pending". */
const char *result_of(const struct answer *answer);

#define assert_result(answer, expected)                                                            \
    do {                                                                                           \
        const char *actual = result_of(answer);                                                    \
        cr_assert_str_eq(actual, expected, "got '%s', not '%s'", actual, expected);                \
    } while (0)
#define assert_log(id, expected)                                                                   \
    cr_assert_str_eq(log_of(id), expected, "the log is '%s', not '%s'", log_of(id), expected)
