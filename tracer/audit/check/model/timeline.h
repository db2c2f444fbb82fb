/* What the model of Raft's keyspace keeps besides the keys: the revision, the changes, the
 * compactions and the leases. */
#pragma once

#include "proto/support/id_map.h"
#include "tracer/audit/check/model/changes.h"
#include "tracer/audit/check/model/key_counts.h"
#include "tracer/record/detail.h"

#define COMPACTIONS_MAX 4096
#define LEASE_IMAGES_MAX 32768

/* In mid-life a time to live or a renewal that is not known is 0. */
struct lease_state {
    struct trace_lease lease;
    bool is_present : 1;
};

struct lease {
    struct trace_lease state;
    uint32_t key_count, listed_count;
    struct buffer keys; /* Sized texts. Some may have left it, and some are there twice. */
};

/* The state that a lease had before a position. */
struct lease_image {
    struct lease_state before;
    uint64_t position;
};

struct compaction {
    uint64_t revision, position;
    bool is_learnt : 1; /* A result at that position showed it. It took place earlier. */
    bool is_import : 1; /* The changes of `revision` itself are missing too. */
};

/* The part of a timeline that holds no pointer. */
struct timeline_progress {
    uint64_t revision;                       /* 0 until the cluster reaches feature level 1. */
    uint64_t base_revision, base_position;   /* Where its knowledge of revisions begins. */
    uint64_t blind_revision, blind_position; /* The latest deletes of keys that are not known. */
    int64_t blind_revokes;                   /* How many of those came from the end of a lease. */
    uint64_t compaction_count, lease_image_count; /* Ever added to their rings. */
    /* The positions of an import's first and last parts, or 0, and the revision that it gave. */
    uint64_t import_began, import_finished, import_revision;
    bool is_mid_life : 1, lacks_revision : 1;
};

/* All zeroes is that of a new store, and keeps every change. */
struct timeline {
    struct timeline_progress at;
    struct changes changes;
    struct id_map leases;
    struct compaction *compactions;
    struct lease_image *lease_images;
    struct key_counts counts; /* Only while every key is known. It is not saved. */

    /* Of the operation in hand. */
    struct arena arena;
    struct buffer cursor;
};

/* Nothing is known until a result shows it. Call it whenever the keys are forgotten. */
void timeline_forget(struct timeline *timeline);
void timeline_free(struct timeline *timeline);

/* The latest compaction at or before the position. NULL if none is known. */
const struct compaction *timeline_compaction_at(const struct timeline *timeline, uint64_t position);

/* Adds a lease that is not there. */
struct lease *timeline_add_lease(struct timeline *timeline, struct trace_lease state);
