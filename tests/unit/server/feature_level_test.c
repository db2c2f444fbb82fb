#include "tests/unit/server/script.h"

SCRIPTED(feature_level);

static struct error why;

static void announce(uint32_t id, uint32_t to)
{
    core_of(to)->announced_level[id] = FEATURE_LEVEL_KNOWN;
}

static uint32_t level_of(uint32_t id)
{
    return raft_of(id)->applied_members.feature_level;
}

static Outcome check_long_key(uint32_t id)
{
    static uint8_t key[FIRST_LEVEL_KEY_SIZE_MAX + 1];
    Request request = REQUEST__INIT;
    request.key = field_of_bytes(bytes_of(key, sizeof key));
    return raft_check_feature(raft_of(id), request_feature(&request), &why);
}

static void start_raised(void)
{
    start_cluster(3);
    announce(2, 1);
    announce(3, 1);
    elect(1);
    wait_ms(100);
}

Test(feature_level, it_rises_only_once_every_member_has_announced_it)
{
    start_cluster(3);
    announce(2, 1);
    elect(1);
    wait_ms(500);
    cr_assert_eq(level_of(1), FEATURE_LEVEL_FIRST);
    cr_assert_eq(check_long_key(1), OUTCOME__INVALID);
    cr_assert_str_eq(why.message,
                     "a key of more than 511 bytes needs feature level 1, and the cluster is at "
                     "level 0: upgrade replica 3, which runs an older release");

    partition("1 2");
    cr_assert_eq(check_long_key(1), OUTCOME__UNAVAILABLE);
    cr_assert_not_null(strstr(why.message, "replica 3 is out of reach"));

    heal();
    announce(3, 1);
    wait_ms(500);
    for (uint32_t id = 1; id <= 3; id++) cr_assert_eq(check_long_key(id), OUTCOME__OK);
}

Test(feature_level, a_learner_holds_it_back_until_it_is_removed)
{
    start_cluster(2);
    elect(1);
    raft_add_member(raft_of(1), 3, "third", &why);
    announce(2, 1);
    wait_ms(500);
    cr_assert_eq(level_of(1), FEATURE_LEVEL_FIRST);
    raft_remove_member(raft_of(1), 3, &why);
    wait_ms(500);
    cr_assert_eq(level_of(2), FEATURE_LEVEL_KNOWN);
}

Test(feature_level, a_new_cluster_has_it_from_its_first_entry_and_keeps_it)
{
    start_raised();
    assert_log(1, "1");
    restart(2);
    partition("2 3");
    elect(2);
    cr_assert_eq(level_of(2), FEATURE_LEVEL_KNOWN);
    cr_assert_eq(raft_of(2)->applied_members.first_raised_at, 1);
}

Test(feature_level, below_it_an_unreadable_entry_is_skipped)
{
    start_cluster(3);
    elect(1);
    raft_propose_entry(raft_of(1), ENTRY_KIND__COMMAND, bytes_of_string("\xff"));
    assert_result(put(1, STORE__RAFT, "x", "after"), "ok");
    cr_assert(raft_store_check_level(raft_store_of(1), &why));
}

static void assert_stops_at(EntryKind kind, struct bytes data)
{
    start_raised();
    raft_propose_entry(raft_of(1), kind, data);
    assert_result(put(1, STORE__RAFT, "x", "after"), "pending");
    wait_ms(100);
    for (uint32_t id = 1; id <= 3; id++) cr_assert_eq(raft_of(id)->last_applied, 1);
    cr_assert_not(raft_store_check_level(raft_store_of(1), &why));
    cr_assert_not_null(strstr(why.message, "cannot read log entry 2"), "%s", why.message);
}

Test(feature_level, above_it_an_unknown_kind_of_entry_stops_the_replica)
{
    assert_stops_at((EntryKind)99, bytes_of_string(""));
}

Test(feature_level, above_it_a_request_with_an_unknown_field_stops_the_replica)
{
    /* A put of "k", and field 1000. */
    assert_stops_at(ENTRY_KIND__COMMAND, bytes_of_string("\x18\x01\x22\x01k\xc0\x3e\x01"));
}

Test(feature_level, a_level_that_it_does_not_know_stops_the_replica)
{
    start_raised();
    struct membership later = raft_of(1)->members;
    later.feature_level++;
    raft_change_members(raft_of(1), &later);
    assert_result(put(1, STORE__RAFT, "x", "after"), "pending");
    cr_assert_not(raft_store_check_level(raft_store_of(1), &why));
    cr_assert_not_null(strstr(why.message, "the cluster is at feature level 2"));
}

Test(feature_level, a_leader_drops_a_forwarded_command_that_it_cannot_read)
{
    start_raised();
    struct bytes garbage = bytes_of_string("\xff");
    raft_propose(raft_of(2), &garbage, 1);
    assert_result(put(2, STORE__RAFT, "x", "after"), "ok");
    assert_log(1, "1 1");
}
