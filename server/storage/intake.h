/* Checks that the cells of a dump fit together, as they go into empty tables. Checksums find what a
 * disk or a network did. This finds what a faulty writer did, before the state machine asserts on
 * it: changes out of order, a change of a key that is not there, a lease without its keys. */
#pragma once

#include "server/storage/dump.h"

/* All zeroes but for the first two is a new one. */
struct intake {
    struct state_table *const *tables; /* With NULL, only the order of the changes is checked. */
    const struct database *database;

    bool has_cells;
    struct revision_marks marks;
    uint64_t last_revision;
    uint64_t leased_count; /* Of the keys that are there so far. */
    int64_t last_member_of;
};

/* Whether the cell may come next. If so, put it in its table with `table_fill`, unless it is the
 * marks, which this call has set. */
bool intake_admits(struct intake *intake, const struct dumped_cell *next, uint64_t applied);

/* Whether the dump may end here. */
bool intake_is_whole(const struct intake *intake);
