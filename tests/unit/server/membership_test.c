#include "tests/unit/server/script.h"

SCRIPTED(membership);

static struct error why;

static void add_voter(uint32_t leader, uint32_t id, const char *address)
{
    cr_assert_eq(raft_add_member(raft_of(leader), id, address, &why), OUTCOME__BUSY, "%s",
                 why.message);
    stabilize();
    start_joiner(id, leader);
    wait_ms(500);
    cr_assert(membership_is_voter(&raft_of(leader)->applied_members, id));
}

static void remove_member(uint32_t leader, uint32_t id)
{
    cr_assert_eq(raft_remove_member(raft_of(leader), id, &why), OUTCOME__BUSY, "%s", why.message);
    wait_ms(500);
}

Test(membership, a_learner_has_no_vote_until_it_has_caught_up)
{
    start_cluster(1);
    elect(1);
    raft_add_member(raft_of(1), 2, "second", &why);
    wait_ms(2000);
    cr_assert_eq(raft_add_member(raft_of(1), 2, "second", &why), OUTCOME__OK);
    cr_assert_eq(raft_transfer(raft_of(1), 2, &why), OUTCOME__INVALID);
    assert_result(put(1, STORE__RAFT, "x", "alone"), "ok");

    start_joiner(2, 1);
    wait_ms(500);
    assert_result(get(2, STORE__RAFT, "x"), "alone");
    partition("");
    assert_result(put(1, STORE__RAFT, "x", "needs both"), "pending");
}

static void start_with_learner_4(void)
{
    start_cluster(3);
    elect(1);
    raft_add_member(raft_of(1), 4, "fourth", &why);
    stabilize();
    start_joiner(4, 1);
    stabilize(); /* It takes a tick to be promoted. */
}

Test(membership, a_learners_copy_commits_nothing)
{
    start_with_learner_4();
    partition("1 4");
    assert_result(put(1, STORE__RAFT, "x", "1"), "pending");
    cr_assert_eq(raft_of(4)->synced_index, raft_of(1)->log.last);
}

Test(membership, a_learner_reads_a_register_in_two_rounds)
{
    start_with_learner_4();
    put(1, STORE__ABD, "x", "1");
    assert_result(get(4, STORE__ABD, "x"), "1");
    cr_assert_eq(core_of(4)->stats[STAT_TWO_ROUND_READ], 1);
}

Test(membership, a_change_waits_for_the_one_before_and_for_the_leaders_first_commit)
{
    start_cluster(3);
    core_of(2)->congested = core_of(3)->congested = true;
    elect(1);
    cr_assert_eq(raft_add_member(raft_of(1), 4, "fourth", &why), OUTCOME__UNAVAILABLE);
    core_of(2)->congested = core_of(3)->congested = false;
    wait_ms(100);
    cr_assert_eq(raft_add_member(raft_of(1), 4, "fourth", &why), OUTCOME__BUSY);
    cr_assert_eq(raft_remove_member(raft_of(1), 3, &why), OUTCOME__UNAVAILABLE);
}

Test(membership, a_change_that_would_lose_the_quorum_is_refused)
{
    start_cluster(3);
    elect(1);
    partition("1 2");
    cr_assert_eq(raft_remove_member(raft_of(1), 2, &why), OUTCOME__DENIED);
    remove_member(1, 3);
    cr_assert_eq(raft_remove_member(raft_of(1), 3, &why), OUTCOME__OK);
    cr_assert_eq(raft_add_member(raft_of(1), 3, "again", &why), OUTCOME__INVALID);
}

Test(membership, a_change_that_never_committed_is_undone_with_its_entry)
{
    start_cluster(3);
    elect(1);
    partition("2 3");
    raft_add_member(raft_of(1), 4, "fourth", &why);
    cr_assert_eq(raft_of(1)->members.count, 4);
    elect(2);
    heal();
    cr_assert_eq(raft_of(1)->members.count, 3);
}

Test(membership, every_store_survives_the_replacement_of_every_replica)
{
    start_cluster(2);
    elect(1);
    for (Store store = 0; store < STORE_COUNT; store++)
        assert_result(put(1, store, "x", "kept"), "ok");
    add_voter(1, 3, "third");
    add_voter(1, 4, "fourth");
    remove_member(1, 2);
    remove_member(1, 1); /* The leader, and the single writer. */
    partition("3 4");
    wait_ms(500);

    for (Store store = 0; store < STORE_COUNT; store++) {
        assert_result(get(4, store, "x"), "kept");
        assert_result(put(4, store, "x", "newer"), "ok");
        assert_result(get(3, store, "x"), "newer");
    }
}

Test(membership, the_voters_change_again_only_after_the_registers_have_been_carried_over)
{
    start_cluster(3);
    elect(1);
    drop_register_messages(REGISTER_KIND__ANTI_ENTROPY);
    add_voter(1, 4, "fourth");
    assert_result(put(4, STORE__ABD, "x", "1"), "ok");
    cr_assert_eq(raft_remove_member(raft_of(1), 2, &why), OUTCOME__UNAVAILABLE);
    raft_add_member(raft_of(1), 5, "fifth", &why);
    stabilize();
    start_joiner(5, 1);
    wait_ms(500);
    cr_assert(!membership_is_voter(&raft_of(1)->members, 5));
    drop_messages(NULL);
    wait_ms(1000);
    cr_assert(membership_is_voter(&raft_of(1)->members, 5));
    remove_member(1, 2);
}

Test(membership, a_later_one_never_lowers_the_epoch_or_changes_the_voters_within_it)
{
    struct membership earlier = {.index = 5, .epoch = 2, .writer = 1};
    membership_add(&earlier, 1, "first");
    struct membership later = earlier;
    cr_assert(!membership_can_follow(&earlier, &later));
    later.index++;
    membership_add(&later, 2, "second")->learner = true;
    cr_assert(membership_can_follow(&earlier, &later));
    membership_promote(&later, 2);
    cr_assert(membership_can_follow(&earlier, &later));
    for (later.epoch = 1; later.epoch <= 2; later.epoch++)
        cr_assert(!membership_can_follow(&earlier, &later));
}

Test(membership, one_that_names_an_id_out_of_range_is_not_taken)
{
    struct membership members = {.writer = 1};
    membership_add(&members, 1, "first");
    struct arena arena = {0};
    Configuration *message = membership_to_message(&members, &arena);
    uint32_t *ids[] = {&message->writer, &message->highest_id, &message->members[0]->id};
    for (size_t i = 0; i < COUNT_OF(ids); i++) {
        *ids[i] = REPLICA_ID_MAX + 1;
        cr_assert(!membership_from_message(message, &members), "id %zu", i);
        *ids[i] = REPLICA_ID_MAX;
        cr_assert(membership_from_message(message, &members), "id %zu", i);
    }
    arena_free(&arena);
}
