#include "tests/unit/server/script.h"

SCRIPTED(reads);

static const struct answer *read_at(uint32_t id, Consistency consistency)
{
    Request request = request_for(STORE__RAFT, ACTION__GET, "x");
    request.consistency = consistency;
    return submit(id, request);
}

Test(reads, only_a_read_through_the_log_adds_an_entry)
{
    start_cluster(3);
    elect(1);
    put(1, STORE__RAFT, "x", "1");
    assert_result(read_at(2, CONSISTENCY__LINEARIZABLE), "1");
    assert_log(1, "1 1");
    const struct answer *logged = read_at(2, CONSISTENCY__LOG);
    assert_result(logged, "1");
    cr_assert_eq(logged->position, 3);
    cr_assert_eq(logged->version, 2);
}

Test(reads, a_deposed_leader_that_does_not_know_it_serves_only_a_stale_read)
{
    start_cluster(3);
    elect(1);
    put(1, STORE__RAFT, "x", "old");
    partition("2 3");
    elect(2);
    put(2, STORE__RAFT, "x", "new");
    cr_assert(leads(1));

    const struct answer *confirmed = read_at(1, CONSISTENCY__LINEARIZABLE);
    const struct answer *leased = read_at(1, CONSISTENCY__LEASE);
    assert_result(confirmed, "pending");
    assert_result(leased, "pending");
    assert_result(read_at(1, CONSISTENCY__STALE), "old");
    heal();
    assert_result(confirmed, "new");
    assert_result(leased, "new");
}

Test(reads, a_deposed_leader_gives_its_follower_no_read_index)
{
    start_cluster(5);
    elect(1);
    put(1, STORE__RAFT, "x", "old");
    assert_result(get(2, STORE__RAFT, "x"), "old");
    partition("1 2|3 4 5");
    elect(3);
    assert_result(put(3, STORE__RAFT, "x", "new"), "ok");
    cr_assert(leads(1));
    const struct answer *read = get(2, STORE__RAFT, "x");
    assert_result(read, "pending");
    heal();
    wait_ms(100);
    assert_result(read, "new");
}

Test(reads, a_new_leader_reads_only_after_its_first_commit)
{
    start_cluster(3);
    elect(1);
    put(1, STORE__RAFT, "x", "acknowledged");
    cr_assert_lt(raft_of(2)->commit_index, 2);
    partition("2 3");
    core_of(3)->congested = true; /* It votes and answers heartbeats, but takes no entries. */
    elect(2);
    const struct answer *read = get(2, STORE__RAFT, "x");
    assert_result(read, "pending");
    core_of(3)->congested = false;
    wait_ms(100);
    assert_result(read, "acknowledged");
}

Test(reads, a_read_does_not_wait_for_any_disk)
{
    start_cluster(3);
    elect(1);
    put(1, STORE__RAFT, "x", "1");
    for (uint32_t id = 1; id <= 3; id++) hold_syncs(id, true);
    put(1, STORE__RAFT, "x", "2");
    assert_result(get(3, STORE__RAFT, "x"), "1");
}

static bool all_to_2(uint32_t from, uint32_t to, const RaftMessage *raft,
                     const RegisterMessage *registers)
{
    (void)from, (void)raft, (void)registers;
    return to == 2;
}

Test(reads, a_read_asks_the_quickest_majority_and_the_rest_if_that_stalls)
{
    script_settings.heartbeat_ms = 100;
    start_cluster(3);
    elect(1);
    wait_ms(10);
    drop_messages(all_to_2);
    const struct answer *read = get(1, STORE__RAFT, "x");
    assert_result(read, "pending");
    wait_ms(20);
    assert_result(read, "not-found");
    assert_result(get(1, STORE__RAFT, "x"), "not-found");
}

Test(reads, a_lease_lets_the_leader_answer_alone_until_it_runs_out)
{
    start_cluster(3);
    elect(1);
    put(1, STORE__RAFT, "x", "1");
    partition("");
    assert_result(read_at(1, CONSISTENCY__LEASE), "1");
    wait_ms(script_settings.election_timeout_ms * 3 / 10);
    assert_result(read_at(1, CONSISTENCY__LEASE), "pending");
}
