/* A leader holds other writes back while an optimistic transaction runs. */
#include "tests/unit/server/steps.h"

SCRIPTED(holds);

enum { HOLDER = 1, RIVAL, WRITER };

static const struct answer *submit_as(uint64_t client, uint32_t id, Request request)
{
    request.client |= client;
    return submit(id, request);
}

static Request marker(void)
{
    Request request = request_for(STORE__RAFT, ACTION__TXN, "");
    request.holds_writes = true;
    return request;
}

static const struct answer *increment(uint64_t client, uint32_t id)
{
    Request request = request_for(STORE__RAFT, ACTION__INCR, "n");
    request.delta = 1;
    return submit_as(client, id, request);
}

Test(holds, other_writes_wait_for_the_holder_and_reads_do_not)
{
    start_with_revisions();
    assert_result(submit_as(HOLDER, 2, marker()), "ok");
    const struct answer *local = increment(WRITER, 1), *forwarded = increment(RIVAL, 3);
    cr_assert(!local->has_come && !forwarded->has_come);
    assert_result(get(3, STORE__RAFT, "n"), "not-found");

    cr_assert_eq(increment(HOLDER, 2)->number, 1);
    cr_assert(local->number == 2 && forwarded->number == 3);
}

Test(holds, one_that_is_never_ended_runs_out_and_a_write_sent_again_runs_once)
{
    start_with_revisions();
    submit_as(HOLDER, 2, marker());
    const struct answer *write = increment(WRITER, 3);
    wait_ms(3 * script_settings.election_timeout_ms - SCRIPT_TICK_MS);
    cr_assert(!write->has_come && core_of(3)->stats[STAT_FORWARD_REPEATED] > 0);
    wait_ms(SCRIPT_TICK_MS);
    cr_assert_eq(write->number, 1);
    assert_result(get(1, STORE__RAFT, "n"), "1");
}

Test(holds, the_writes_that_waited_go_between_two)
{
    start_with_revisions();
    submit_as(HOLDER, 1, marker());
    const struct answer *second = submit_as(RIVAL, 2, marker()), *write = increment(WRITER, 3);
    cr_assert_not(second->has_come);
    increment(HOLDER, 1);
    cr_assert(second->has_come && write->has_come && write->position < second->position);

    write = increment(HOLDER, 1);
    cr_assert_not(write->has_come);
    cr_assert_eq(increment(RIVAL, 2)->number, 3);
    cr_assert_eq(write->number, 4);
}

Test(holds, a_marker_that_is_sent_again_gets_no_second_one)
{
    start_with_revisions();
    Request request = marker();
    submit_as(HOLDER, 2, request);
    increment(HOLDER, 2);
    request.attempt = 1;
    cr_assert(submit_as(HOLDER, 3, request)->has_come);
    cr_assert_eq(increment(WRITER, 3)->number, 2);
}

Test(holds, the_writes_that_a_deposed_leader_held_go_to_the_next)
{
    start_with_revisions();
    submit_as(HOLDER, 1, marker());
    const struct answer *local = increment(WRITER, 1), *forwarded = increment(RIVAL, 3);
    partition("1|2 3");
    elect(2);
    heal();
    wait_ms(2 * script_settings.heartbeat_ms);
    cr_assert(forwarded->number == 1 && local->number == 2);
    assert_result(get(1, STORE__RAFT, "n"), "2");
    cr_assert_eq(raft_store_of(1)->holds.size, 0);
}

Test(holds, a_lease_still_expires)
{
    start_with_revisions();
    TXN(1, PUT("a", "1", .ttl_ms = 100));
    submit_as(HOLDER, 2, marker());
    wait_ms(100);
    assert_result(get(3, STORE__RAFT, "a"), "not-found");
}

Test(holds, a_lease_that_is_renewed_outlasts_one)
{
    start_with_revisions();
    uint64_t election_ms = script_settings.election_timeout_ms;
    ask_of_lease(1, ACTION__LEASE_GRANT, 7, 2 * election_ms);
    wait_ms(election_ms);
    submit_as(HOLDER, 2, marker());
    const struct answer *write = increment(WRITER, 3);
    for (uint32_t id = 1; id <= 3; id++) {
        assert_result(ask_of_lease(id, ACTION__LEASE_RENEW, 7, 0), "ok");
        cr_assert_not(write->has_come);
        wait_ms(election_ms);
    }
    cr_assert_eq(write->number, 1);
    cr_assert_eq(core_of(1)->stats[STAT_LEASE_EXPIRY], 0);
}
