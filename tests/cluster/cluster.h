/* A cluster of real daemons on loopback, in the test's private directory. Replica N keeps its data
 * in dataN and its log in replicaN.log, and the collector its traces in traces.
 *
 * A test that passes ends with `cluster_audit` or `cluster_finish`. One that does not get there
 * prints the logs and leaves its files. */
#pragma once

#include "client/include/lightcone.h"
#include "proto/schema/limits.h"
#include "tests/cluster/port.h"
#include "tests/cluster/process.h"

#define CLUSTER_SUITE(name)                                                                        \
    TestSuite(name, .init = cluster_set_up, .fini = cluster_tear_down, .timeout = 300)

#define REPLICAS_MAX 12
#define EVERY_REPLICA 0
#define PATIENCE_TEXT "40s"

struct cluster {
    int size; /* The highest id so far. */
    struct daemon {
        pid_t pid; /* 0 while it is down. */
        int port;
        const char *address, *log;
        bool joins, retired;
    } collector, replicas[REPLICAS_MAX + 1]; /* By id. */
    const char *members, *endpoints;
    const char *flags[WORDS_MAX];
    bool finished;
};

extern struct cluster cluster;
extern const char *const stores[STORE_COUNT];

void cluster_set_up(void);
void cluster_tear_down(void);

/* More flags for each replica that starts from now on. */
void cluster_set_flags(const char *const *flags);

/* Chooses the addresses, and starts nothing. */
void cluster_plan(int size, const char *host);

/* An address for one more replica, which will start with --join. Returns its id. */
int cluster_plan_joiner(void);

/* Starts whatever is down and not retired, and returns the leader once every replica follows it. */
int cluster_start_all(void);

/* Both of the above, on 127.0.0.1. */
int cluster_start(int size);

/* Waits until the replicas that run agree on a leader among themselves. */
int cluster_await_leader(void);

static inline int replica_after(int id)
{
    return id % cluster.size + 1;
}

void replica_start(int id);
void collector_start(void);
void collector_start_with(const char *const *flags);
void daemon_kill(struct daemon *daemon);
void daemon_stop(struct daemon *daemon); /* With SIGTERM, and it must exit 0. */
int daemon_wait(struct daemon *daemon);  /* For one that ends by itself. */
void daemon_signal(const struct daemon *daemon, int number);
const char *daemon_log(const struct daemon *daemon);

/* kv-cli, through one replica or EVERY_REPLICA. */
#define cli(id, ...) cli_with_input(id, (struct bytes){0}, WORDS(__VA_ARGS__))
struct output cli_with_input(int id, struct bytes input, const char *const *words);

/* A member of `kv-cli status --json`. */
const char *status_of(int id, const char *name);

/* Closed by `cluster_finish` if the test has not. */
struct lightcone *client_open(int id);
void clients_close(void);

void cluster_stop(void);

/* Stops every daemon cleanly, and ends the test. */
void cluster_finish(void);

/* Starts whatever is down, so that every spool is collected, stops it all, and requires R3 of at
 * least that many operations. Returns the verdict as JSON. */
const char *cluster_audit(uint64_t operations_min);
struct output audit_of(const char *path);

/* Runs a kv-server that must give up with an error, and not by a signal. */
struct output server_fails(const char *const *words);
