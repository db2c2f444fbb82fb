/* What `backup` and `restore` both say about a backup, on standard output. */
#pragma once

#include "proto/schema/operation.h"
#include "server/storage/backup.h"

#include <inttypes.h>
#include <stdio.h>

static inline void summary_print_key_counts(const struct backup_summary *summary)
{
    for (size_t store = 0; store < STORE_COUNT; store++) {
        uint64_t count = summary->key_counts[store];
        printf("  %-10s  %" PRIu64 " key%s\n", store_name((Store)store), count,
               count == 1 ? "" : "s");
    }
}
