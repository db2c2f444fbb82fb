#include "server/core/raft/log.h"

#include <stdlib.h>

#define BLOCK_SIZE (32 * KIB)

/* Entries come and go in order, so they share allocations. */
struct entry_block {
    size_t holders; /* Its entries, and the log while it is the open block. */
    size_t used, size;
    uint8_t bytes[];
};

static void release(struct entry_block *block)
{
    if (block == NULL) return;
    REQUIRE(block->holders > 0);
    if (--block->holders == 0) free(block);
}

static struct cached_entry *allocate_entry(struct raft_log *log, size_t data_size)
{
    size_t size = (sizeof(struct cached_entry) + data_size + 7) & ~(size_t)7;
    struct entry_block *block = log->open_block;
    if (block == NULL || block->size - block->used < size) {
        release(block);
        size_t block_size = size > BLOCK_SIZE / 8 ? size : BLOCK_SIZE;
        log->open_block = block = allocate(sizeof *block + block_size);
        *block = (struct entry_block){.holders = 1, .size = block_size};
    }
    struct cached_entry *entry = (void *)(block->bytes + block->used);
    block->used += size;
    block->holders++;
    entry->block = block;
    return entry;
}

static const struct term_run *run_of(const struct raft_log *log, uint64_t index)
{
    REQUIRE(index > log->base && index <= log->last);
    REQUIRE(log->run_count > 0 && log->runs[0].first <= index);
    size_t at = log->run_count - 1;
    while (log->runs[at].first > index) at--;
    return &log->runs[at];
}

uint64_t raft_log_term(const struct raft_log *log, uint64_t index)
{
    return index == log->base ? log->base_term : run_of(log, index)->term;
}

uint32_t log_entry_digest(const struct log_entry *entry)
{
    return (uint32_t)bytes_hash(entry->data, (uint32_t)entry->kind) | 1;
}

uint32_t raft_log_digest(const struct raft_log *log, uint64_t index)
{
    REQUIRE(index >= log->base && index <= log->last);
    return index == log->base ? log->base_digest : log->digests[index - log->base - 1];
}

uint64_t raft_log_before_term(const struct raft_log *log, uint64_t index)
{
    return index == log->base ? index : max_u64(log->base, run_of(log, index)->first - 1);
}

struct cached_entry *raft_log_get(const struct raft_log *log, uint64_t index)
{
    REQUIRE(index > log->cached && index <= log->last);
    return log->ring[index & (log->ring_capacity - 1)];
}

static uint64_t size_through(const struct raft_log *log, uint64_t index)
{
    return index == log->cached ? log->evicted_size : raft_log_get(log, index)->size_through;
}

uint64_t raft_log_size_after(const struct raft_log *log, uint64_t index)
{
    return size_through(log, log->last) - size_through(log, index);
}

static void grow_ring(struct raft_log *log)
{
    size_t capacity = max_u64(64, 2 * log->ring_capacity);
    struct cached_entry **ring = allocate_zeroed(capacity, sizeof(struct cached_entry *));
    for (uint64_t index = log->cached + 1; index <= log->last; index++)
        ring[index & (capacity - 1)] = raft_log_get(log, index);
    free(log->ring);
    log->ring = ring;
    log->ring_capacity = capacity;
}

struct cached_entry *raft_log_append(struct raft_log *log, const struct log_entry *entry)
{
    REQUIRE(log->last - log->cached <= log->ring_capacity);
    if (log->last - log->cached == log->ring_capacity) grow_ring(log);
    struct cached_entry *copy = allocate_entry(log, entry->data.size);
    bytes_copy_to(copy->data, entry->data);
    copy->entry = (struct log_entry){entry->term, entry->kind, {copy->data, entry->data.size}};
    copy->batch = 0;
    copy->size_through = size_through(log, log->last) + sizeof *copy + entry->data.size;
    log->ring[++log->last & (log->ring_capacity - 1)] = copy;
    log->digests = array_reserve(log->digests, &log->digest_capacity, log->last - log->base,
                                 sizeof *log->digests);
    log->digests[log->last - log->base - 1] = log_entry_digest(entry);

    if (log->run_count == 0 || log->runs[log->run_count - 1].term != entry->term) {
        log->runs =
            array_reserve(log->runs, &log->run_capacity, log->run_count + 1, sizeof *log->runs);
        log->runs[log->run_count++] =
            (struct term_run){log->last, entry->term, raft_log_digest(log, log->last)};
    }
    return copy;
}

void raft_log_truncate(struct raft_log *log, uint64_t new_last)
{
    REQUIRE(new_last >= log->base && new_last <= log->last);
    for (; log->last > max_u64(new_last, log->cached); log->last--)
        release(raft_log_get(log, log->last)->block);
    log->last = new_last;
    log->cached = min_u64(log->cached, new_last);
    while (log->run_count > 0 && log->runs[log->run_count - 1].first > new_last) log->run_count--;
}

void raft_log_evict(struct raft_log *log, uint64_t through, size_t size_kept)
{
    if (through <= log->cached) return;
    uint64_t total = size_through(log, through);
    while (total - log->evicted_size > size_kept) {
        struct cached_entry *oldest = raft_log_get(log, log->cached + 1);
        log->evicted_size = oldest->size_through;
        log->cached++;
        release(oldest->block);
    }
}

void raft_log_compact(struct raft_log *log, uint64_t index)
{
    if (index <= log->base) return;
    raft_log_evict(log, index, 0);
    const struct term_run *kept = run_of(log, index);
    REQUIRE(index <= log->cached);
    log->base_digest = raft_log_digest(log, index);
    memmove(log->digests, log->digests + (index - log->base),
            (log->last - index) * sizeof *log->digests);
    log->base = index;
    log->base_term = kept->term;
    kept -= min_u64((size_t)(kept - log->runs), PAST_TERM_RUNS_MAX);
    log->run_count -= (size_t)(kept - log->runs);
    memmove(log->runs, kept, log->run_count * sizeof *kept);
}

void raft_log_reset(struct raft_log *log, uint64_t index, uint64_t term)
{
    raft_log_free(log);
    *log = (struct raft_log){.base = index, .cached = index, .last = index, .base_term = term};
}

void raft_log_free(struct raft_log *log)
{
    raft_log_truncate(log, log->cached);
    release(log->open_block);
    free(log->ring);
    free(log->runs);
    free(log->digests);
    *log = (struct raft_log){0};
}
