/* The reads-from relation, without versions: the writes that an operation might have seen.
 *
 * Leaving operations out of a history can make it illegal: a read without its write is. It
 * cannot if every write that a remaining operation might have seen remains too. A violation in
 * such a closed part is therefore a violation of the whole. */
#pragma once

#include "tracer/audit/check/model/access.h"
#include "tracer/audit/history/happens_before.h"

/* Operations are named by their indexes in `operations`, which is in the order of the responses. */
struct reads_from {
    struct relation relation;
    struct sequence operations;
    struct access *accesses;
    struct sequence *lists; /* For each operation, once it is needed: what it might have seen. */
    bool *is_listed;
    bool *is_included;
    bool has_appends;
    struct keyed_list writers; /* By key, then by value. */
};

void reads_from_init(struct reads_from *reads_from, struct relation relation,
                     const uint32_t *operations, size_t count);

/* Replaces `closed` with the seeds, followed by all that they depend on. */
void reads_from_close(struct reads_from *reads_from, const struct sequence *seeds,
                      struct sequence *closed);
void reads_from_free(struct reads_from *reads_from);
