/* The mark of a replica that has stopped for good, because serving would give clients a second
 * truth. A service manager would start it again, so the reason is kept in a file of plain text. */
#pragma once

#include "proto/support/disk.h"

#define HALT_FILE "halted"

/* Atomic and durable. */
bool halt_save(struct disk *disk, const struct error *reason, struct error *error);

/* Fails with the reason, if the directory has the mark. */
bool halt_check(struct disk *disk, struct error *error);
