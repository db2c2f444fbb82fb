/* A `struct database` in memory. Each commit makes a new copy of everything, which suits the few
 * keys of a run and lets ASan see a value that is used after its view has closed. */
#pragma once

#include "server/storage/database.h"
#include "tests/sim/world/memory_disk.h"

struct memory_database {
    struct database database;
    struct memory_disk *disk; /* Whose faults it shares. */
    struct memory_view *latest;
};

void memory_database_init(struct memory_database *database, struct memory_disk *disk);
void memory_database_free(struct memory_database *database);
