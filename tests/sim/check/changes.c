#include "tests/sim/world/world.h"

#include <inttypes.h>
#include <stdlib.h>

#define BROKEN(world, ...) world_fail(world, CHECK_INVARIANT, __VA_ARGS__)

const struct revision *changes_of(const struct changes *changes, uint64_t revision)
{
    bool is_known = revision < changes->count && changes->revisions[revision].count > 0;
    return is_known ? &changes->revisions[revision] : NULL;
}

bool changes_find(const struct changes *changes, struct bytes key, struct point at,
                  const struct key_change **found)
{
    *found = NULL;
    for (uint64_t number = at.revision + (at.changes > 0);
         number >= changes_first_revision(changes); number--) {
        const struct revision *revision = changes_of(changes, number);
        if (revision == NULL) return false;
        size_t end = number > at.revision ? min_u64(at.changes, revision->count) : revision->count;
        while (end > 0 && !bytes_equal(revision->changes[end - 1].key, key)) end--;
        if (end == 0) continue;
        *found = &revision->changes[end - 1];
        break;
    }
    return true;
}

static bool cells_agree(const struct cell *a, const struct cell *b)
{
    if (a->deleted != b->deleted || a->mod_revision != b->mod_revision) return false;
    return a->deleted || (a->version == b->version && a->create_revision == b->create_revision &&
                          a->change_count == b->change_count && a->lease == b->lease &&
                          bytes_equal(a->value, b->value));
}

bool change_is_shown_by(const struct key_change *change, const KeyValue *shown, bool with_value)
{
    struct cell cell = {.version = shown->version,
                        .deleted = shown->version == 0,
                        .value = with_value ? bytes_of_field(shown->value) : change->cell.value,
                        .create_revision = shown->create_revision,
                        .mod_revision = shown->mod_revision,
                        .change_count = shown->change_count,
                        .lease = shown->lease};
    return bytes_equal(change->key, bytes_of_field(shown->key)) &&
           cells_agree(&change->cell, &cell);
}

struct reading {
    struct world *world;
    struct replica *replica;
    uint64_t supplies; /* The revision that it is the first to show. */
    size_t count;
};

static bool take_change(void *context, struct bytes key, struct point after)
{
    struct reading *reading = context;
    struct world *world = reading->world;
    struct revisions *history = reading->replica->core->keyspace->revisions;
    struct revision *revision = &world->changes.revisions[after.revision + 1];
    struct cell cell;
    history->read_change(history, after, true, &cell);
    reading->count++;
    if (revision->count == 0) reading->supplies = after.revision + 1;
    if (reading->supplies == after.revision + 1) {
        revision->changes = array_reserve(revision->changes, &revision->capacity,
                                          revision->count + 1, sizeof *revision->changes);
        cell.value = arena_copy(&world->arena, cell.value);
        revision->changes[revision->count++] =
            (struct key_change){arena_copy(&world->arena, key), cell};
    }
    if (after.changes > revision->count || cell.mod_revision != after.revision + 1 ||
        !bytes_equal(revision->changes[after.changes - 1].key, key) ||
        !cells_agree(&revision->changes[after.changes - 1].cell, &cell))
        BROKEN(world, "replica %u has another change in revision %" PRIu64, reading->replica->id,
               after.revision + 1);
    return true;
}

static bool take_imported_key(void *context, struct bytes key, const struct cell *cell)
{
    struct world *world = context;
    struct revision *revision = &world->changes.revisions[world->changes.imported];
    if (cell == NULL) return true;
    revision->changes = array_reserve(revision->changes, &revision->capacity, revision->count + 1,
                                      sizeof *revision->changes);
    struct key_change *change = &revision->changes[revision->count++];
    *change = (struct key_change){arena_copy(&world->arena, key), *cell};
    change->cell.value = arena_copy(&world->arena, cell->value);
    return true;
}

static void observe_import(struct world *world, struct revisions *history)
{
    struct changes *changes = &world->changes;
    changes->imported = max_u64(changes->imported, history->imported);
    if (history->imported == 0 || history->is_importing || history->compacted > history->imported ||
        changes_of(changes, history->imported) != NULL)
        return;
    history->scan(history, (struct point){history->imported, 0}, (struct key_range){0}, false,
                  (struct bytes){0}, true, take_imported_key, world);
}

void changes_observe(struct world *world, struct replica *replica, uint64_t *seen)
{
    struct changes *changes = &world->changes;
    struct revisions *history = replica->core->keyspace->revisions;
    changes->compacted = max_u64(changes->compacted, history->compacted);
    changes->revisions = array_reserve(changes->revisions, &changes->capacity, history->current + 1,
                                       sizeof *changes->revisions);
    while (changes->count <= history->current)
        changes->revisions[changes->count++] = (struct revision){0};
    observe_import(world, history);
    uint64_t from = max_u64(*seen, max_u64(revisions_first_watchable(history), 2) - 1);
    if (from >= history->current) return;
    *seen = history->current;

    struct reading reading = {.world = world, .replica = replica};
    history->scan_changes(history, (struct point){from, 0}, take_change, &reading);
    size_t expected = 0;
    for (uint64_t number = from + 1; number <= history->current; number++)
        expected += max_u64(changes->revisions[number].count, 1);
    if (reading.count != expected)
        BROKEN(world, "replica %u has %zu of the %zu changes after revision %" PRIu64, replica->id,
               reading.count, expected, from);
}

static bool check_key(void *context, struct bytes key, const struct cell *cell)
{
    struct replica *replica = context;
    struct world *world = replica->world;
    struct point present = {replica->core->keyspace->revisions->current, 0};
    const struct key_change *last;
    if (!replica->core->keyspace->revisions->is_importing &&
        changes_find(&world->changes, key, present, &last) &&
        (last != NULL ? !cells_agree(&last->cell, cell) : cell->mod_revision > 1))
        BROKEN(world, "replica %u has a key that its history does not lead to", replica->id);
    if (cell->lease != 0 && leases_find(replica->leases, cell->lease) == NULL)
        BROKEN(world, "replica %u has a key whose lease is gone", replica->id);
    return true;
}

void changes_check_keys(struct replica *replica)
{
    struct keyspace *keyspace = replica->core->keyspace;
    keyspace->scan(keyspace, TABLE_RAFT, (struct bytes){0}, check_key, replica);
}

void changes_forget(struct changes *changes)
{
    for (size_t i = 0; i < changes->count; i++) free(changes->revisions[i].changes);
    free(changes->revisions);
}
