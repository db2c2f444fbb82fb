/* What the files of kv-cli import share. A function that returns false has set `stop`. */
#pragma once

#include "client/cli/internal.h"
#include "client/etcd/source.h"

enum import_stop {
    STOP_FAILED,
    STOP_SOURCE_MOVED, /* Its leases no longer fit the revision. */
    STOP_COMPACTED,    /* At the source. */
    STOP_DIFFERS,
};

struct import {
    struct cli *cli;
    struct source source;
    uint64_t revision, key_count; /* Of the source, for this pass. */
    size_t lease_count;
    bool is_open; /* The cluster has an unfinished import, which this one may change. */

    uint64_t checked_count, shown_percent; /* Keys of this pass. */
    uint64_t written_count;                /* Keys that were put or removed, in all passes. */

    enum import_stop stop;
    enum exit_code code;
    enum lightcone_outcome outcome;
    struct error error;
};

/* import.c */
bool import_fail(struct import *import, enum exit_code code, enum lightcone_outcome outcome,
                 const char *format, ...) PRINTF_LIKE(4, 5);
/* After a call of the source has set `error`. */
bool import_fail_at_source(struct import *import);
/* Whether the result is OK. */
bool import_accept(struct import *import, const struct lightcone_result *result);
void import_show_progress(struct import *import);

/* import_copy.c */
const struct lightcone_result *import_send(struct import *import, Import *part);
/* Up to `limit` of the cluster's keys at the revision, or with 0 only their count. */
const struct lightcone_result *import_read(struct import *import, struct bytes first,
                                           struct bytes end, uint64_t limit);

/* Each makes the cluster's the same as the source's, and reads back what it has written. Unless the
 * import `is_open`, the first difference in the keys stops it. */
bool import_match_keys(struct import *import);
/* A lease can go only after its keys. */
bool import_match_leases(struct import *import, bool removes);
