/* The replica's current state, as the cores read and change it. Storage implements it. */
#pragma once

#include "proto/schema/limits.h"
#include "proto/schema/operation.pb-c.h"
#include "server/core/revisions.h"

/* The numbers are stored, in backups and snapshots. A new table takes the next one, and the
 * compiler then names each switch that has to decide about it. */
enum table_id {
    TABLE_RAFT = 0,
    TABLE_ABD = 1,
    TABLE_ABD_SINGLE = 2,
    TABLE_QUORUM = 3,
    TABLE_SESSIONS = 4,
    TABLE_LEASES = 5, /* Its keys may be LEASE_KEY_PREFIX_SIZE longer than others. */
    TABLE_COUNT
};

#define LEASE_KEY_PREFIX_SIZE 9

/* The cores pass a store where a table is asked for. */
_Static_assert((int)STORE__RAFT == TABLE_RAFT && (int)STORE__ABD == TABLE_ABD &&
                   (int)STORE__ABD_SINGLE == TABLE_ABD_SINGLE && (int)STORE__QUORUM == TABLE_QUORUM,
               "a store and its table have the same number");
_Static_assert(STORE_COUNT == 4, "a fifth store has the sessions' number: map stores to tables");

/* A register's version is a counter and the id of the replica that chose it. */
#define VERSION_IDS (REPLICA_ID_MAX + 1)

/* In abd-single, the counter's high bits tell which writer's reign it is from. */
#define WRITER_COUNTER_BITS 40

static inline uint64_t version_counter(uint64_t version)
{
    return version / VERSION_IDS;
}

struct cell {
    uint64_t version;
    bool deleted; /* A register's tombstone. */
    struct bytes value;
    uint64_t batch; /* For a register: durable once this batch is. */

    /* In TABLE_RAFT, once revisions have begun. A put gives the open revision as `mod_revision`. */
    uint64_t create_revision, mod_revision, change_count;
    int64_t lease;
};

#define PREFETCH_KEYS_MAX 32

/* Values that come out are valid until the next change. Those that go in are copied. A table is an
 * `enum table_id`, and a key that goes in has 1 to KEY_SIZE_MAX bytes. */
struct keyspace {
    bool (*get)(struct keyspace *keyspace, unsigned table, struct bytes key, struct cell *cell);
    void (*put)(struct keyspace *keyspace, unsigned table, struct bytes key,
                const struct cell *cell);
    void (*erase)(struct keyspace *keyspace, unsigned table, struct bytes key);
    /* Visits, in order, the keys that sort after `after`. */
    void (*scan)(struct keyspace *keyspace, unsigned table, struct bytes after, cell_visitor *visit,
                 void *context);
    /* As `get` and `scan`, but the cell's value is left out, and no value is read or checked.
     * `scan_keys` may leave out its revisions and its lease too. */
    bool (*get_key)(struct keyspace *keyspace, unsigned table, struct bytes key, struct cell *cell);
    void (*scan_keys)(struct keyspace *keyspace, unsigned table, struct bytes after,
                      cell_visitor *visit, void *context);
    /* A hint that these keys come next. Their cache misses then overlap. Without it a get took a
     * replica at least half as much CPU time again, among 100,000 keys and among a million
     * (kv-bench, 64 and 512 in flight, alternating runs). */
    void (*prefetch)(struct keyspace *keyspace, unsigned table, const struct bytes *keys,
                     size_t count);

    struct revisions *revisions;
};

/* Gathers keys for `prefetch`. They are borrowed until `prefetch_flush`. */
struct prefetch {
    struct keyspace *keyspace;
    unsigned table;
    size_t count;
    struct bytes keys[PREFETCH_KEYS_MAX];
};

static inline void prefetch_init(struct prefetch *prefetch, struct keyspace *keyspace)
{
    prefetch->keyspace = keyspace;
    prefetch->table = 0;
    prefetch->count = 0;
}

static inline void prefetch_flush(struct prefetch *prefetch)
{
    struct keyspace *keyspace = prefetch->keyspace;
    if (prefetch->count > 0)
        keyspace->prefetch(keyspace, prefetch->table, prefetch->keys, prefetch->count);
    prefetch->count = 0;
}

/* Takes any table and key, since it is only a hint. */
static inline void prefetch_add(struct prefetch *prefetch, unsigned table, struct bytes key)
{
    if (table >= TABLE_COUNT || key.size == 0) return;
    if (table != prefetch->table || prefetch->count == PREFETCH_KEYS_MAX) prefetch_flush(prefetch);
    prefetch->table = table;
    prefetch->keys[prefetch->count++] = key;
}

/* A key held by value. */
struct key {
    size_t size;
    uint8_t data[KEY_SIZE_MAX];
};

static inline struct bytes key_bytes(const struct key *key)
{
    return bytes_of(key->data, key->size);
}

static inline void key_set(struct key *key, struct bytes bytes)
{
    REQUIRE(bytes.size <= KEY_SIZE_MAX);
    key->size = bytes.size;
    bytes_copy_to(key->data, bytes);
}
