#include "tests/sim/world/memory_database.h"

#include <stdlib.h>

struct row {
    unsigned space;
    struct bytes key, value;
};

/* The rows are sorted, and their bytes follow them. */
struct memory_view {
    struct database_view view;
    size_t references, count;
    struct row rows[];
};

static struct memory_view *view_of(struct database_view *view)
{
    return CONTAINER_OF(view, struct memory_view, view);
}

/* The first row that is not before (space, key). */
static size_t seek(const struct row *rows, size_t count, unsigned space, struct bytes key)
{
    size_t low = 0;
    for (size_t high = count; low < high;) {
        size_t middle = low + (high - low) / 2;
        const struct row *row = &rows[middle];
        if (row->space < space || (row->space == space && bytes_compare(row->key, key) < 0)) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

static bool is_at(const struct row *rows, size_t count, size_t at, unsigned space, struct bytes key)
{
    return at < count && rows[at].space == space && bytes_equal(rows[at].key, key);
}

/* Returns the new count. */
static size_t apply(struct row *rows, size_t count, const struct database_change *change)
{
    size_t from = seek(rows, count, change->space, change->key);
    size_t to = from + is_at(rows, count, from, change->space, change->key);
    if (change->kind == CHANGE_CLEAR) {
        from = seek(rows, count, change->space, (struct bytes){0});
        to = seek(rows, count, change->space + 1, (struct bytes){0});
    }
    size_t added = change->kind == CHANGE_PUT;
    memmove(rows + from + added, rows + to, (count - to) * sizeof *rows);
    if (added) rows[from] = (struct row){change->space, change->key, change->value};
    return count + added - (to - from);
}

static struct bytes copy_to(uint8_t **at, struct bytes bytes)
{
    bytes_copy_to(*at, bytes);
    *at += bytes.size;
    return bytes_of(*at - bytes.size, bytes.size);
}

static struct memory_view *publish(const struct database *database, const struct row *rows,
                                   size_t count)
{
    size_t size = sizeof(struct memory_view) + count * sizeof *rows;
    for (size_t i = 0; i < count; i++) size += rows[i].key.size + rows[i].value.size;
    struct memory_view *contents = allocate(size);
    *contents = (struct memory_view){{database->operations}, 1, count};
    uint8_t *at = (uint8_t *)(contents->rows + count);
    for (size_t i = 0; i < count; i++) {
        contents->rows[i].space = rows[i].space;
        contents->rows[i].key = copy_to(&at, rows[i].key);
        contents->rows[i].value = copy_to(&at, rows[i].value);
    }
    return contents;
}

static void close_view(struct database_view *view)
{
    if (--view_of(view)->references == 0) free(view_of(view));
}

static bool commit(struct database *handle, const struct database_change *changes, size_t count,
                   struct error *error)
{
    struct memory_database *database = CONTAINER_OF(handle, struct memory_database, database);
    if (!memory_disk_admit(database->disk, error)) return false;
    struct memory_view *old = database->latest;
    size_t row_count = old->count;
    struct row *rows = reallocate(NULL, row_count + count, sizeof *rows);
    memcpy(rows, old->rows, row_count * sizeof *rows);
    for (size_t i = 0; i < count; i++) row_count = apply(rows, row_count, &changes[i]);
    database->latest = publish(handle, rows, row_count);
    database->disk->durable_version++;
    free(rows);
    close_view(&old->view);
    return true;
}

static struct database_view *open_view(struct database *handle)
{
    struct memory_view *latest = CONTAINER_OF(handle, struct memory_database, database)->latest;
    latest->references++;
    return &latest->view;
}

static enum database_result get(struct database_view *view, unsigned space, struct bytes *key,
                                struct bytes *value, struct error *error)
{
    const struct memory_view *contents = view_of(view);
    size_t at = seek(contents->rows, contents->count, space, *key);
    (void)error;
    if (!is_at(contents->rows, contents->count, at, space, *key)) return DATABASE_ABSENT;
    *key = contents->rows[at].key;
    *value = contents->rows[at].value;
    return DATABASE_FOUND;
}

static enum database_result next(struct database_view *view, unsigned space, struct bytes *key,
                                 struct bytes *value, struct error *error)
{
    const struct memory_view *contents = view_of(view);
    size_t at = seek(contents->rows, contents->count, space, *key);
    at += is_at(contents->rows, contents->count, at, space, *key);
    (void)error;
    if (at == contents->count || contents->rows[at].space != space) return DATABASE_ABSENT;
    *key = contents->rows[at].key;
    *value = contents->rows[at].value;
    return DATABASE_FOUND;
}

static void measure(struct database_view *view, unsigned space, uint64_t *count, uint64_t *size)
{
    const struct memory_view *contents = view_of(view);
    *count = *size = 0;
    for (size_t i = 0; i < contents->count; i++) {
        if (contents->rows[i].space != space) continue;
        *count += 1;
        *size += contents->rows[i].key.size + contents->rows[i].value.size;
    }
}

void memory_database_init(struct memory_database *database, struct memory_disk *disk)
{
    static const struct database_operations operations = {commit, open_view, close_view,
                                                          get,    next,      measure};
    *database =
        (struct memory_database){{.operations = &operations, .path = "state.mdb"}, disk, NULL};
    database->latest = publish(&database->database, NULL, 0);
}

void memory_database_free(struct memory_database *database)
{
    close_view(&database->latest->view);
}
