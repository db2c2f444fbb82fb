/* The history of the raft store. Storage implements it, beside the keyspace.
 *
 * Once revisions have begun, each put and erase of TABLE_RAFT is a change. The changes of one log
 * entry make one revision. A point in the past can be read as long as its revision is not below the
 * compaction revision. All of this is replicated state: it is in checkpoints, snapshots, backups
 * and hashes, none of which is taken while a revision is open. */
#pragma once

#include "proto/schema/key_range.h"

struct cell;

/* The state at `revision`, and then the first `changes` changes of the next. */
struct point {
    uint64_t revision, changes;
};

/* What a change adds to the size of the history, besides the record that it replaced. */
#define CHANGE_OVERHEAD 256

/* Each returns whether to go on, and must not change the keyspace. */
typedef bool cell_visitor(void *context, struct bytes key, const struct cell *cell);
/* `after` is the point that the change led to. */
typedef bool change_visitor(void *context, struct bytes key, struct point after);

/* Where `with_value` is false no value is read or checked. What comes out is valid until the next
 * change or compaction. */
struct revisions {
    uint64_t current;    /* 0 until they begin. */
    uint64_t open_count; /* Changes of the next revision so far. */
    uint64_t compacted;  /* The changes of this revision are kept, but not what they replaced. */
    bool was_compacted;  /* Even at revision 0. */
    uint64_t imported;   /* The revision that an import gave the store, or 0. It has no changes. */
    bool is_importing;   /* Puts and erases then make no changes, and keep their own revisions. */

    /* The store is at revision 1, which has no changes. The keys that it has count as made then. */
    void (*begin)(struct revisions *revisions);
    /* Makes the open changes, if any, the next revision. */
    void (*commit)(struct revisions *revisions);
    /* Takes no time: what it frees goes later, in slices. */
    void (*compact)(struct revisions *revisions, uint64_t revision);
    /* Moves a store that has never had a change to `revision`, compacted there. */
    void (*import)(struct revisions *revisions, uint64_t revision, bool is_finished);
    /* The lowest compaction revision that would leave a history of at most that size. */
    uint64_t (*oldest_within)(struct revisions *revisions, uint64_t size);

    bool (*get)(struct revisions *revisions, struct point at, struct bytes key, bool with_value,
                struct cell *cell);

    /* Visits the range's keys in order, or in reverse, from the one beyond `beyond` if that is not
     * empty. A key that is in the history but missing at that point comes with a NULL cell, or not
     * at all, so that the visitor can bound the work. */
    void (*scan)(struct revisions *revisions, struct point at, struct key_range range,
                 bool is_descending, struct bytes beyond, bool with_value, cell_visitor *visit,
                 void *context);

    /* Counts the range's keys without a scan. False if that would take more than `*work`, which it
     * lowers by what it took: see KEY_WORK. */
    bool (*count)(struct revisions *revisions, struct point at, struct key_range range,
                  size_t *work, uint64_t *count);

    /* Visits the changes that follow a point, through the current revision. The point may lie in
     * the revision just below the compaction revision. */
    void (*scan_changes)(struct revisions *revisions, struct point from, change_visitor *visit,
                         void *context);
    /* The change that led to `after`. A delete has only `deleted` and `mod_revision`. */
    void (*read_change)(struct revisions *revisions, struct point after, bool with_value,
                        struct cell *cell);
};

static inline struct point revisions_present(const struct revisions *revisions)
{
    return (struct point){revisions->current, revisions->open_count};
}

/* The changes of this revision and of all later ones are kept. */
static inline uint64_t revisions_first_watchable(const struct revisions *revisions)
{
    return max_u64(revisions->compacted, revisions->imported != 0 ? revisions->imported + 1 : 0);
}
