/* Raft's log in memory: the terms and digests of all retained entries, and the contents of the
 * newest. So the consistency check of AppendEntries never has to read the disk. Terms change
 * seldom, and are kept as runs.
 *
 *     base          cached          last
 *       | on disk only | also in memory |
 */
#pragma once

#include "server/core/core.h"

/* Runs that are remembered after their entries have gone: see history.c. */
#define PAST_TERM_RUNS_MAX 64

struct cached_entry {
    struct log_entry entry;
    struct entry_block *block;
    uint64_t batch;
    uint64_t size_through; /* A running total, for the size of any stretch. */
    uint8_t data[];
};

/* All zeroes is the empty log. */
struct raft_log {
    uint64_t base;   /* The last index that is gone. Its term is still known. */
    uint64_t cached; /* The last index that is not in memory. */
    uint64_t last;
    uint64_t base_term;

    struct term_run {
        uint64_t first, term;
        uint32_t first_digest;
    } * runs;
    size_t run_count, run_capacity;

    uint32_t *digests; /* Of base + 1 to last. */
    size_t digest_capacity;
    uint32_t base_digest;

    struct cached_entry **ring; /* Indexed modulo its capacity, a power of two. */
    size_t ring_capacity;
    uint64_t evicted_size;
    struct entry_block *open_block;
};

/* For base <= index <= last. */
uint64_t raft_log_term(const struct raft_log *log, uint64_t index);

/* Never 0. It is sent to other replicas, so it never changes. */
uint32_t log_entry_digest(const struct log_entry *entry);

/* For base <= index <= last. 0 for a base whose entry this process has not seen. */
uint32_t raft_log_digest(const struct raft_log *log, uint64_t index);

/* The last retained index before the entries that share the term of `index`. */
uint64_t raft_log_before_term(const struct raft_log *log, uint64_t index);

/* For cached < index <= last. */
struct cached_entry *raft_log_get(const struct raft_log *log, uint64_t index);

/* The memory that the entries after `index` take. For cached <= index <= last. */
uint64_t raft_log_size_after(const struct raft_log *log, uint64_t index);

struct cached_entry *raft_log_append(struct raft_log *log, const struct log_entry *entry);
void raft_log_truncate(struct raft_log *log, uint64_t new_last);

/* Frees the oldest entries, none past `through`, until at most `size_kept` remains up to there. */
void raft_log_evict(struct raft_log *log, uint64_t through, size_t size_kept);

/* The disk no longer holds the entries through `index`. */
void raft_log_compact(struct raft_log *log, uint64_t index);

/* Empties the log, so that it goes on after (index, term). */
void raft_log_reset(struct raft_log *log, uint64_t index, uint64_t term);
void raft_log_free(struct raft_log *log);
