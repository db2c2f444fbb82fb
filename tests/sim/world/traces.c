#include "proto/support/system.h"
#include "proto/support/system_disk.h"
#include "tests/sim/world/world.h"

bool traces_visit(const struct world *world, enum trace_edition edition, trace_visitor *visit,
                  void *context, struct error *error)
{
    for (uint32_t id = 1; id <= world->replica_count; id++) {
        const struct memory_disk *spool = &world->replicas[id]->spool;
        for (size_t i = 0; i < spool->entry_count; i++) {
            if (spool->entries[i].cached == NULL) continue;
            struct bytes contents = buffer_bytes(&spool->entries[i].cached->cache);
            const size_t *kept_size = id_map_get(&world->trace_losses.kept_sizes, id, i);
            if (edition == TRACE_AS_SURVIVED && kept_size != NULL) contents.size = *kept_size;
            if (!visit(context, spool->entries[i].name, contents, error)) return false;
        }
    }
    return true;
}

void traces_lose_power(struct world *world, const struct replica *replica)
{
    const struct memory_disk *spool = &replica->spool;
    if (spool->entry_count == 0) return;
    size_t last = spool->entry_count - 1;
    size_t size = spool->entries[last].cached->cache.size;
    size_t *kept_size = arena_allocate(&world->arena, sizeof *kept_size);
    *kept_size = size - random_below(&world->random,
                                     one_in(&world->random, 4) ? size + 1 : min_u64(size, KIB));
    id_map_put(&world->trace_losses.kept_sizes, replica->id, last, kept_size);
    world->trace_losses.any = true;
}

void trace_losses_free(struct trace_losses *losses)
{
    id_map_free(&losses->kept_sizes);
}

static bool hash_file(void *context, const char *name, struct bytes contents, struct error *error)
{
    uint64_t *hash = context;
    (void)error;
    *hash = bytes_hash(contents, bytes_hash(bytes_of_string(name), *hash));
    return true;
}

uint64_t traces_fingerprint(const struct world *world)
{
    uint64_t hash = 0;
    traces_visit(world, TRACE_WHOLE, hash_file, &hash, NULL);
    return hash;
}

static bool save_file(void *disk, const char *name, struct bytes contents, struct error *error)
{
    struct disk_file *file = disk_open(disk, name, DISK_CREATE, error);
    bool ok = file != NULL && disk_write(file, 0, contents, error);
    disk_close(file);
    return ok;
}

static bool check_unused(struct disk *disk, struct error *error)
{
    struct segment_list present = {0};
    bool ok = segment_list_load(&present, disk, error) &&
              (present.count == 0 ||
               error_set(error, "%s holds traces already: name another directory", disk->path));
    segment_list_free(&present);
    return ok;
}

bool traces_save(const struct world *world, const char *path, struct error *error)
{
    struct disk *disk = system_make_directory(path, error) ? system_disk_open(path, error) : NULL;
    if (disk == NULL) return false;
    bool ok = check_unused(disk, error) && traces_visit(world, TRACE_WHOLE, save_file, disk, error);
    system_disk_close(disk);
    return ok;
}
