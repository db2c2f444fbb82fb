/* The operations on leases. A renewal is an entry in the log like any other write, so every replica
 * sees it, and an expiry that crosses one comes to nothing. */
#include "server/core/machine/execution_internal.h"

/* Ids that the store chooses begin here, above those that people type. */
#define CHOSEN_ID_BIT ((int64_t)1 << 62)

static Lease *add_lease(struct execution *run, const struct lease *lease, size_t capacity)
{
    Reply *reply = run->reply;
    REQUIRE(reply->n_leases < capacity);
    if (reply->leases == NULL)
        reply->leases = arena_allocate(run->arena, capacity * sizeof(Lease *));
    Lease *described = reply->leases[reply->n_leases++] = arena_allocate(run->arena, sizeof(Lease));
    *described = (Lease)LEASE__INIT;
    described->id = lease->id;
    described->ttl_ms = lease->ttl_ms;
    described->renewed_at = lease->renewed_at;
    described->remaining_ms = leases_remaining_ms(&run->machine->leases, lease);
    run->work += KEY_WORK;
    return described;
}

static struct lease *find_or_refuse(struct execution *run)
{
    struct lease *lease = leases_find(&run->machine->leases, run->request->lease->id);
    if (lease == NULL) run->reply->outcome = OUTCOME__LEASE_NOT_FOUND;
    return lease;
}

void lease_run_grant(struct execution *run)
{
    struct leases *leases = &run->machine->leases;
    const Lease *wanted = run->request->lease;
    int64_t id = wanted->id;
    if (id == 0) {
        id = CHOSEN_ID_BIT | (int64_t)run->reply->position;
        while (leases_find(leases, id) != NULL) id++;
    } else if (leases_find(leases, id) != NULL) {
        run->reply->outcome = OUTCOME__LEASE_EXISTS;
        return;
    }
    run->reply->number = id;
    add_lease(run, leases_grant(leases, id, wanted->ttl_ms, run->reply->position, 0), 1);
}

void lease_run_renew(struct execution *run)
{
    struct lease *lease = find_or_refuse(run);
    if (lease == NULL) return;
    leases_renew(&run->machine->leases, lease, run->reply->position);
    run->reply->number = (int64_t)lease->ttl_ms;
    add_lease(run, lease, 1);
}

void lease_describe_again(struct execution *run)
{
    const Lease *asked = run->request->lease;
    bool is_grant = run->request->action == ACTION__LEASE_GRANT;
    struct lease then = {
        .id = is_grant ? run->reply->number : asked->id,
        .ttl_ms = is_grant ? asked->ttl_ms : (uint64_t)run->reply->number,
        .renewed_at = run->reply->position,
    };
    const struct leases *leases = &run->machine->leases;
    const struct lease *now = leases_find(leases, then.id);
    add_lease(run, &then, 1)->remaining_ms = now != NULL ? leases_remaining_ms(leases, now) : 0;
}

static bool gather_erasure(void *context, struct bytes key)
{
    return erasures_add(context, key);
}

bool lease_end_continue(struct execution *run)
{
    struct leases *leases = &run->machine->leases;
    const Lease *named = run->request->lease;
    struct lease *lease = find_or_refuse(run);
    if (lease == NULL) return true;
    if (run->request->action == ACTION__LEASE_EXPIRE && lease->renewed_at != named->renewed_at &&
        !PLANTED(DEPOSED_EXPIRY)) {
        run->reply->outcome = OUTCOME__MISMATCH;
        return true;
    }
    while (lease->key_count > 0) {
        if (execution_is_spent(run)) return false;
        struct erasures erasures = {0};
        leases_scan_keys(leases, named->id, (struct bytes){0}, gather_erasure, &erasures);
        REQUIRE(erasures.count > 0);
        run->reply->number += (int64_t)erasures_apply(&erasures, run);
        if (named->id < 0) return true; /* It went with its key. */
    }
    leases_drop(leases, lease);
    return true;
}

static bool list_key(void *context, struct bytes key)
{
    struct execution *run = context;
    run->reply->more = run->reply->n_items == execution_page_size(run);
    if (!run->reply->more) execution_add_item(run, key, 0);
    return !run->reply->more;
}

void lease_run_get(struct execution *run)
{
    const struct lease *lease = find_or_refuse(run);
    if (lease == NULL) return;
    add_lease(run, lease, 1);
    run->reply->number = (int64_t)lease->key_count;
    leases_scan_keys(&run->machine->leases, lease->id, bytes_of_field(run->request->after),
                     list_key, run);
}

static bool list_lease(void *context, const struct lease *lease)
{
    struct execution *run = context;
    run->reply->more = run->reply->n_leases == execution_page_size(run);
    if (!run->reply->more) add_lease(run, lease, execution_page_size(run));
    return !run->reply->more;
}

void lease_run_list(struct execution *run)
{
    leases_scan(&run->machine->leases, run->request->lease->id, list_lease, run);
}
