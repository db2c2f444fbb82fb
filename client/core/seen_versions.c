#include "client/core/seen_versions.h"

#include "tracer/record/record.h"

#include <stdlib.h>

struct seen_key {
    struct list link;
    uint64_t hash_high, hash_low;
    uint64_t version;
};

void seen_versions_init(struct seen_versions *seen)
{
    *seen = (struct seen_versions){0};
    list_init(&seen->by_use);
}

void seen_versions_free(struct seen_versions *seen)
{
    LIST_FOR_EACH (link, &seen->by_use) free(CONTAINER_OF(link, struct seen_key, link));
    id_map_free(&seen->by_key);
}

uint64_t seen_versions_get(const struct seen_versions *seen, struct bytes key)
{
    struct digest hash = digest_of(key);
    const struct seen_key *entry = id_map_get(&seen->by_key, hash.high, hash.low);
    return entry != NULL ? entry->version : 0;
}

static struct seen_key *add_key(struct seen_versions *seen, struct digest hash)
{
    struct seen_key *entry;
    if (seen->by_key.count < SEEN_KEYS_MAX) {
        entry = allocate(sizeof *entry);
    } else {
        entry = CONTAINER_OF(seen->by_use.next, struct seen_key, link);
        list_remove(&entry->link);
        id_map_remove(&seen->by_key, entry->hash_high, entry->hash_low);
    }
    *entry = (struct seen_key){.hash_high = hash.high, .hash_low = hash.low};
    list_init(&entry->link);
    id_map_put(&seen->by_key, hash.high, hash.low, entry);
    return entry;
}

void seen_versions_raise(struct seen_versions *seen, struct bytes key, uint64_t version)
{
    if (version == 0) return;
    struct digest hash = digest_of(key);
    struct seen_key *entry = id_map_get(&seen->by_key, hash.high, hash.low);
    if (entry == NULL) entry = add_key(seen, hash);
    entry->version = max_u64(entry->version, version);
    list_remove(&entry->link);
    list_append(&seen->by_use, &entry->link);
    seen->highest = max_u64(seen->highest, version);
}
