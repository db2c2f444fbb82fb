/* The keys of a view, and changes to them. */
#include "server/front/redis/view/internal.h"

#include <stdlib.h>

/* A key's place in the map and the lists. */
#define KEY_OVERHEAD 96

static void append(struct view_keys *keys, struct view_key *key)
{
    keys->at = array_reserve(keys->at, &keys->capacity, keys->count + 1, sizeof(struct view_key *));
    keys->at[keys->count++] = key;
}

void view_free(struct view *view)
{
    for (size_t i = 0; i < view->all.count; i++) {
        buffer_free(&view->all.at[i]->value);
        free(view->all.at[i]);
    }
    free(view->all.at);
    free(view->wanted.at);
    free(view->written.at);
    id_map_free(&view->by_key);
    listing_free(&view->listing);
    buffer_free(&view->listed_ranges);
    buffer_free(&view->listed_keys);
    *view = (struct view){.seed = view->seed};
}

void view_charge(struct view *view, size_t size)
{
    view->size += size;
    view->work += size;
    if (view->size > VIEW_SIZE_MAX)
        view->failure = "a transaction or script may hold at most 64 MiB of keys and values";
}

/* Keys with one hash are told apart by their rank. Leaves the first free rank if there is none. */
static struct view_key *find(const struct view *view, struct bytes key, uint64_t hash,
                             uint64_t *rank)
{
    for (;; ++*rank) {
        struct view_key *found = id_map_get(&view->by_key, hash, *rank);
        if (found == NULL || bytes_equal(found->key, key)) return found;
    }
}

struct view_key *view_find(const struct view *view, struct bytes key)
{
    return find(view, key, bytes_hash(key, view->seed), &(uint64_t){0});
}

static struct view_key *find_or_add(struct view *view, struct bytes name)
{
    REQUIRE(name.size >= 1 && name.size <= KEY_SIZE_MAX);
    uint64_t hash = bytes_hash(name, view->seed);
    uint64_t rank = 0;
    struct view_key *key = find(view, name, hash, &rank);
    view->work += KEY_OVERHEAD + name.size;
    if (key != NULL) return key;
    key = allocate(sizeof *key + name.size);
    *key = (struct view_key){.key = bytes_of(key + 1, name.size), .is_known = view->is_flushed};
    bytes_copy_to(key + 1, name);
    id_map_put(&view->by_key, hash, rank, key);
    append(&view->all, key);
    view_charge(view, KEY_OVERHEAD + sizeof *key + name.size);
    return key;
}

static bool want(struct view *view, struct view_key *key)
{
    if (!key->is_known && !key->is_wanted) {
        key->is_wanted = true;
        append(&view->wanted, key);
    }
    return key->is_known;
}

bool view_want(struct view *view, struct bytes key)
{
    return want(view, find_or_add(view, key));
}

struct view_key *view_read(struct view *view, struct bytes name)
{
    struct view_key *key = find_or_add(view, name);
    if (!want(view, key)) return NULL;
    key->was_read |= !key->is_written && !view->is_flushed;
    return key;
}

static void resize(struct view *view, struct view_key *key, size_t size)
{
    REQUIRE(size <= VALUE_SIZE_MAX);
    size_t capacity = key->value.capacity;
    if (size > key->value.size) buffer_reserve(&key->value, size - key->value.size);
    key->value.size = size;
    view_charge(view, key->value.capacity - capacity);
}

static void set_value(struct view *view, struct view_key *key, struct bytes value)
{
    resize(view, key, value.size);
    bytes_copy_to(key->value.data, value);
    view->work += value.size;
}

void view_learn(struct view *view, struct view_key *key, const KeyValue *found)
{
    REQUIRE(!key->is_known);
    key->is_known = true;
    if (found == NULL) return;
    key->exists = key->keeps_value = true;
    key->keeps_lease = found->lease != 0;
    key->mod_revision = found->mod_revision;
    key->lease = found->lease > 0 ? found->lease : 0;
    key->ttl_ms = found->lease != 0 ? max_u64(found->remaining_ms, 1) : 0;
    set_value(view, key, bytes_of_field(found->value));
}

static void note_write(struct view *view, struct view_key *key)
{
    if (!key->is_written) append(&view->written, key);
    key->is_known = key->is_written = true;
    if (view->written.count > STEPS_MAX)
        view->failure = "a transaction or script may write at most 65,536 keys";
}

static void make_missing(struct view_key *key)
{
    key->exists = key->keeps_value = key->keeps_lease = false;
    key->value.size = 0;
    key->ttl_ms = 0;
    key->lease = 0;
}

void view_replace(struct view *view, struct view_key *key, struct bytes value)
{
    set_value(view, key, value);
    note_write(view, key);
    key->exists = true;
    key->keeps_value = false;
}

void view_overwrite(struct view *view, struct view_key *key, size_t offset, struct bytes part)
{
    size_t size = key->value.size;
    resize(view, key, max_u64(size, offset + part.size));
    if (offset > size) memset(key->value.data + size, 0, offset - size);
    if (part.size > 0) bytes_copy_to(key->value.data + offset, part);
    view->work += key->value.size - size + part.size;
    note_write(view, key);
    key->exists = true;
    key->keeps_value = false;
}

void view_expire(struct view *view, struct view_key *key, uint64_t ttl_ms)
{
    REQUIRE(key->exists);
    note_write(view, key);
    key->ttl_ms = ttl_ms;
    key->lease = 0;
    key->keeps_lease = false;
}

struct view_key *view_put(struct view *view, struct bytes name, struct bytes value)
{
    struct view_key *key = find_or_add(view, name);
    make_missing(key);
    view_replace(view, key, value);
    return key;
}

void view_delete(struct view *view, struct bytes name)
{
    struct view_key *key = find_or_add(view, name);
    make_missing(key);
    note_write(view, key);
}

void view_flush(struct view *view)
{
    for (size_t i = 0; i < view->all.count; i++) {
        make_missing(view->all.at[i]);
        view->all.at[i]->is_known = true;
        view->all.at[i]->is_written = false;
    }
    view->work += view->all.count * KEY_OVERHEAD;
    view->written.count = 0;
    view->is_flushed = true;
}

bool view_has_writes(const struct view *view)
{
    return view->written.count > 0 || view->is_flushed;
}
