/* The scripts that this replica has seen, by digest. The least recently used make room, and a
 * client that is told NOSCRIPT sends its script again. */
#pragma once

#include "proto/support/id_map.h"
#include "proto/support/list.h"

#define SCRIPT_SIZE_MAX MIB

struct script_cache {
    struct id_map by_digest;
    struct list by_use;
    size_t size;
};

void script_cache_init(struct script_cache *cache);
void script_cache_clear(struct script_cache *cache);

void script_cache_add(struct script_cache *cache, struct bytes body);

/* The digest may be in either case. The body lasts until the cache next changes. */
bool script_cache_find(struct script_cache *cache, struct bytes digest, struct bytes *body);
