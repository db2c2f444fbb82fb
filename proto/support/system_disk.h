/* A `struct disk` over a real directory. */
#pragma once

#include "proto/support/disk.h"

/* The directory must exist. Close its files before the disk. */
struct disk *system_disk_open(const char *path, struct error *error);
void system_disk_close(struct disk *disk);
