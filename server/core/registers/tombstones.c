/* A delete is a write of a tombstone, or a replica that missed it would bring the value back.
 *
 * This file finds the tombstones that are old enough for epochs.c to purge. It also erases those
 * that an epoch has purged. They read as missing already, so that only frees their space.
 *
 * Both take a pass over a store's keys, a slice at each tick. A pass always runs to its end, and a
 * purge that comes meanwhile asks for another. If each purge began the pass again, frequent purges
 * would keep it from ever reaching the last keys of a large store. */
#include "server/core/registers/internal.h"

/* A slice has as many keys as this many pages of anti-entropy, and the bytes of one message. */
#define SLICE_PAGES 8

/* No purge has this counter, so each store gets a pass after a start. */
#define NOT_SCANNED UINT64_MAX

void tombstones_init(struct registers *registers)
{
    struct tombstones *tombstones = &registers->tombstones;
    tombstones->store = STORE__RAFT;
    for (Store store = 0; store < STORE_COUNT; store++)
        tombstones->erased_through[store] = NOT_SCANNED;
}

/* The stores take turns. Returns whether one needs a pass. */
static bool begin_pass(struct registers *registers)
{
    struct tombstones *tombstones = &registers->tombstones;
    for (size_t step = 1; step <= STORE_COUNT; step++) {
        Store store = (Store)((tombstones->store + step) % STORE_COUNT);
        uint64_t purged = registers->members.purged[store];
        if (!store_has_registers(store) || tombstones->erased_through[store] == purged) continue;
        tombstones->erased_through[store] = purged;
        tombstones->store = store;
        tombstones->is_scanning = true;
        tombstones->scanned_through.size = 0;
        return true;
    }
    return false;
}

struct slice {
    struct registers *registers;
    struct bytes *dead;
    size_t dead_count, dead_size;
    size_t keys_left;
    bool is_full;
};

static bool inspect_cell(void *context, struct bytes key, const struct cell *cell)
{
    struct slice *slice = context;
    struct registers *registers = slice->registers;
    struct tombstones *tombstones = &registers->tombstones;
    REQUIRE(slice->keys_left > 0);
    uint64_t *newest = &tombstones->newest[tombstones->store];
    if (cell->deleted) *newest = max_u64(*newest, version_counter(cell->version));
    if (tombstones->store == STORE__QUORUM) /* A restart forgets how far ahead its clock was. */
        registers->counter[STORE__QUORUM] =
            max_u64(registers->counter[STORE__QUORUM], version_counter(cell->version));
    if (replica_is_purged(registers, tombstones->store, cell)) {
        slice->dead[slice->dead_count++] = arena_copy(&registers->scratch, key);
        slice->dead_size += key.size;
    }
    slice->is_full =
        --slice->keys_left == 0 || slice->dead_size >= registers->core->settings.message_size_max;
    if (slice->is_full) key_set(&tombstones->scanned_through, key);
    return !slice->is_full;
}

/* Erases purged tombstones, and after a restart finds the live ones. It waits for the epoch to be
 * durable, since an earlier epoch would need them again. */
static void scan_slice(struct registers *registers)
{
    struct core *core = registers->core;
    struct tombstones *tombstones = &registers->tombstones;
    if (core->congested || core->synced_batch < registers->epoch_batch) return;
    if (!tombstones->is_scanning && !begin_pass(registers)) return;
    arena_reset(&registers->scratch);
    size_t key_count = SLICE_PAGES * core->settings.anti_entropy_page_max;
    struct slice slice = {
        .registers = registers,
        .dead = arena_allocate(&registers->scratch, key_count * sizeof *slice.dead),
        .keys_left = key_count,
    };
    struct bytes after = arena_copy(&registers->scratch, key_bytes(&tombstones->scanned_through));
    core->keyspace->scan_keys(core->keyspace, tombstones->store, after, inspect_cell, &slice);
    for (size_t i = 0; i < slice.dead_count; i++)
        core->keyspace->erase(core->keyspace, tombstones->store, slice.dead[i]);
    core->stats[STAT_TOMBSTONE_PURGED] += slice.dead_count;
    tombstones->is_scanning = slice.is_full;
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
    scan_slice(registers);
}
