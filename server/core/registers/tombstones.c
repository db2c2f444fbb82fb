#include "server/core/registers/internal.h"

#define CLEANING_PAGE_MAX 256

void upkeep_begin_epoch(struct registers *registers)
{
    registers->upkeep.cleaning = STORE__ABD;
    registers->upkeep.cleaned_through.size = 0;
}

struct cleaning {
    struct registers *registers;
    struct bytes dead[CLEANING_PAGE_MAX];
    size_t dead_count, visited;
};

static bool inspect_cell(void *context, struct bytes key, const struct cell *cell)
{
    struct cleaning *cleaning = context;
    struct registers *registers = cleaning->registers;
    struct upkeep *upkeep = &registers->upkeep;
    uint64_t *newest = &upkeep->newest_tombstone[upkeep->cleaning];
    if (cell->deleted) *newest = max_u64(*newest, version_counter(cell->version));
    if (replica_is_purged(registers, upkeep->cleaning, cell))
        cleaning->dead[cleaning->dead_count++] = arena_copy(&registers->scratch, key);
    key_set(&upkeep->cleaned_through, key);
    return ++cleaning->visited < CLEANING_PAGE_MAX;
}

/* Removes dead tombstones, and after a restart finds the live ones. */
static void clean_a_page(struct registers *registers)
{
    struct core *core = registers->core;
    struct upkeep *upkeep = &registers->upkeep;
    if (upkeep->cleaning == STORE_COUNT || core->congested ||
        core->synced_batch < registers->epoch_batch)
        return;
    arena_reset(&registers->scratch);
    struct cleaning cleaning = {.registers = registers};
    struct bytes after = arena_copy(&registers->scratch, key_bytes(&upkeep->cleaned_through));
    core->keyspace->scan(core->keyspace, upkeep->cleaning, after, inspect_cell, &cleaning);
    for (size_t i = 0; i < cleaning.dead_count; i++)
        core->keyspace->erase(core->keyspace, upkeep->cleaning, cleaning.dead[i]);
    core->stats[STAT_TOMBSTONE_PURGED] += cleaning.dead_count;
    if (cleaning.visited == CLEANING_PAGE_MAX) return;
    upkeep->cleaning++;
    upkeep->cleaned_through.size = 0;
}

void tombstones_tick(struct registers *registers)
{
    struct upkeep *upkeep = &registers->upkeep;
    const struct core *core = registers->core;
    if (core->now_ms >= upkeep->sample_at_ms) {
        upkeep->sample_at_ms = core->now_ms + core->settings.purge_interval_ms;
        memcpy(upkeep->aged, upkeep->sampled, sizeof upkeep->aged);
        memcpy(upkeep->sampled, upkeep->newest_tombstone, sizeof upkeep->sampled);
    }
    clean_a_page(registers);
}
