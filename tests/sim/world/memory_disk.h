/* A directory in memory that keeps no promise beyond those of `struct disk`.
 *
 * Each file has a cache and a platter. A power loss keeps any subset of the unsynced sectors and of
 * the unsynced changes to names. A sync that fails leaves the cache looking clean, as Linux does.
 */
#pragma once

#include "proto/support/disk.h"
#include "tests/sim/world/timeline.h"

#define FILE_NAME_MAX 64

struct memory_file {
    struct disk_file handle;
    struct memory_disk *disk;
    struct memory_file *older;
    struct buffer cache, platter;
    size_t dirty_from, dirty_to;
};

struct directory_entry {
    char name[FILE_NAME_MAX];
    struct memory_file *cached, *durable; /* NULL where the name does not exist. */
};

struct memory_disk {
    struct disk disk;
    struct random *random;
    struct memory_file *files;
    struct directory_entry *entries;
    size_t entry_count, entry_capacity;

    /* After so many more changes and syncs all of them fail. NEVER on a sound disk. */
    uint64_t fails_after;
    bool
        is_interrupted; /* They fail because the process is dying, so a sync just does not start. */
    bool fails_next_sync;
    bool has_failed;
    bool garbles; /* A power loss may fill an unsynced sector with noise, its old bytes too. */

    /* Its volume: 0 bytes is one without end. A neighbour's files are on the same. */
    uint64_t capacity;
    uint64_t foreign_size; /* What another program holds there. */
    struct memory_disk *neighbour;
    bool is_guest; /* The neighbour has the volume's figures. */

    uint64_t durable_version; /* It rises whenever a power loss would leave something else. */
};

void memory_disk_init(struct memory_disk *disk, const char *path, struct random *random);
void memory_disk_free(struct memory_disk *disk);
void memory_disk_repair(struct memory_disk *disk);
void memory_disk_lose_power(struct memory_disk *disk);

/* Counts a change made beside the files, by the database. False if it is to fail. */
bool memory_disk_admit(struct memory_disk *disk, struct error *error);

/* The bytes of its own files. */
uint64_t memory_disk_used(const struct memory_disk *disk);

/* Another program takes all of the volume's free space but `left`. */
void memory_disk_fill(struct memory_disk *disk, uint64_t left);

/* A power loss may bring back files whose space was used again. A volume never holds more than its
 * capacity, so the other program's file loses that much. */
void memory_disk_fit_foreign_file(struct memory_disk *disk);

/* NULL if there is none. */
struct memory_file *memory_disk_find(const struct memory_disk *disk, const char *name);
