/* The keys of Raft's keyspace for the streaming verifier. It replays in one order and never looks
 * back, so a key needs only its latest state. */
#include "tracer/audit/check/certificate/stream_keys_internal.h"

/* Keys that are gone are swept out when they are this many, and a quarter of the rest. */
#define ABSENT_SPARE 16384

/* In mid-life a key that is not in the table is unknown, so those that are gone must stay. */
#define ABSENT_KEPT_MAX 262144

/* Of changes, for reads at a past revision: 16 MiB. */
#define CHANGE_PAGES_MAX 256

struct key_entry {
    struct value hash;
    struct key_state state;
    bool is_named; /* In `names`. */
};

static struct key_entry *find(const struct proof_keys *keys, struct bytes text)
{
    return key_table_find(&keys->table, value_of_digest(digest_of(text)));
}

/* The model is done with the key that it last looked up. */
static void put_down(struct proof_keys *keys)
{
    struct key_entry *entry = keys->held;
    keys->held = NULL;
    if (entry == NULL) return;
    keys->present_count = keys->present_count + entry->state.is_present - keys->was_present;
    if (!entry->state.is_present || entry->is_named) return;
    entry->is_named = true;
    key_list_add(&keys->names, keys->held_text);
}

static struct key_state *look_up(struct key_store *store, struct bytes text)
{
    struct proof_keys *keys = CONTAINER_OF(store, struct proof_keys, store);
    put_down(keys);
    struct value hash = value_of_digest(digest_of(text));
    struct key_entry *entry = key_table_find(&keys->table, hash);
    if (entry == NULL) {
        entry = key_table_add(&keys->table, hash);
        entry->state.knows = store->may_lack_keys ? 0 : KNOWS_ALL;
    }
    keys->held = entry;
    keys->held_text = text;
    keys->was_present = entry->state.is_present;
    return &entry->state;
}

static struct key_state *edit(struct key_store *store)
{
    return &CONTAINER_OF(store, struct proof_keys, store)->held->state;
}

static bool next_present(struct key_store *store, struct bytes prefix, struct bytes after,
                         struct bytes *key)
{
    struct proof_keys *keys = CONTAINER_OF(store, struct proof_keys, store);
    put_down(keys);
    bool is_inclusive = after.size == 0 || bytes_compare(after, prefix) < 0;
    for (struct bytes from = is_inclusive ? prefix : after;
         key_list_next(&keys->names, from, is_inclusive, key) && bytes_start_with(*key, prefix);
         from = *key, is_inclusive = false) {
        if (find(keys, *key)->state.is_present) return true;
    }
    return false;
}

static bool is_present(void *keys, struct bytes text)
{
    return find(keys, text)->state.is_present;
}

static void sweep(struct proof_keys *keys)
{
    key_list_filter(&keys->names, is_present, keys);
    for (uint32_t i = keys->table.count; i-- > 0;) {
        const struct key_entry *entry = key_table_at(&keys->table, i);
        if (!entry->state.is_present) key_table_remove(&keys->table, entry->hash);
    }
}

void proof_keys_init(struct proof_keys *keys, bool is_mid_life)
{
    memset(keys, 0, sizeof *keys);
    keys->store =
        (struct key_store){look_up, edit, next_present, is_mid_life, .timeline = &keys->timeline};
    if (is_mid_life) timeline_forget(&keys->timeline);
    keys->table.entry_size = sizeof(struct key_entry);
}

bool proof_keys_settle(struct proof_keys *keys)
{
    put_down(keys);
    struct changes *changes = &keys->timeline.changes;
    while (changes->end - changes->first_in_memory > CHANGE_PAGES_MAX) changes_evict(changes, 0);
    size_t absent_count = keys->table.count - keys->present_count;
    if (keys->store.may_lack_keys) return absent_count <= ABSENT_KEPT_MAX + keys->present_count / 4;
    if (absent_count > ABSENT_SPARE + keys->present_count / 4) sweep(keys);
    return true;
}

void proof_keys_clear(struct proof_keys *keys)
{
    key_table_free(&keys->table);
    key_list_free(&keys->names);
    keys->present_count = 0;
    keys->held = NULL;
    timeline_forget(&keys->timeline);
}

void proof_keys_free(struct proof_keys *keys)
{
    proof_keys_clear(keys);
    timeline_free(&keys->timeline);
}
