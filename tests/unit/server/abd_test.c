#include "tests/unit/server/script.h"

SCRIPTED(abd);

/* Leaves "old" everywhere, and "new" at replica 1 only, which has forgotten the write. */
static void write_to_one_replica(Store store)
{
    assert_result(put(1, store, "x", "old"), "ok");
    drop_register_messages(REGISTER_KIND__WRITE);
    assert_result(put(1, store, "x", "new"), "pending");
    restart(1);
    drop_messages(NULL);
}

Test(abd, a_value_once_read_stays_visible)
{
    start_cluster(3);
    write_to_one_replica(STORE__ABD);
    partition("1 2|3");
    assert_result(get(2, STORE__ABD, "x"), "new");
    partition("1|2 3");
    assert_result(get(3, STORE__ABD, "x"), "new");
}

Test(abd, a_congested_replica_stores_nothing_for_a_read)
{
    start_cluster(3);
    assert_result(put(1, STORE__ABD, "held", "1"), "ok");
    core_of(3)->congested = true;
    assert_result(put(1, STORE__ABD, "missed", "2"), "ok");
    assert_result(put(1, STORE__QUORUM, "missed", "3"), "ok");
    assert_result(get(3, STORE__ABD, "held"), "1");
    assert_result(get(3, STORE__ABD, "missed"), "busy");
    assert_result(get(3, STORE__QUORUM, "missed"), "3");
    cr_assert(!has_cell(3, STORE__ABD, "missed") && !has_cell(3, STORE__QUORUM, "missed"));
}

Test(abd, it_needs_no_leader)
{
    start_cluster(3);
    partition("2 3");
    assert_result(put(2, STORE__ABD, "x", "1"), "ok");
    assert_result(get(3, STORE__ABD, "x"), "1");
    cr_assert_eq(term_of(2), 0);
}

static uint64_t rounds_of_a_unanimous_read(uint32_t replicas, enum abd_reads rule)
{
    script_settings.abd_reads = rule;
    start_cluster(replicas);
    put(1, STORE__ABD, "x", "1");
    assert_result(get(2, STORE__ABD, "x"), "1");
    return core_of(2)->stats[STAT_ONE_ROUND_READ] + 2 * core_of(2)->stats[STAT_TWO_ROUND_READ];
}

Test(abd, a_unanimous_read_takes_one_round_on_four_replicas)
{
    cr_assert_eq(rounds_of_a_unanimous_read(4, ABD_READS_AUTO), 1);
}

Test(abd, a_unanimous_read_takes_two_rounds_on_five_replicas)
{
    cr_assert_eq(rounds_of_a_unanimous_read(5, ABD_READS_AUTO), 2);
}

Test(abd, fast_reads_take_one_round_on_five_replicas)
{
    cr_assert_eq(rounds_of_a_unanimous_read(5, ABD_READS_FAST), 1);
}

Test(abd, two_rounds_can_be_demanded)
{
    cr_assert_eq(rounds_of_a_unanimous_read(3, ABD_READS_TWO_ROUND), 2);
}

Test(abd, neither_a_write_nor_a_query_is_answered_before_the_sync)
{
    start_cluster(3);
    put(1, STORE__ABD, "x", "old");
    partition("1 2");
    hold_syncs(2, true);
    const struct answer *write = put(1, STORE__ABD, "x", "new");
    const struct answer *read = get(1, STORE__ABD, "x");
    assert_result(write, "pending");
    assert_result(read, "pending");
    hold_syncs(2, false);
    assert_result(write, "ok");
    assert_result(read, "new");
}

Test(abd, no_timestamp_is_issued_twice_at_once_or_after_a_crash)
{
    start_cluster(3);
    put(1, STORE__ABD_SINGLE, "x", "first");
    hold_syncs(1, true); /* The others make the quorum, and replica 1 forgets. */
    uint64_t forgotten = put(1, STORE__ABD_SINGLE, "x", "second")->version;
    restart(1);
    cr_assert_gt(forgotten, 0);
    cr_assert_gt(put(1, STORE__ABD_SINGLE, "x", "third")->version, forgotten);

    partition("");
    const struct answer *writes[] = {put(2, STORE__ABD, "x", "a"), put(2, STORE__ABD, "x", "b")};
    heal();
    cr_assert(writes[0]->has_come && writes[1]->has_come);
    cr_assert_neq(writes[0]->version, writes[1]->version);
}

Test(abd, a_write_is_refused_before_it_stores_and_unknown_after)
{
    start_cluster(3);
    drop_register_messages(REGISTER_KIND__WRITE);
    const struct answer *stored = put(1, STORE__ABD, "x", "1");
    partition("");
    const struct answer *only_asked = put(1, STORE__ABD, "y", "1");
    wait_ms(6000);
    assert_result(stored, "unknown");
    assert_result(only_asked, "unavailable");
}

Test(abd, the_values_that_reads_hold_count_towards_the_limit)
{
    script_settings.pending_size_max = 40;
    start_cluster(3);
    partition("1 2");
    put(1, STORE__QUORUM, "x", "twenty bytes of text");
    hold_syncs(1, true);
    put(1, STORE__QUORUM, "y", "twenty bytes to sync");
    assert_result(get(1, STORE__QUORUM, "x"), "busy");
    hold_syncs(1, false);
    assert_result(get(1, STORE__QUORUM, "x"), "twenty bytes of text");
    cr_assert_eq(core_of(1)->pending_size, 0);
}

Test(abd, a_tombstone_stays_while_a_replica_is_away_and_goes_after_it_has_caught_up)
{
    script_settings.purge_interval_ms = 200;
    start_cluster(3);
    elect(1);
    put(1, STORE__ABD, "x", "doomed");
    partition("1 2");
    assert_result(submit(1, request_for(STORE__ABD, ACTION__DEL, "x")), "ok");
    wait_ms(3000);
    cr_assert(has_cell(1, STORE__ABD, "x"));

    heal();
    assert_result(get(3, STORE__ABD, "y"), "not-found");
    wait_ms(3000);
    for (uint32_t id = 1; id <= 3; id++) cr_assert(!has_cell(id, STORE__ABD, "x"));
    assert_result(get(3, STORE__ABD, "x"), "not-found");
    assert_result(put(3, STORE__ABD, "x", "again"), "ok");
    assert_result(get(1, STORE__ABD, "x"), "again");
}

Test(abd, the_single_writer_numbers_every_write_and_reads_go_on_without_it)
{
    start_cluster(3);
    cr_assert_eq(put(3, STORE__ABD_SINGLE, "x", "1")->version % VERSION_IDS, 1);
    partition("2 3");
    const struct answer *write = put(2, STORE__ABD_SINGLE, "x", "2");
    wait_ms(6000);
    assert_result(write, "unavailable");
    assert_result(get(2, STORE__ABD_SINGLE, "x"), "1");
}

Test(abd, the_quorum_store_can_read_new_then_old_but_not_within_a_session)
{
    start_cluster(3);
    write_to_one_replica(STORE__QUORUM);
    drop_register_messages(REGISTER_KIND__WRITE); /* Repairs too. */
    const struct answer *first = get(1, STORE__QUORUM, "x");
    assert_result(first, "new");
    partition("2 3");
    assert_result(get(2, STORE__QUORUM, "x"), "old");

    Request in_session = request_for(STORE__QUORUM, ACTION__GET, "x");
    in_session.min_version = first->position;
    const struct answer *second = submit(2, in_session);
    assert_result(second, "pending");
    drop_messages(NULL);
    heal();
    assert_result(second, "new");
    partition("2 3");
    assert_result(get(3, STORE__QUORUM, "x"), "new");
}

Test(abd, a_coordinator_counts_its_own_copy_only_once_that_is_synced)
{
    start_cluster(3);
    partition("1 2");
    for (Store store = STORE__ABD; store <= STORE__QUORUM; store++) {
        put(1, store, "x", "old");
        hold_syncs(1, true);
        const struct answer *write = put(1, store, "x", "new");
        const struct answer *read = get(1, store, "x");
        assert_result(write, "pending");
        assert_result(read, "pending");
        hold_syncs(1, false);
        assert_result(write, "ok");
        assert_result(read, "new");
    }
}

Test(abd, no_timestamp_is_used_before_its_reservation_is_synced)
{
    start_cluster(3);
    hold_syncs(1, true);
    put(1, STORE__ABD, "x", "1");
    registers_synced(registers_of(1)); /* As after the sync of an earlier batch. */
    put(1, STORE__ABD, "x", "2");
    cr_assert(!has_cell(2, STORE__ABD, "x"));
    hold_syncs(1, false);
    assert_result(get(2, STORE__ABD, "x"), "2");
}

Test(abd, a_quorum_write_is_newer_than_what_its_session_saw_whatever_the_clock)
{
    start_cluster(1);
    Request write = request_for(STORE__QUORUM, ACTION__PUT, "x");
    write.min_version = (core_of(1)->wall_us + 60000000) * VERSION_IDS;
    cr_assert_gt(submit(1, write)->version, write.min_version);
}

static void wait_in_transit(uint64_t duration_ms)
{
    core_of(1)->transit_ms += duration_ms;
    wait_ms(duration_ms);
}

Test(abd, only_the_default_deadline_waits_for_a_slow_link_and_only_up_to_the_maximum)
{
    start_cluster(3);
    partition("2 3");
    for (Store store = STORE__RAFT; store <= STORE__ABD; store++) {
        Request timed = request_for(store, ACTION__GET, "x");
        timed.timeout_ms = 5000;
        const struct answer *stated = submit(1, timed);
        const struct answer *unstated = get(1, store, "x");
        wait_in_transit(5100);
        assert_result(stated, "unavailable");
        wait_in_transit(54000);
        assert_result(unstated, "pending");
        wait_in_transit(1000);
        assert_result(unstated, "unavailable");
    }
}
