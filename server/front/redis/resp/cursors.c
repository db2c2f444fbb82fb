#include "server/front/redis/resp/cursors.h"

#include <stdlib.h>

/* With this as its highest bit, a cursor is exact as a double. */
#define CURSOR_TOP_BIT ((uint64_t)1 << 52)

struct cursor_entry {
    uint64_t cursor;
    struct buffer key;
};

uint64_t cursors_add(struct cursors *cursors, struct bytes key, uint64_t noise)
{
    if (cursors->entries == NULL)
        cursors->entries = allocate_zeroed(CURSORS_MAX, sizeof *cursors->entries);
    struct cursor_entry *entry = &cursors->entries[cursors->next];
    entry->cursor = CURSOR_TOP_BIT | (noise * CURSORS_MAX + cursors->next) % CURSOR_TOP_BIT;
    entry->key.size = 0;
    buffer_put(&entry->key, key);
    cursors->next = (cursors->next + 1) % CURSORS_MAX;
    return entry->cursor;
}

bool cursors_find(const struct cursors *cursors, uint64_t cursor, struct bytes *key)
{
    if (cursors->entries == NULL || cursor == 0) return false;
    const struct cursor_entry *entry = &cursors->entries[cursor % CURSORS_MAX];
    *key = buffer_bytes(&entry->key);
    return entry->cursor == cursor;
}

void cursors_free(struct cursors *cursors)
{
    for (size_t i = 0; cursors->entries != NULL && i < CURSORS_MAX; i++)
        buffer_free(&cursors->entries[i].key);
    free(cursors->entries);
    *cursors = (struct cursors){0};
}
