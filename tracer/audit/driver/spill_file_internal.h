/* A nameless temporary file for the changes that the streaming checker has no memory for. It is
 * made when it is first written, in TMPDIR, or else in /var/tmp or /tmp. */
#pragma once

#include "tracer/audit/check/model/changes.h"

/* All zeroes is one that is not made yet. */
struct spill_file {
    bool is_tried;
    int descriptor;
};

/* It borrows `file`. */
struct spill spill_file_use(struct spill_file *file);
void spill_file_close(struct spill_file *file);
