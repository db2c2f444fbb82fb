/* A `struct database` whose files lie on a `struct memory_disk`, and so share its faults. An open
 * file is a copy, which lets ASan see a block that is used after its file has closed. */
#pragma once

#include "server/storage/database.h"
#include "tests/sim/world/memory_disk.h"

/* It holds nothing that must be freed. */
void memory_database_init(struct database *database, struct memory_disk *disk);
