/* The plainest history that could work: a list of all changes, undone to see the past. */
#include "tests/unit/server/script_keyspace.h"

#include <stdlib.h>

static struct plain_keyspace *plain_of(struct revisions *revisions)
{
    return CONTAINER_OF(revisions, struct plain_keyspace, revisions);
}

static bool follows(const struct plain_change *change, struct point at)
{
    return change->after.revision > at.revision ||
           (change->after.revision == at.revision && change->after.changes > at.changes);
}

void plain_revisions_note(struct plain_keyspace *plain, struct bytes key, const struct cell *cell)
{
    struct revisions *revisions = &plain->revisions;
    if (revisions->current == 0 || revisions->is_importing) return;
    if (plain->change_count % 64 == 0)
        plain->changes =
            reallocate(plain->changes, plain->change_count + 64, sizeof *plain->changes);
    struct plain_change *change = &plain->changes[plain->change_count++];
    *change = (struct plain_change){
        .key = arena_copy(&plain->arena, key),
        .after = {revisions->current, ++revisions->open_count},
        .cell = {.deleted = true, .mod_revision = revisions->current + 1},
    };
    plain->keyspace.get(&plain->keyspace, TABLE_RAFT, key, &change->previous);
    if (cell == NULL) return;
    change->cell = *cell;
    change->cell.value = arena_copy(&plain->arena, cell->value);
}

static void begin(struct revisions *revisions)
{
    struct plain_table *table = &plain_of(revisions)->tables[TABLE_RAFT];
    revisions->current = 1;
    for (size_t i = 0; i < table->count; i++) {
        struct cell *cell = &table->rows[i].cell;
        cell->create_revision = cell->mod_revision = cell->change_count = 1;
    }
}

static void commit(struct revisions *revisions)
{
    revisions->current += revisions->open_count > 0;
    revisions->open_count = 0;
}

static void compact(struct revisions *revisions, uint64_t revision)
{
    revisions->compacted = revision;
    revisions->was_compacted = true;
}

static void import(struct revisions *revisions, uint64_t revision, bool is_finished)
{
    revisions->current = revisions->imported = revision;
    revisions->is_importing = !is_finished;
    compact(revisions, revision);
}

static uint64_t oldest_within(struct revisions *revisions, uint64_t size)
{
    const struct plain_keyspace *plain = plain_of(revisions);
    uint64_t total = 0;
    for (size_t i = plain->change_count; i-- > 0;) {
        const struct plain_change *change = &plain->changes[i];
        total += CHANGE_OVERHEAD + change->previous.value.size;
        if (total > size) return max_u64(revisions->compacted, change->after.revision + 1);
    }
    return revisions->compacted;
}

static bool get(struct revisions *revisions, struct point at, struct bytes key, bool with_value,
                struct cell *cell)
{
    struct plain_keyspace *plain = plain_of(revisions);
    REQUIRE(at.revision >= revisions->compacted && at.revision <= revisions->current);
    if (!plain->keyspace.get(&plain->keyspace, TABLE_RAFT, key, cell)) *cell = (struct cell){0};
    for (size_t i = plain->change_count; i-- > 0 && follows(&plain->changes[i], at);) {
        if (bytes_equal(plain->changes[i].key, key)) *cell = plain->changes[i].previous;
    }
    if (!with_value) cell->value = (struct bytes){0};
    return cell->version != 0;
}

/* The nearest key beyond another that the store has ever had. Empty if there is none. */
static struct bytes next_key(const struct plain_keyspace *plain, struct bytes beyond, int direction)
{
    const struct plain_table *table = &plain->tables[TABLE_RAFT];
    struct bytes best = {0};
    for (size_t i = 0; i < table->count + plain->change_count; i++) {
        struct bytes key =
            i < table->count ? table->rows[i].key : plain->changes[i - table->count].key;
        if ((beyond.size == 0 || direction * bytes_compare(key, beyond) > 0) &&
            (best.size == 0 || direction * bytes_compare(key, best) < 0))
            best = key;
    }
    return best;
}

static void scan(struct revisions *revisions, struct point at, struct key_range range,
                 bool is_descending, struct bytes beyond, bool with_value, cell_visitor *visit,
                 void *context)
{
    while ((beyond = next_key(plain_of(revisions), beyond, is_descending ? -1 : 1)).size > 0) {
        struct cell cell;
        if (key_range_has(range, beyond) &&
            !visit(context, beyond, get(revisions, at, beyond, with_value, &cell) ? &cell : NULL))
            return;
    }
}

static bool count_key(void *context, struct bytes key, const struct cell *cell)
{
    (void)key;
    *(uint64_t *)context += cell != NULL;
    return true;
}

static bool count(struct revisions *revisions, struct point at, struct key_range range,
                  size_t *work, uint64_t *result)
{
    size_t needed = revisions->current - at.revision + 1;
    if (needed >= *work) return false;
    *work -= needed;
    *result = 0;
    scan(revisions, at, range, false, (struct bytes){0}, false, count_key, result);
    return true;
}

static void scan_changes(struct revisions *revisions, struct point from, change_visitor *visit,
                         void *context)
{
    const struct plain_keyspace *plain = plain_of(revisions);
    REQUIRE(from.revision + 1 >= revisions->compacted);
    for (size_t i = 0; i < plain->change_count; i++) {
        const struct plain_change *change = &plain->changes[i];
        if (follows(change, from) && change->after.revision < revisions->current &&
            !visit(context, change->key, change->after))
            return;
    }
}

static void read_change(struct revisions *revisions, struct point after, bool with_value,
                        struct cell *cell)
{
    const struct plain_change *change = plain_of(revisions)->changes;
    while (change->after.revision != after.revision || change->after.changes != after.changes)
        change++;
    *cell = change->cell;
    if (!with_value) cell->value = (struct bytes){0};
}

void plain_revisions_init(struct plain_keyspace *plain)
{
    plain->revisions = (struct revisions){
        .begin = begin,
        .commit = commit,
        .compact = compact,
        .import = import,
        .oldest_within = oldest_within,
        .get = get,
        .scan = scan,
        .count = count,
        .scan_changes = scan_changes,
        .read_change = read_change,
    };
    plain->changes = NULL;
    plain->change_count = 0;
}
