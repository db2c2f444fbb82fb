/* The world as Raft and the register protocols see it: no sockets, disk or clock.
 *
 * Whoever drives the cores (the node, or a test) keeps the inputs in `struct core` current and
 * carries out the effects in `struct core_port`. No effect calls back into a core.
 *
 * Durability is counted in batches. Each save returns the number of the batch that will hold it,
 * and batches are synced in order. A message names the batch that it depends on, and the driver
 * holds it back until that batch is synced. */
#pragma once

#include "proto/schema/client.pb-c.h"
#include "proto/schema/operation.h"
#include "proto/support/random.h"
#include "server/core/durable.h"
#include "server/core/keyspace.h"
#include "server/core/settings.h"
#include "server/core/stats.h"

#define ORIGIN_UPKEEP UINT64_MAX

/* Who asked. Any other `origin` means something to the driver only. */
struct caller {
    uint64_t origin;
    uint64_t client;
    uint64_t sequence;
    bool reads_only;
    bool is_streaming; /* A watch that has had its first reply. */
    Store store;       /* These two are for the driver's metrics. */
    uint64_t began_us;
};

/* Every pointer is borrowed for the call. */
struct core_port {
    void (*send_raft)(void *driver, uint32_t to, const RaftMessage *message, uint64_t after_batch);
    void (*send_register)(void *driver, uint32_t to, const RegisterMessage *message,
                          uint64_t after_batch);
    void (*reply)(void *driver, const struct caller *caller, Reply *reply);

    /* Whether the client has so much to read that a watch should wait. */
    bool (*is_backlogged)(void *driver, uint64_t origin);

    /* The operation has its place in the order: see `struct trace_effect`. */
    void (*took_effect)(void *driver, const struct caller *caller, Store store,
                        const Reply *result);

    /* The leader is about to propose a request of its own. Its reply has ORIGIN_UPKEEP. */
    void (*invoked)(void *driver, const Request *request);

    uint64_t (*save_hard_state)(void *driver);
    /* Replaces the log from `index` on. */
    uint64_t (*save_entry)(void *driver, uint64_t index, const struct log_entry *entry);
    uint64_t (*save_register)(void *driver, Store store, struct bytes key, const struct cell *cell);

    /* Asks for entries that have left memory. They come back through `raft_entries_loaded`. */
    void (*load_entries)(void *driver, uint64_t first, uint64_t last);
};

/* The room on a replica's disk, in bytes. All zeroes is a disk that is not measured. */
struct space_report {
    SpaceLevel level;
    uint64_t outlook; /* What writes may add, once the disk work that is due has been done. */
};

static inline bool space_is_full(struct space_report report)
{
    return report.level >= SPACE_LEVEL__AT_RESERVE;
}

struct core_space {
    struct space_report own;
    struct space_report quorum; /* The best that a majority in reach can offer. */
    uint64_t room;              /* What clients' writes may add now. */
    uint64_t replica_room;      /* More: a write that another replica admitted must fit here too. */
};

/* A write takes space in the log and in the state. */
static inline uint64_t space_needed(uint64_t size)
{
    return 2 * size;
}

/* How the link to a peer is doing, and the peer's disk. All zeroes is a quick link to a sound peer.
 * It serves timeouts and pacing only: nothing that is committed, read or leased rests on it. */
struct peer_health {
    uint64_t patience_ms; /* A message younger than this, or its answer, may be on its way still. */
    bool is_behind;       /* A round trip is taking longer than it should. */
    bool is_in_transit;   /* It is behind, and bytes are moving. */
    uint64_t disk_strain; /* The highest of late. */
    bool is_congested;    /* It would drop what it is sent. */
    struct space_report space;
};

/* Disk strain is how long disk work has made no progress, in percent of the limit for that work. */
#define DISK_STRAIN_HUNG 100

/* When a request must be answered. See `core_deadline`. */
struct deadline {
    uint64_t at_ms;
    uint64_t transit_ms; /* The core's when it was set, or DEADLINE_FIXED. */
};
#define DEADLINE_FIXED UINT64_MAX

struct core {
    uint32_t self;
    struct core_settings settings;
    const struct core_port *port;
    void *driver;
    struct keyspace *keyspace;

    /* Inputs. */
    uint64_t now_ms;  /* Monotonic. */
    uint64_t wall_us; /* Only the quorum store's timestamps use it. */
    uint64_t synced_batch;
    bool linked[REPLICA_ID_MAX + 1];
    uint64_t transit_ms;    /* For how long, in all, some link has been in transit. */
    uint64_t proposed_size; /* Of the entries that it leads with and has not applied. */
    bool congested;         /* Storage is behind: take on no more writes. */
    bool full;              /* Over the size limit: only reads and deletes. */
    uint64_t disk_strain;   /* At present. */
    struct core_space space;
    struct random random;
    uint64_t last_id; /* Starts above every id of an earlier incarnation. */

    struct hard_state hard_state;
    size_t pending_count, pending_size; /* Operations that this replica coordinates. */
    uint64_t stats[STAT_COUNT];

    /* Inputs too. */
    struct peer_health health[REPLICA_ID_MAX + 1];
    uint32_t announced_level[REPLICA_ID_MAX + 1]; /* The feature level in its last handshake. */
};

/* Counts an operation, and the bytes that it holds, against the limits of `core_admit`. */
static inline void core_add_pending(struct core *core, size_t size)
{
    core->pending_count++;
    core->pending_size += size;
}

static inline void core_remove_pending(struct core *core, size_t size)
{
    REQUIRE(core->pending_count > 0 && core->pending_size >= size);
    core->pending_count--;
    core->pending_size -= size;
}

/* Whether `id` could be another replica's. Only such an id may index `linked`. */
static inline bool core_is_peer_id(const struct core *core, uint32_t id)
{
    return id != 0 && id <= REPLICA_ID_MAX && id != core->self;
}

static inline uint64_t core_new_id(struct core *core)
{
    return ++core->last_id;
}

/* Ends an operation without a result. */
void core_decline(struct core *core, const struct caller *caller, Outcome outcome, const char *why);

/* Refuses the request as busy. */
void core_shed(struct core *core, const struct caller *caller);

/* Sends the client to another replica, because this one's disk is full. */
void core_decline_for_own_disk(struct core *core, const struct caller *caller);

/* Declines the request, and returns false, if there is no room for it. */
bool core_admit(struct core *core, const struct caller *caller, const Request *request);

/* Whether it may make the stores grow. Takes any action. */
bool request_needs_space(const Request *request);

/* Whether the disk can take so many bytes of a write that has been admitted somewhere. */
static inline bool core_can_store(const struct core *core, size_t size)
{
    return core->space.own.level == SPACE_LEVEL__UNMEASURED || size == 0 ||
           space_needed(size) <= core->space.replica_room;
}

/* A timeout that the client gives is kept to. The default, for 0, does not count the time in which
 * a link is in transit, up to the longest timeout that a client may give. */
struct deadline core_deadline(const struct core *core, uint64_t timeout_ms);

static inline bool core_deadline_has_passed(const struct core *core, struct deadline deadline)
{
    if (core->now_ms < deadline.at_ms) return false;
    if (deadline.transit_ms == DEADLINE_FIXED) return true;
    uint64_t extension_max_ms = core->settings.election_timeout_ms *
                                (REQUEST_TIMEOUT_MAX_ELECTIONS - REQUEST_TIMEOUT_DEFAULT_ELECTIONS);
    return core->now_ms - deadline.at_ms >=
           min_u64(core->transit_ms - deadline.transit_ms, extension_max_ms);
}

/* Whether the answer to a message has taken `timeout_ms`, and a slow link does not explain it. */
static inline bool core_is_overdue(const struct core *core, uint32_t peer, uint64_t sent_ms,
                                   uint64_t timeout_ms)
{
    return core->now_ms - sent_ms >= max_u64(timeout_ms, core->health[peer].patience_ms);
}

/* Whether a second copy of so many bytes is worth some trouble to avoid. */
static inline bool core_is_large(const struct core *core, size_t size)
{
    return size > core->settings.message_size_max / 16;
}

static inline bool core_is_short_of_room(const struct core *core)
{
    return core->full || space_is_full(core->space.own) || space_is_full(core->space.quorum);
}

static inline bool core_disk_hangs(const struct core *core)
{
    return core->disk_strain > DISK_STRAIN_HUNG;
}
