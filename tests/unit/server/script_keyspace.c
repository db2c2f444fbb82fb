#include "tests/unit/server/script_keyspace.h"

#include <stdlib.h>

static struct plain_keyspace *plain_of(struct keyspace *keyspace)
{
    return CONTAINER_OF(keyspace, struct plain_keyspace, keyspace);
}

static bool find(const struct plain_table *table, struct bytes key, size_t *at)
{
    for (*at = 0; *at < table->count; ++*at) {
        int order = bytes_compare(table->rows[*at].key, key);
        if (order >= 0) return order == 0;
    }
    return false;
}

static bool get(struct keyspace *keyspace, unsigned table, struct bytes key, struct cell *cell)
{
    size_t at;
    if (!find(&plain_of(keyspace)->tables[table], key, &at)) return false;
    *cell = plain_of(keyspace)->tables[table].rows[at].cell;
    return true;
}

static void put(struct keyspace *keyspace, unsigned number, struct bytes key,
                const struct cell *cell)
{
    struct plain_keyspace *plain = plain_of(keyspace);
    struct plain_table *table = &plain->tables[number];
    size_t at;
    if (number == TABLE_RAFT) plain_revisions_note(plain, key, cell);
    if (!find(table, key, &at)) {
        REQUIRE(table->count < PLAIN_KEYS_MAX);
        memmove(&table->rows[at + 1], &table->rows[at],
                (table->count++ - at) * sizeof table->rows[0]);
    }
    table->rows[at] = (struct plain_row){arena_copy(&plain->arena, key), *cell};
    table->rows[at].cell.value = arena_copy(&plain->arena, cell->value);
}

static void erase(struct keyspace *keyspace, unsigned number, struct bytes key)
{
    struct plain_table *table = &plain_of(keyspace)->tables[number];
    size_t at;
    if (!find(table, key, &at)) return;
    if (number == TABLE_RAFT) plain_revisions_note(plain_of(keyspace), key, NULL);
    memmove(&table->rows[at], &table->rows[at + 1], (--table->count - at) * sizeof table->rows[0]);
}

static void scan(struct keyspace *keyspace, unsigned number, struct bytes after,
                 cell_visitor *visit, void *context)
{
    const struct plain_table *table = &plain_of(keyspace)->tables[number];
    size_t at;
    if (find(table, after, &at)) at++;
    while (at < table->count && visit(context, table->rows[at].key, &table->rows[at].cell)) at++;
}

static bool get_key(struct keyspace *keyspace, unsigned number, struct bytes key, struct cell *cell)
{
    if (!get(keyspace, number, key, cell)) return false;
    cell->value = (struct bytes){0};
    return true;
}

static void scan_keys(struct keyspace *keyspace, unsigned number, struct bytes after,
                      cell_visitor *visit, void *context)
{
    const struct plain_table *table = &plain_of(keyspace)->tables[number];
    size_t at;
    if (find(table, after, &at)) at++;
    for (; at < table->count; at++) {
        struct cell cell = table->rows[at].cell;
        cell.value = (struct bytes){0};
        if (!visit(context, table->rows[at].key, &cell)) return;
    }
}

static void ignore_prefetch(struct keyspace *keyspace, unsigned number, const struct bytes *keys,
                            size_t count)
{
    (void)keyspace, (void)number, (void)keys, (void)count;
}

void plain_keyspace_init(struct plain_keyspace *plain)
{
    plain->keyspace = (struct keyspace){get,     put,       erase,           scan,
                                        get_key, scan_keys, ignore_prefetch, &plain->revisions};
    plain_revisions_init(plain);
    plain->arena = (struct arena){0};
    for (size_t i = 0; i < TABLE_COUNT; i++) plain->tables[i].count = 0;
}

void plain_keyspace_free(struct plain_keyspace *plain)
{
    arena_free(&plain->arena);
    free(plain->changes);
}
