#include "server/core/machine/leases.h"

#include "server/core/lease_row.h"
#include "server/core/planted.h"

#include <stdlib.h>

/* A replica that restarts, or gets a snapshot, does not know when it would have applied a write.
 * Counting a key's own lease from the start again would let restarts keep the key for ever. So it
 * goes by the wall clock of the replica that took the write, and allows this much for their skew.
 */
#define WALL_CLOCK_SKEW_MAX_MS 60000

struct lease *leases_find(const struct leases *leases, int64_t id)
{
    return id_map_get(&leases->by_id, (uint64_t)id, 0);
}

static struct lease *add(struct leases *leases, struct lease given, uint64_t received_ms)
{
    REQUIRE(given.id != 0 && leases_find(leases, given.id) == NULL);
    struct lease *lease = allocate(sizeof *lease);
    *lease = given;
    lease->heap_index = LEASE_UNSCHEDULED;
    id_map_put(&leases->by_id, (uint64_t)lease->id, 0, lease);

    uint64_t wall_ms = leases->core->wall_us / 1000;
    uint64_t age_ms = received_ms != 0 && received_ms < wall_ms ? wall_ms - received_ms : 0;
    leases_start_countdown(leases, lease, age_ms - min_u64(age_ms, WALL_CLOCK_SKEW_MAX_MS));
    return lease;
}

static void save(const struct leases *leases, const struct lease *lease, uint64_t received_ms)
{
    struct keyspace *keyspace = leases->core->keyspace;
    struct row_key row;
    struct buffer value = {0};
    buffer_put_varint(&value, lease->ttl_ms);
    buffer_put_varint(&value, received_ms);
    keyspace->put(keyspace, TABLE_LEASES,
                  make_row_key(&row, ROW_LEASE, lease->id, (struct bytes){0}),
                  &(struct cell){.version = lease->renewed_at, .value = buffer_bytes(&value)});
    buffer_free(&value);
}

struct lease *leases_grant(struct leases *leases, int64_t id, uint64_t ttl_ms, uint64_t position,
                           uint64_t received_ms)
{
    struct lease granted = {.id = id, .ttl_ms = ttl_ms, .renewed_at = position};
    struct lease *lease = add(leases, granted, leases->is_replaying ? received_ms : 0);
    save(leases, lease, received_ms);
    return lease;
}

void leases_renew(struct leases *leases, struct lease *lease, uint64_t position)
{
    REQUIRE(lease->id > 0 && position > lease->renewed_at);
    lease->renewed_at = position;
    leases_start_countdown(leases, lease, 0);
    save(leases, lease, 0);
}

void leases_drop(struct leases *leases, struct lease *lease)
{
    REQUIRE(lease->key_count == 0);
    struct keyspace *keyspace = leases->core->keyspace;
    struct row_key row;
    keyspace->erase(keyspace, TABLE_LEASES,
                    make_row_key(&row, ROW_LEASE, lease->id, (struct bytes){0}));
    leases_unschedule(leases, lease);
    id_map_remove(&leases->by_id, (uint64_t)lease->id, 0);
    free(lease);
}

void leases_attach(struct leases *leases, int64_t id, struct bytes key)
{
    struct keyspace *keyspace = leases->core->keyspace;
    struct lease *lease = leases_find(leases, id);
    REQUIRE(lease != NULL);
    struct row_key row;
    lease->key_count++;
    keyspace->put(keyspace, TABLE_LEASES, make_row_key(&row, ROW_MEMBER, id, key),
                  &(struct cell){.version = 1});
}

void leases_detach(struct leases *leases, int64_t id, struct bytes key)
{
    struct keyspace *keyspace = leases->core->keyspace;
    struct lease *lease = leases_find(leases, id);
    if (PLANTED(REVOKE_LEAVES_KEY) && lease == NULL) return;
    REQUIRE(lease != NULL && lease->key_count > 0);
    struct row_key row;
    lease->key_count--;
    keyspace->erase(keyspace, TABLE_LEASES, make_row_key(&row, ROW_MEMBER, id, key));
    if (id < 0) leases_drop(leases, lease);
}

struct row_scan {
    const struct leases *leases;
    int64_t id;
    lease_key_visitor *visit_key;
    lease_visitor *visit_lease;
    void *context;
};

static bool visit_member_row(void *context, struct bytes row, const struct cell *cell)
{
    (void)cell;
    const struct row_scan *scan = context;
    return is_row_of(row, ROW_MEMBER) && id_of_row(row) == scan->id &&
           scan->visit_key(scan->context, bytes_of(row.data + LEASE_KEY_PREFIX_SIZE,
                                                   row.size - LEASE_KEY_PREFIX_SIZE));
}

void leases_scan_keys(const struct leases *leases, int64_t id, struct bytes after,
                      lease_key_visitor *visit, void *context)
{
    struct keyspace *keyspace = leases->core->keyspace;
    struct row_key row;
    keyspace->scan_keys(keyspace, TABLE_LEASES, make_row_key(&row, ROW_MEMBER, id, after),
                        visit_member_row, &(struct row_scan){leases, id, visit, NULL, context});
}

static bool visit_lease_row(void *context, struct bytes row, const struct cell *cell)
{
    (void)cell;
    const struct row_scan *scan = context;
    return is_row_of(row, ROW_LEASE) &&
           scan->visit_lease(scan->context, leases_find(scan->leases, id_of_row(row)));
}

void leases_scan(const struct leases *leases, int64_t after, lease_visitor *visit, void *context)
{
    struct keyspace *keyspace = leases->core->keyspace;
    struct row_key row;
    keyspace->scan_keys(keyspace, TABLE_LEASES,
                        make_row_key(&row, ROW_LEASE, after, (struct bytes){0}), visit_lease_row,
                        &(struct row_scan){leases, 0, NULL, visit, context});
}

static bool load_row(void *context, struct bytes row, const struct cell *cell)
{
    struct leases *leases = context;
    if (is_row_of(row, ROW_MEMBER)) {
        struct lease *lease = leases_find(leases, id_of_row(row));
        REQUIRE(lease != NULL);
        lease->key_count++;
        return true;
    }
    REQUIRE(is_row_of(row, ROW_LEASE));
    struct cursor in = cursor_over(cell->value);
    struct lease stored = {.id = id_of_row(row), .renewed_at = cell->version};
    stored.ttl_ms = cursor_varint(&in);
    add(leases, stored, cursor_varint(&in));
    return true;
}

void leases_load(struct leases *leases, struct core *core)
{
    *leases = (struct leases){.core = core, .term_began_ms = core->now_ms};
    core->keyspace->scan(core->keyspace, TABLE_LEASES, (struct bytes){0}, load_row, leases);
}

void leases_free(struct leases *leases)
{
    for (size_t i = 0; i < leases->by_id.capacity; i++) free(leases->by_id.slots[i].value);
    id_map_free(&leases->by_id);
    free(leases->heap);
}
