#include "tests/sim/world/volume.h"

#include "tests/sim/world/world.h"

static void copy_files(struct memory_disk *to, const struct memory_disk *from)
{
    struct error error;
    for (size_t i = 0; i < from->entry_count; i++) {
        const struct directory_entry *entry = &from->entries[i];
        if (entry->durable == NULL) continue;
        struct disk_file *file = disk_open(&to->disk, entry->name, DISK_CREATE, &error);
        REQUIRE(file != NULL &&
                disk_write(file, 0, buffer_bytes(&entry->durable->platter), &error));
        REQUIRE(disk_sync(file, &error));
        disk_close(file);
    }
    REQUIRE(disk_sync_names(&to->disk, &error));
}

void volume_copy(struct volume *copy, struct replica *replica)
{
    memory_disk_init(&copy->disk, replica->disk.disk.path, replica->disk.random);
    copy_files(&copy->disk, &replica->disk);
}

void volume_free(struct volume *copy)
{
    memory_disk_free(&copy->disk);
}

static void empty_disk(struct memory_disk *disk)
{
    uint64_t durable_version = disk->durable_version;
    memory_disk_free(disk);
    memory_disk_init(disk, disk->disk.path, disk->random);
    disk->durable_version = durable_version + 1;
}

static void empty_data(struct replica *replica)
{
    REQUIRE(replica->node == NULL);
    empty_disk(&replica->disk);
}

void volume_roll_back(struct replica *replica, struct volume *copy)
{
    world_narrate(replica->world, "replica %u's volume is put back from a copy", replica->id);
    empty_data(replica);
    copy_files(&replica->disk, &copy->disk);
    empty_disk(&replica->spool);
}

void volume_wipe(struct replica *replica)
{
    world_narrate(replica->world, "replica %u's volume is wiped", replica->id);
    empty_data(replica);
    empty_disk(&replica->spool);
}
