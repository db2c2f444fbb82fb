/* The newest version that a session has seen of each key in the quorum store, which makes its reads
 * monotonic. The keys used longest ago are forgotten first. */
#pragma once

#include "proto/support/id_map.h"
#include "proto/support/list.h"

#define SEEN_KEYS_MAX 131072

struct seen_versions {
    struct id_map by_key; /* By a 128-bit hash of the key. */
    struct list by_use;
    uint64_t highest; /* Of any key, forgotten ones too. */
};

void seen_versions_init(struct seen_versions *seen);
void seen_versions_free(struct seen_versions *seen);

/* 0 for a key that it does not remember. */
uint64_t seen_versions_get(const struct seen_versions *seen, struct bytes key);
void seen_versions_raise(struct seen_versions *seen, struct bytes key, uint64_t version);
