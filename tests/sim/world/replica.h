/* One machine and the kv-server process on it: what server/daemon does, with no system under it. */
#pragma once

#include "server/node/inspect.h"
#include "server/node/node.h"
#include "server/node/service.h"
#include "tests/sim/world/memory_database.h"

#define RATE_ONE 1000000

enum ending { ENDING_KILL, ENDING_POWER_LOSS };

struct replica {
    struct host host;
    struct world *world;
    uint32_t id;
    char address[sizeof "replica-4294967295:7400"];
    struct node_config config;
    struct memory_disk disk, spool;
    struct database database;

    /* Its own time was `local_us` at the global time `global_us`. */
    uint64_t rate, local_us, global_us;
    uint64_t wall_offset_us;

    struct node *node; /* NULL while it is down. */
    struct front *front;
    /* Inside the node, while there is one. */
    struct node_parts parts;
    struct core *core;
    struct raft *raft;
    struct registers *registers;
    const struct leases *leases;
    const struct wal *wal;
    const struct state *state;

    uint64_t life;   /* Events of an earlier one are void. */
    uint64_t ticker; /* Likewise for ticks. */
    bool is_paused, is_flush_due;
    uint64_t retires_by_us; /* 0 unless it is stopping. */
    struct error exit_message;

    struct worker_queue {
        struct replica *replica;
        struct job *first, *last;
        bool has_run, is_scheduled, hangs;
    } workers[WORKER_COUNT];
    uint64_t disk_delay_us;
};

/* A joiner knows the addresses of those that exist already. It is not started. */
struct replica *replica_create(struct world *world, uint32_t id, bool joins);
void replica_destroy(struct replica *replica);
void replica_name(uint32_t id, char *text, size_t size);

/* Each does nothing unless the replica is in a state that it applies to. */
void replica_start(struct replica *replica);
void replica_crash(struct replica *replica, enum ending ending);
void replica_terminate(struct replica *replica); /* SIGTERM */
void replica_pause(struct replica *replica, bool is_paused);
void replica_hang_worker(struct replica *replica, enum worker worker, bool hangs);

/* Its clock runs at `rate` / RATE_ONE of global time from now on. */
void replica_set_rate(struct replica *replica, uint64_t rate);

/* Ends a turn: call it after reaching into the node. */
void replica_flush(struct replica *replica);

static inline bool replica_is_serving(const struct replica *replica)
{
    return replica != NULL && replica->node != NULL && replica->parts.cores->are_running;
}
