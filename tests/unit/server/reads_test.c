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

Test(reads, a_lease_ends_a_tenth_early_for_clocks_that_drift)
{
    start_cluster(3);
    elect(1);
    pass_time(134);
    cr_assert(raft_holds_lease(raft_of(1)));
    pass_time(1);
    cr_assert(!raft_holds_lease(raft_of(1)));
}

static bool timeout_now(uint32_t from, uint32_t to, const RaftMessage *raft,
                        const RegisterMessage *registers)
{
    (void)from, (void)to, (void)registers;
    return raft != NULL && raft->kind == RAFT_KIND__TIMEOUT_NOW;
}

Test(reads, a_leader_that_has_sent_timeout_now_has_no_lease_for_the_rest_of_its_term)
{
    struct error why;
    start_cluster(3);
    elect(1);
    drop_messages(timeout_now);
    raft_transfer(raft_of(1), 2, &why);
    wait_ms(2 * script_settings.election_timeout_ms);
    cr_assert(leads(1) && raft_can_propose(raft_of(1)));
    cr_assert(!raft_holds_lease(raft_of(1)));
}

static const RaftMessage *kept;

static bool keep_acknowledgement_of_3(uint32_t from, uint32_t to, const RaftMessage *raft,
                                      const RegisterMessage *registers)
{
    (void)from, (void)to, (void)registers;
    if (raft == NULL || raft->kind != RAFT_KIND__APPEND_ENTRIES_REPLY || raft->index != 3)
        return false;
    kept = raft;
    return true;
}

Test(reads, a_new_leader_uses_its_lease_only_once_it_has_applied_its_first_commit)
{
    start_cluster(3);
    elect(1);
    put(1, STORE__RAFT, "x", "acknowledged");
    partition("2 3");
    drop_messages(keep_acknowledgement_of_3);
    elect(2);
    cr_assert_lt(raft_of(2)->last_applied, 2);
    cr_assert(!raft_holds_lease(raft_of(2)));
    deliver(3, 2, kept, NULL);
    cr_assert(raft_holds_lease(raft_of(2)));
    drop_messages(NULL);
    assert_result(read_at(2, CONSISTENCY__LEASE), "acknowledged");
}

Test(reads, a_follower_echoes_no_round_of_an_earlier_leader)
{
    start_cluster(3);
    elect(1);
    uint64_t of_a_clock_far_ahead = 2 * raft_of(1)->leading.round;
    deliver(1, 3, &(RaftMessage){.term = 1, .round = of_a_clock_far_ahead}, NULL);
    partition("2 3");
    elect(2);
    assert_result(get(2, STORE__RAFT, "x"), "not-found");
    partition("");
    assert_result(get(2, STORE__RAFT, "x"), "pending");
}

Test(reads, a_read_that_finds_the_queue_full_still_waits_for_a_round_of_its_own)
{
    start_cluster(3);
    elect(1);
    partition("");
    const struct answer *first = get(1, STORE__RAFT, "x");
    for (int i = 1; i < PENDING_READS_MAX; i++) get(1, STORE__RAFT, "x");
    RaftMessage echo = {
        .kind = RAFT_KIND__APPEND_ENTRIES_REPLY, .term = 1, .round = raft_of(1)->leading.round};
    const struct answer *last = get(1, STORE__RAFT, "x");
    deliver(2, 1, &echo, NULL);
    stabilize();
    assert_result(first, "not-found");
    assert_result(last, "pending");
}

Test(reads, a_retry_through_the_log_does_not_read_at_the_entry_of_its_first_attempt)
{
    start_cluster(3);
    elect(1);
    drop_messages(all_to_2);
    Request read = request_for(STORE__RAFT, ACTION__GET, "x");
    read.consistency = CONSISTENCY__LOG;
    read.timeout_ms = SCRIPT_TICK_MS;
    const struct answer *first = submit(2, read);
    wait_ms(SCRIPT_TICK_MS);
    assert_result(first, "unavailable");
    assert_result(put(1, STORE__RAFT, "x", "new"), "ok");

    read.attempt++;
    read.timeout_ms = 0;
    const struct answer *second = submit(2, read);
    drop_messages(NULL);
    wait_ms(200);
    assert_result(second, "new");
}
