/* What the cores ask storage to keep, besides the keyspace. */
#pragma once

#include "proto/schema/limits.h"
#include "proto/schema/peer.pb-c.h"

struct log_entry {
    uint64_t term;
    EntryKind kind;
    struct bytes data;
};

/* What a replica must not forget. Every batch stores it whole. */
struct hard_state {
    uint64_t term;
    uint32_t voted_for;
    uint64_t commit_index;
    uint64_t timestamp_limit[STORE_COUNT]; /* No timestamp's counter was above this. */
};
