#include "server/front/redis/script_cache.h"

#include "server/front/redis/lua/interpreter.h"
#include "server/front/redis/resp/resp.h"

#include <ctype.h>
#include <stdlib.h>

#define CACHE_SIZE_MAX (16 * MIB)

struct script {
    struct list by_use;
    uint64_t hash;
    char digest[SCRIPT_DIGEST_SIZE + 1];
    size_t size;
    uint8_t body[];
};

static uint64_t hash_of(struct bytes digest)
{
    uint8_t lower[SCRIPT_DIGEST_SIZE];
    for (size_t i = 0; i < sizeof lower; i++) lower[i] = (uint8_t)tolower(digest.data[i]);
    return bytes_hash(bytes_of(lower, sizeof lower), 0);
}

void script_cache_init(struct script_cache *cache)
{
    *cache = (struct script_cache){0};
    list_init(&cache->by_use);
}

static void evict(struct script_cache *cache, struct script *script)
{
    REQUIRE(cache->size >= sizeof *script + script->size);
    cache->size -= sizeof *script + script->size;
    id_map_remove(&cache->by_digest, script->hash, 0);
    list_remove(&script->by_use);
    free(script);
}

void script_cache_clear(struct script_cache *cache)
{
    LIST_FOR_EACH (link, &cache->by_use) evict(cache, CONTAINER_OF(link, struct script, by_use));
    id_map_free(&cache->by_digest);
}

void script_cache_add(struct script_cache *cache, struct bytes body)
{
    REQUIRE(body.size <= SCRIPT_SIZE_MAX);
    struct script *script = allocate(sizeof *script + body.size);
    script->size = body.size;
    bytes_copy_to(script->body, body);
    script_digest(body, script->digest);
    script->hash = hash_of(bytes_of_string(script->digest));

    struct script *earlier = id_map_get(&cache->by_digest, script->hash, 0);
    if (earlier != NULL) evict(cache, earlier);
    cache->size += sizeof *script + script->size;
    LIST_FOR_EACH (link, &cache->by_use) {
        if (cache->size <= CACHE_SIZE_MAX) break;
        evict(cache, CONTAINER_OF(link, struct script, by_use));
    }
    id_map_put(&cache->by_digest, script->hash, 0, script);
    list_append(&cache->by_use, &script->by_use);
}

bool script_cache_find(struct script_cache *cache, struct bytes digest, struct bytes *body)
{
    if (digest.size != SCRIPT_DIGEST_SIZE) return false;
    struct script *script = id_map_get(&cache->by_digest, hash_of(digest), 0);
    if (script == NULL || !resp_word_is(digest, script->digest)) return false;
    list_remove(&script->by_use);
    list_append(&cache->by_use, &script->by_use);
    *body = bytes_of(script->body, script->size);
    return true;
}
