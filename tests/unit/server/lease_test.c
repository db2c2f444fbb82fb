#include "tests/unit/server/steps.h"

SCRIPTED(leases);

#define GRANT(id, lease, ttl_ms) ask_of_lease(id, ACTION__LEASE_GRANT, lease, ttl_ms)
#define RENEW(id, lease) ask_of_lease(id, ACTION__LEASE_RENEW, lease, 0)
#define REVOKE(id, lease) ask_of_lease(id, ACTION__LEASE_REVOKE, lease, 0)
#define INSPECT(id, lease) ask_of_lease(id, ACTION__LEASE_GET, lease, 0)

static void start_with_lease_7(void)
{
    start_with_revisions();
    wait_ms(1000);
    GRANT(2, 7, 2000);
    TXN(2, PUT("b", "1", .lease = 7), PUT("a", "1", .lease = 7));
}

Test(leases, ids_are_given_or_chosen)
{
    start_with_lease_7();
    assert_result(GRANT(3, 7, 1000), "lease-exists");
    int64_t chosen = GRANT(3, 0, 1000)->reply->leases[0]->id;
    const Reply *list = ask_of_lease(3, ACTION__LEASE_LIST, 0, 0)->reply;
    cr_assert(list->n_leases == 2 && list->leases[0]->id == 7 && list->leases[1]->id == chosen);
    assert_summary(REVOKE(1, chosen), "r2");
    assert_result(RENEW(1, chosen), "lease-not-found");
}

Test(leases, revoking_deletes_the_keys_that_are_still_attached_in_one_revision)
{
    script_settings.slice_work_max = 1;
    start_with_lease_7();
    TXN(1, PUT("c", "1", .lease = 7), PUT("d", "1", .lease = 7));
    put(1, STORE__RAFT, "c", "detached");
    TXN(1, PUT("d", "kept", .keeps_lease = true));
    Request incr = request_for(STORE__RAFT, ACTION__INCR, "a");
    submit(1, incr);
    const Reply *lease = INSPECT(3, 7)->reply;
    cr_assert(lease->number == 3 && lease->n_items == 3 && lease->items[2]->key.data[0] == 'd');
    cr_assert_eq(REVOKE(2, 7)->number, 3);
    assert_summary(READ(3, RANGE("a", "z")), "r7; 1 c=detached@3.4.2");
}

Test(leases, one_expires_a_time_to_live_after_its_last_renewal)
{
    start_with_lease_7();
    wait_ms(1500);
    RENEW(3, 7);
    wait_ms(1900);
    cr_assert_eq(INSPECT(1, 7)->reply->leases[0]->remaining_ms, 100);
    wait_ms(100);
    assert_summary(READ(2, RANGE("a", "z")), "r3; 0");
}

Test(leases, an_expiry_that_crosses_a_renewal_comes_to_nothing)
{
    start_with_lease_7();
    wait_ms(1990);
    hold_syncs(2, true);
    hold_syncs(3, true);
    const struct answer *renewal = RENEW(1, 7);
    wait_ms(50);
    cr_assert_eq(core_of(1)->stats[STAT_LEASE_EXPIRY], 1);
    hold_syncs(2, false);
    wait_ms(1900);
    assert_result(renewal, "ok");
    assert_result(get(2, STORE__RAFT, "a"), "1");
    wait_ms(200);
    assert_result(get(2, STORE__RAFT, "a"), "not-found");
}

Test(leases, a_new_leader_starts_them_afresh_and_the_old_ones_expiry_is_lost)
{
    start_with_lease_7();
    wait_ms(1900);
    partition("2 3");
    wait_ms(200);
    cr_assert_eq(core_of(1)->stats[STAT_LEASE_EXPIRY], 1);
    elect(2);
    heal();
    wait_ms(2000);
    assert_result(get(1, STORE__RAFT, "a"), "1");
    wait_ms(1000);
    assert_result(get(1, STORE__RAFT, "a"), "not-found");
}

Test(leases, no_read_or_write_finds_a_key_after_its_time)
{
    start_with_revisions();
    TXN(2, PUT("a", "1", .ttl_ms = 5), PUT("b", "1", .ttl_ms = 6));
    pass_time(4);
    cr_assert_eq(
        READ(1, RANGE("a", "", .with_remaining = true))->reply->results[0]->keys[0]->remaining_ms,
        1);
    pass_time(1);
    assert_result(get(3, STORE__RAFT, "a"), "not-found");
    pass_time(1);
    assert_summary(TXN(2, DELETE("b")), "r4; 0");
}

Test(leases, a_keys_own_ends_when_the_key_loses_it)
{
    start_with_revisions();
    TXN(1, PUT("a", "1", .ttl_ms = 100));
    int64_t own = READ(1, RANGE("a", ""))->reply->results[0]->keys[0]->lease;
    assert_summary(TXN(1, PUT("b", "1", .lease = own)), "lease-not-found");
    TXN(1, PUT("a", "", .keeps_value = true));
    cr_assert_eq(raft_store_of(1)->machine.leases.by_id.count, 0);
    wait_ms(200);
    assert_result(get(1, STORE__RAFT, "a"), "1");
}

Test(leases, a_keys_own_is_not_lengthened_by_a_change_of_leader)
{
    start_with_revisions();
    TXN(1, PUT("a", "1", .ttl_ms = 10000));
    uint64_t put_ms = core_of(1)->now_ms;
    wait_ms(5000);
    partition("2 3");
    elect(2);
    wait_ms(put_ms + 10100 - core_of(2)->now_ms);
    assert_result(get(3, STORE__RAFT, "a"), "not-found");
}

Test(leases, a_repeated_grant_gives_the_same_lease)
{
    start_with_revisions();
    Request request = request_for(STORE__RAFT, ACTION__LEASE_GRANT, "");
    request.lease = &(Lease){.base = PROTOBUF_C_MESSAGE_INIT(&lease__descriptor), .ttl_ms = 5000};
    const Lease *first = submit(1, request)->reply->leases[0];
    const Lease *second = submit(2, request)->reply->leases[0];
    cr_assert(first->id == second->id && second->ttl_ms == 5000);
    cr_assert_eq(ask_of_lease(3, ACTION__LEASE_LIST, 0, 0)->reply->n_leases, 1);
}
