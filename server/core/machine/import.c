/* Taking in a copy of another store, part by part: see Import in operation.proto.
 *
 * A part says what its keys or leases are, whatever they were. So the store keeps nothing about the
 * importer or how far it has come, and any later one can find the differences and go on. */
#include "server/core/machine/import.h"

#include "proto/schema/operation.h"
#include "server/core/machine/execution_internal.h"

/* An expiry that the leader proposed before the import names a renewal that no imported lease has,
 * and comes to nothing. */
bool import_shuts_out(const struct revisions *revisions, const Request *request)
{
    if (PLANTED(IMPORT_LEFT_OPEN) && action_is_read(request->action)) return false;
    return revisions->is_importing && !request_is_for_import(request) && !request->is_upkeep &&
           request->action != ACTION__LEASE_LIST;
}

static bool note_key(void *has_keys, struct bytes key, const struct cell *cell)
{
    (void)key, (void)cell;
    *(bool *)has_keys = true;
    return false;
}

/* Keys from before feature level 1 are there at revision 1. */
static bool is_unused(const struct machine *machine)
{
    struct keyspace *keyspace = machine->keyspace;
    bool has_keys = false;
    keyspace->scan_keys(keyspace, TABLE_RAFT, (struct bytes){0}, note_key, &has_keys);
    return keyspace->revisions->current == 1 && keyspace->revisions->imported == 0 && !has_keys &&
           machine->leases.by_id.count == 0;
}

static Outcome judge(const struct execution *run)
{
    const Import *import = run->request->import;
    const struct revisions *revisions = revisions_of(run);
    const struct leases *leases = &run->machine->leases;
    if (!revisions->is_importing && !is_unused(run->machine)) return OUTCOME__MISMATCH;
    if (run->request->revision < revisions->current) return OUTCOME__COMPACTED;
    for (size_t i = 0; i < import->n_keys; i++) {
        const KeyValue *key = import->keys[i];
        if (key->change_count > 0 && key->lease != 0 && leases_find(leases, key->lease) == NULL)
            return OUTCOME__LEASE_NOT_FOUND;
    }
    for (size_t i = 0; i < import->n_leases; i++) {
        const struct lease *lease = leases_find(leases, import->leases[i]->id);
        if (import->leases[i]->ttl_ms == 0 && lease != NULL && lease->key_count > 0)
            return OUTCOME__LEASE_EXISTS;
    }
    return OUTCOME__OK;
}

static void take_key(struct execution *run, const KeyValue *given)
{
    struct bytes key = bytes_of_field(given->key);
    if (given->change_count == 0) {
        execution_erase(run, key);
        return;
    }
    struct cell previous = execution_look_up(run, key, false);
    execution_store(run, key, &previous,
                    &(struct cell){
                        .version = run->reply->position,
                        .value = bytes_of_field(given->value),
                        .create_revision = given->create_revision,
                        .mod_revision = given->mod_revision,
                        .change_count = PLANTED(IMPORT_RESETS_COUNT) ? 1 : given->change_count,
                        .lease = given->lease,
                    });
}

static void take_lease(struct execution *run, const Lease *given)
{
    struct leases *leases = &run->machine->leases;
    struct lease *lease = leases_find(leases, given->id);
    run->work += KEY_WORK;
    if (given->ttl_ms == 0) {
        if (lease != NULL) leases_drop(leases, lease);
    } else if (lease == NULL) {
        leases_grant(leases, given->id, given->ttl_ms, run->reply->position, 0);
    } else {
        lease->ttl_ms = given->ttl_ms;
        leases_renew(leases, lease, run->reply->position);
    }
}

void import_run(struct execution *run)
{
    const Import *import = run->request->import;
    struct revisions *revisions = revisions_of(run);
    Outcome outcome = run->reply->outcome = judge(run);
    if (outcome == OUTCOME__MISMATCH || outcome == OUTCOME__COMPACTED)
        run->reply->number = (int64_t)revisions->imported;
    if (outcome != OUTCOME__OK) return;

    revisions->import(revisions, run->request->revision, false);
    for (size_t i = 0; i < import->n_keys; i++) take_key(run, import->keys[i]);
    for (size_t i = 0; i < import->n_leases; i++) take_lease(run, import->leases[i]);
    REQUIRE(revisions->open_count == 0);
    if (!import->finishes) return;
    revisions->import(revisions, run->request->revision, true);
    leases_begin_term(&run->machine->leases); /* Nobody could renew them so far. */
}
