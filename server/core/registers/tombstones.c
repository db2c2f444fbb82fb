/* A delete is a write of a tombstone, or a replica that missed it would bring the value back.
 *
 * This file finds the tombstones that are old enough for epochs.c to purge. It also erases those
 * that an epoch has purged, a page of keys at each tick. They read as missing already, so that only
 * frees their space. */
#include "server/core/registers/internal.h"

#define SCAN_PAGE_MAX 256

void tombstones_begin_epoch(struct registers *registers)
{
    registers->tombstones.store = next_register_store(STORE__RAFT);
    registers->tombstones.scanned_through.size = 0;
}

struct page_scan {
    struct registers *registers;
    struct bytes dead[SCAN_PAGE_MAX];
    size_t dead_count, visited;
};

static bool inspect_cell(void *context, struct bytes key, const struct cell *cell)
{
    struct page_scan *scan = context;
    struct registers *registers = scan->registers;
    struct tombstones *tombstones = &registers->tombstones;
    REQUIRE(scan->dead_count <= scan->visited && scan->visited < SCAN_PAGE_MAX);
    uint64_t *newest = &tombstones->newest[tombstones->store];
    if (cell->deleted) *newest = max_u64(*newest, version_counter(cell->version));
    if (tombstones->store == STORE__QUORUM) /* A restart forgets how far ahead its clock was. */
        registers->counter[STORE__QUORUM] =
            max_u64(registers->counter[STORE__QUORUM], version_counter(cell->version));
    if (replica_is_purged(registers, tombstones->store, cell))
        scan->dead[scan->dead_count++] = arena_copy(&registers->scratch, key);
    key_set(&tombstones->scanned_through, key);
    return ++scan->visited < SCAN_PAGE_MAX;
}

/* Erases purged tombstones, and after a restart finds the live ones. It waits for the epoch to be
 * durable, since an earlier epoch would need them again. */
static void scan_page(struct registers *registers)
{
    struct core *core = registers->core;
    struct tombstones *tombstones = &registers->tombstones;
    if (tombstones->store == STORE_COUNT || core->congested ||
        core->synced_batch < registers->epoch_batch)
        return;
    arena_reset(&registers->scratch);
    struct page_scan scan = {.registers = registers};
    struct bytes after = arena_copy(&registers->scratch, key_bytes(&tombstones->scanned_through));
    core->keyspace->scan_keys(core->keyspace, tombstones->store, after, inspect_cell, &scan);
    for (size_t i = 0; i < scan.dead_count; i++)
        core->keyspace->erase(core->keyspace, tombstones->store, scan.dead[i]);
    core->stats[STAT_TOMBSTONE_PURGED] += scan.dead_count;
    if (scan.visited == SCAN_PAGE_MAX) return;
    tombstones->store = next_register_store(tombstones->store);
    tombstones->scanned_through.size = 0;
}

void tombstones_tick(struct registers *registers)
{
    struct tombstones *tombstones = &registers->tombstones;
    const struct core *core = registers->core;
    /* Two samples back is at least one whole interval ago. */
    if (core->now_ms >= tombstones->sample_at_ms) {
        tombstones->sample_at_ms = core->now_ms + core->settings.purge_interval_ms;
        memcpy(tombstones->aged, tombstones->sampled, sizeof tombstones->aged);
        memcpy(tombstones->sampled, tombstones->newest, sizeof tombstones->sampled);
    }
    scan_page(registers);
}
