/* A directory as the kernel and the disk hold it: what is durable, and what is only cached.
 *
 * A power cut treats each unsynced sector on its own: it is written, lost, or filled with noise. An
 * unsynced size may or may not count. Each unsynced creation, rename or removal is kept or lost,
 * whatever became of those before it, and syncing a file does not sync its name. */
#pragma once

#include "tests/power/journal.h"
#include "tests/sim/world/timeline.h"

#define IMAGE_NAMES_MAX 256

struct image_file {
    uint64_t inode; /* Of its copy in the real directory, or 0. */
    struct buffer cached, durable;
    struct buffer dirty; /* A flag for each sector. */
};

struct name_table {
    struct name_binding {
        char name[FILE_NAME_SIZE];
        size_t file;
    } items[IMAGE_NAMES_MAX];
    size_t count;
};

/* All zeroes is an empty directory. */
struct image {
    struct image_file *files;
    size_t file_count, file_capacity;
    struct name_table cached, durable;

    struct name_change {
        char from[FILE_NAME_SIZE], to[FILE_NAME_SIZE]; /* Either may be empty. */
        size_t file;
    } * unsynced;
    size_t unsynced_count, unsynced_capacity;
};

void image_free(struct image *image);
void image_copy(struct image *copy, const struct image *image);
void image_apply(struct image *image, const struct system_call *call);
void image_cut_power(struct image *image, struct random *random);

/* The name of the file that the call is about, or "" for the directory or a file that has none. */
const char *image_subject(const struct image *image, const struct system_call *call);

/* Takes the directory's files, as durable. */
void image_load(struct image *image, const char *directory);

/* Replaces the directory's files by the cached ones. Calls made there then apply to the image. */
void image_store(struct image *image, const char *directory);

/* Whether the directory has exactly the cached files, so that no change to it went unrecorded. */
bool image_matches(const struct image *image, const char *directory);
