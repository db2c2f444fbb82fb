#include "tests/unit/server/script.h"

SCRIPTED(election);

/* The second Raft figure of Aeini and Golab. */
Test(election, a_follower_replaces_a_crashed_leader_with_one_other_vote)
{
    start_cluster(3);
    elect(1);
    assert_result(put(1, STORE__RAFT, "x", "kept"), "ok");

    partition("2 3");
    time_out(2);
    cr_assert(leads(2));
    cr_assert_eq(term_of(2), 2);
    cr_assert_eq(core_of(3)->hard_state.voted_for, 2);
    cr_assert_eq(term_of(1), 1);
    assert_result(get(2, STORE__RAFT, "x"), "kept");
}

Test(election, a_cluster_of_any_size_elects_one_leader_by_itself)
{
    start_cluster(SCRIPT_REPLICAS_MAX);
    wait_ms(1000);
    int leaders = 0;
    for (uint32_t id = 1; id <= SCRIPT_REPLICAS_MAX; id++) leaders += leads(id);
    cr_assert_eq(leaders, 1);
}

Test(election, a_closed_link_is_acted_on_sooner_than_silence)
{
    start_cluster(3);
    elect(1);
    partition("2 3");
    wait_ms(script_settings.election_timeout_ms / 2);
    cr_assert(leads(2));
    cr_assert_eq(term_of(2), 2, "the vote was split");
}

static bool from_1_to_2(uint32_t from, uint32_t to, const RaftMessage *raft,
                        const RegisterMessage *registers)
{
    (void)registers;
    return from == 1 && to == 2 && raft != NULL && raft->n_entries > 0;
}

Test(election, a_voter_whose_log_is_shorter_costs_the_next_no_turn)
{
    start_cluster(3);
    elect(1);
    drop_messages(from_1_to_2);
    assert_result(put(1, STORE__RAFT, "x", "kept"), "ok");
    partition("2 3");
    wait_ms(script_settings.election_timeout_ms * 3 / 10 + 2 * (uint64_t)SCRIPT_TICK_MS);
    cr_assert(leads(3));
}

Test(election, an_isolated_follower_returns_to_the_same_leader_and_term)
{
    start_cluster(3);
    elect(1);
    partition("1 2");
    wait_ms(10000);
    heal();
    wait_ms(2000);
    cr_assert(leads(1));
    cr_assert_eq(term_of(3), 1);
    cr_assert_eq(raft_of(3)->leader, 1);
}

static bool between_1_and_3(uint32_t from, uint32_t to, const RaftMessage *raft,
                            const RegisterMessage *registers)
{
    (void)raft, (void)registers;
    return from + to == 4;
}

Test(election, a_replica_that_alone_misses_the_leader_cannot_depose_it)
{
    start_cluster(3);
    elect(1);
    drop_messages(between_1_and_3);
    wait_ms(10000);
    cr_assert(leads(1));
    cr_assert_eq(term_of(2), 1);
}

Test(election, a_leader_without_a_quorum_steps_down)
{
    start_cluster(3);
    elect(1);
    partition("2 3");
    wait_ms(2 * script_settings.election_timeout_ms + 50);
    cr_assert(!leads(1));
}

Test(election, a_shorter_log_gets_no_vote)
{
    start_cluster(3);
    elect(1);
    partition("1 2");
    assert_result(put(1, STORE__RAFT, "x", "1"), "ok");
    partition("2 3");
    time_out(3);
    cr_assert(!leads(3));
    elect(2);
}

Test(election, a_vote_counts_only_once_it_is_synced)
{
    start_cluster(3);
    partition("1 2");
    hold_syncs(2, true);
    time_out(1);
    cr_assert(!leads(1));
    hold_syncs(2, false);
    cr_assert(leads(1));
    restart(2);
    cr_assert_eq(core_of(2)->hard_state.voted_for, 1);
}

Test(election, a_leader_whose_disk_hangs_gives_way)
{
    start_cluster(3);
    elect(1);
    core_of(1)->disk_strain = DISK_STRAIN_HUNG + 1;
    wait_ms(50);
    cr_assert(leads(2) || leads(3));
}

Test(election, leadership_goes_to_the_replica_named_and_to_no_dead_one)
{
    struct error why;
    start_cluster(3);
    elect(1);
    cr_assert_eq(raft_transfer(raft_of(1), 3, &why), OUTCOME__BUSY);
    stabilize();
    cr_assert(leads(3));

    partition("1 3");
    cr_assert_eq(raft_transfer(raft_of(3), 2, &why), OUTCOME__DENIED);
    cr_assert_eq(raft_transfer(raft_of(3), 9, &why), OUTCOME__INVALID);
    assert_result(put(3, STORE__RAFT, "x", "1"), "ok");
}

Test(election, timeout_now_waits_until_the_successor_has_synced_the_whole_log)
{
    struct error why;
    start_cluster(3);
    elect(1);
    hold_syncs(3, true);
    put(1, STORE__RAFT, "x", "1");
    raft_transfer(raft_of(1), 3, &why);
    stabilize();
    cr_assert_eq(term_of(3), 1);
    hold_syncs(3, false);
    cr_assert(leads(3));
}

/* Replica 3 sends RequestVote for term 2, with as long a log. */
static bool replica_2_votes(void)
{
    deliver(3, 2,
            &(RaftMessage){.kind = RAFT_KIND__REQUEST_VOTE, .term = 2, .index = 1, .log_term = 1},
            NULL);
    return term_of(2) == 2 && core_of(2)->hard_state.voted_for == 3;
}

static void assert_2_votes_only_after_the_lease(void)
{
    pass_time(script_settings.election_timeout_ms * 3 / 10 - 1);
    cr_assert(!replica_2_votes());
    pass_time(1);
    cr_assert(replica_2_votes());
}

Test(election, request_vote_does_not_raise_the_term_of_a_follower_with_a_live_leader)
{
    start_cluster(3);
    elect(1);
    cr_assert(!replica_2_votes());
    cr_assert_eq(term_of(2), 1);
}

Test(election, a_lease_outlasts_the_link_to_its_leader)
{
    start_cluster(3);
    elect(1);
    partition("2 3");
    assert_2_votes_only_after_the_lease();
}

Test(election, a_lease_outlasts_a_restart_of_the_follower)
{
    start_cluster(3);
    elect(1);
    partition("2 3");
    restart(2);
    assert_2_votes_only_after_the_lease();
}

Test(election, a_lease_outlasts_news_of_a_higher_term)
{
    start_cluster(3);
    elect(1);
    deliver(3, 2, &(RaftMessage){.kind = RAFT_KIND__PRE_VOTE_REPLY, .term = 2}, NULL);
    cr_assert_eq(term_of(2), 2);
    assert_2_votes_only_after_the_lease();
}

Test(election, a_pre_vote_for_an_earlier_term_counts_for_nothing)
{
    start_cluster(3);
    elect(1);
    partition("");
    time_out(2);
    deliver(3, 2, &(RaftMessage){.kind = RAFT_KIND__PRE_VOTE_REPLY, .term = 1, .ok = true}, NULL);
    cr_assert_eq(raft_of(2)->role, RAFT_PRE_CANDIDATE);
}
