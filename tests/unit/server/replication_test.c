#include "tests/unit/server/script.h"

SCRIPTED(replication);

static uint64_t index_limit[SCRIPT_REPLICAS_MAX + 1]; /* Entries past it are dropped; 0 for none. */

static bool past_the_limit(uint32_t from, uint32_t to, const RaftMessage *raft,
                           const RegisterMessage *registers)
{
    (void)from, (void)registers;
    return raft != NULL && raft->kind == RAFT_KIND__APPEND_ENTRIES && index_limit[to] != 0 &&
           raft->index + raft->n_entries > index_limit[to];
}

/* One entry to a message, so that each can be dropped alone. */
static void start_with_limits(uint32_t count)
{
    script_settings.message_size_max = 1;
    start_cluster(count);
    drop_messages(past_the_limit);
}

/* The first Raft figure of Aeini and Golab. Each term opens with an empty entry. */
Test(replication, an_entry_is_committed_exactly_when_a_majority_has_it)
{
    start_with_limits(5);
    memcpy(index_limit, (uint64_t[]){0, 0, 6, 5, 4, 2}, 6 * sizeof index_limit[0]);
    elect(1);
    put(1, STORE__RAFT, "x", "2");
    put(1, STORE__RAFT, "x", "3");
    for (int terms = 0; terms < 2; terms++) {
        restart(1);
        elect(1);
    }
    const struct answer *sixth = put(1, STORE__RAFT, "x", "6");
    put(1, STORE__RAFT, "x", "7");

    assert_log(1, "1 1 1 2 3 3 3");
    assert_log(2, "1 1 1 2 3 3");
    assert_log(3, "1 1 1 2 3");
    assert_log(4, "1 1 1 2");
    assert_log(5, "1 1");
    cr_assert_eq(raft_of(1)->commit_index, 5);
    assert_result(sixth, "pending");

    /* Only a replica with all five committed entries can lead next. */
    drop_messages(NULL);
    partition("3 4 5");
    time_out(4);
    cr_assert(!leads(4));
    elect(3);
    assert_log(5, "1 1 1 2 3 4");
}

static bool all_appends_from_5(uint32_t from, uint32_t to, const RaftMessage *raft,
                               const RegisterMessage *registers)
{
    (void)to, (void)registers;
    return from == 5 && raft != NULL && raft->kind == RAFT_KIND__APPEND_ENTRIES;
}

/* Figure 8 of Ongaro and Ousterhout, through (c). Their term 2 is our 1, whose opening entry stands
 * for their index 1. */
static void play_figure_8(void)
{
    start_with_limits(5);
    elect(1);
    partition("1 2");
    put(1, STORE__RAFT, "x", "from S1"); /* (a) */

    partition("3 4 5");
    drop_messages(all_appends_from_5);
    elect(5); /* (b) */
    assert_log(5, "1 2");

    partition("1 2 3");
    restart(1);
    drop_messages(past_the_limit);
    index_limit[2] = index_limit[3] = 2;
    elect(1); /* (c) */
    assert_log(1, "1 1 3");
    assert_log(2, "1 1");
    assert_log(3, "1 1");
    drop_messages(NULL);
}

Test(replication, figure_8d_an_earlier_terms_entry_on_a_majority_can_still_be_replaced)
{
    play_figure_8();
    cr_assert_lt(raft_of(1)->commit_index, 2);

    partition("2 3 4 5");
    restart(5);
    elect(5);
    assert_log(2, "1 2 4");
    assert_result(get(5, STORE__RAFT, "x"), "not-found");
}

Test(replication, figure_8e_an_entry_of_the_current_term_secures_the_earlier_ones)
{
    play_figure_8();
    wait_ms(script_settings.heartbeat_ms);
    cr_assert_eq(raft_of(1)->commit_index, 3);

    partition("2 3 4 5");
    restart(5);
    time_out(5);
    time_out(5);
    cr_assert(!leads(5));
    elect(2);
    assert_result(get(2, STORE__RAFT, "x"), "from S1");
}

Test(replication, a_write_is_acknowledged_only_once_a_majority_has_synced_it)
{
    start_cluster(3);
    elect(1);
    for (uint32_t id = 1; id <= 3; id++) hold_syncs(id, true);
    const struct answer *write = put(1, STORE__RAFT, "x", "1");
    hold_syncs(2, false);
    assert_result(write, "pending");
    hold_syncs(3, false);
    assert_result(write, "ok");
}

Test(replication, a_deposed_leaders_tail_is_replaced_and_its_write_runs_once)
{
    start_cluster(3);
    elect(1);
    partition("2 3");
    Request increment = request_for(STORE__RAFT, ACTION__INCR, "n");
    increment.delta = 1;
    const struct answer *stranded = submit(1, increment);
    elect(2);
    heal();
    assert_log(1, "1 2 2");
    assert_result(stranded, "ok");
    assert_result(get(3, STORE__RAFT, "n"), "1");
}

static bool all_entries(uint32_t from, uint32_t to, const RaftMessage *raft,
                        const RegisterMessage *registers)
{
    (void)from, (void)to, (void)registers;
    return raft != NULL && raft->n_entries > 0;
}

Test(replication, entries_that_replace_a_tail_are_acknowledged_only_once_synced)
{
    start_cluster(3);
    elect(1);
    partition("2 3");
    for (int i = 0; i < 3; i++) put(1, STORE__RAFT, "x", "stranded");
    restart(1);
    elect(2);
    drop_messages(all_entries);
    partition("1 2");
    wait_ms(100); /* Replica 1 syncs the new term. */
    hold_syncs(1, true);
    drop_messages(NULL);
    const struct answer *write = put(2, STORE__RAFT, "x", "new");
    wait_ms(200);
    assert_result(write, "pending");
    hold_syncs(1, false);
    assert_result(write, "ok");
}

Test(replication, a_write_that_reached_a_log_is_unknown_and_one_that_did_not_is_refused)
{
    start_cluster(3);
    elect(1);
    partition("");
    const struct answer *appended = put(1, STORE__RAFT, "x", "1");
    const struct answer *never_sent = put(2, STORE__RAFT, "x", "2");
    wait_ms(6000);
    assert_result(appended, "unknown");
    assert_result(never_sent, "unavailable");
}

Test(replication, a_slow_follower_is_sent_one_window_and_then_catches_up)
{
    script_settings.inflight_size_max = 200;
    start_cluster(3);
    elect(1);
    hold_syncs(3, true);
    for (int i = 0; i < 30; i++) assert_result(put(1, STORE__RAFT, "x", "value"), "ok");
    cr_assert_gt(raft_of(3)->log.last, 2, "appends are not pipelined");
    cr_assert_lt(raft_of(3)->log.last, 10);
    hold_syncs(3, false);
    cr_assert_eq(raft_of(3)->synced_index, 31);
}

Test(replication, a_follower_that_lost_an_acknowledged_entry_gets_it_again)
{
    start_cluster(3);
    elect(1);
    put(1, STORE__RAFT, "x", "1");
    core_of(3)->synced_batch--;
    restart(3);
    assert_log(3, "1");
    stabilize();
    assert_log(3, "1 1");
}

/* Returns the follower that the next write will pass over. */
static uint32_t start_deferring(size_t size_max)
{
    script_settings.deferred_size_max = size_max;
    start_cluster(3);
    elect(1);
    wait_ms(SCRIPT_TICK_MS);
    assert_result(put(1, STORE__RAFT, "x", "1"), "ok");
    uint32_t spare = raft_of(2)->log.last < raft_of(3)->log.last ? 2 : 3;
    assert_log(spare, "1");
    return spare;
}

Test(replication, a_follower_that_no_commit_needs_gets_its_entries_at_the_next_tick)
{
    uint32_t spare = start_deferring(MIB);
    assert_result(put(1, STORE__RAFT, "x", "2"), "ok");
    assert_log(spare, "1");
    wait_ms(SCRIPT_TICK_MS);
    cr_assert_eq(raft_of(spare)->synced_index, 3);
}

Test(replication, deferred_entries_go_once_many_have_gathered)
{
    uint32_t spare = start_deferring(KIB);
    for (int i = 0; i < 100; i++) assert_result(put(1, STORE__RAFT, "x", "value"), "ok");
    cr_assert_gt(raft_of(spare)->log.last, 80);
}

Test(replication, a_followers_own_clients_do_not_wait_for_deferred_entries)
{
    uint32_t spare = start_deferring(MIB);
    assert_result(get(spare, STORE__RAFT, "x"), "1");
    assert_result(put(spare, STORE__RAFT, "x", "2"), "ok");
}

static void assert_one_tick_is_lost_to(uint32_t slow)
{
    hold_syncs(slow, true);
    const struct answer *delayed = put(1, STORE__RAFT, "x", "2");
    assert_result(delayed, "pending");
    wait_ms(SCRIPT_TICK_MS);
    assert_result(delayed, "ok");
    for (int i = 0; i < 3; i++) assert_result(put(1, STORE__RAFT, "x", "3"), "ok");
}

Test(replication, the_other_follower_takes_the_place_of_one_whose_disk_stalls)
{
    assert_one_tick_is_lost_to(start_deferring(MIB) == 2 ? 3 : 2);
}

Test(replication, the_other_follower_takes_the_place_of_a_leader_whose_disk_stalls)
{
    start_deferring(MIB);
    assert_one_tick_is_lost_to(1);
}

Test(replication, a_leader_that_synced_last_is_not_waited_for_after_a_pause)
{
    start_deferring(MIB);
    assert_one_tick_is_lost_to(1);
    hold_syncs(1, false);
    hold_syncs(1, true);
    assert_result(put(1, STORE__RAFT, "x", "4"), "ok");
}

Test(replication, the_other_follower_is_used_at_once_when_a_link_breaks)
{
    partition(start_deferring(MIB) == 2 ? "1 2" : "1 3");
    assert_result(put(1, STORE__RAFT, "x", "2"), "ok");
}

Test(replication, overload_is_refused_at_once)
{
    script_settings.pending_count_max = 2;
    start_cluster(3);
    elect(1);
    partition("");
    put(1, STORE__RAFT, "x", "1");
    put(1, STORE__ABD, "x", "1");
    assert_result(put(1, STORE__RAFT, "x", "1"), "busy");
    cr_assert_eq(raft_of(1)->log.last, 2);
}

Test(replication, a_full_store_still_reads_and_deletes)
{
    start_cluster(1);
    elect(1);
    put(1, STORE__RAFT, "x", "1");
    core_of(1)->full = true;
    assert_result(put(1, STORE__RAFT, "y", "1"), "full");
    assert_result(put(1, STORE__ABD, "y", "1"), "full");
    assert_result(get(1, STORE__RAFT, "x"), "1");
    assert_result(submit(1, request_for(STORE__RAFT, ACTION__DEL, "x")), "ok");
}

Test(replication, a_follower_commits_no_entry_that_its_leader_has_not_matched)
{
    start_cluster(3);
    elect(1);
    partition("2 3");
    put(1, STORE__RAFT, "x", "stranded");
    deliver(2, 1, &(RaftMessage){.term = 2, .index = 1, .log_term = 1, .commit = 2}, NULL);
    cr_assert_eq(raft_of(1)->leader, 2);
    cr_assert_eq(raft_of(1)->commit_index, 1);
}

Test(replication, a_large_write_that_has_been_applied_is_not_logged_again_for_its_retry)
{
    script_settings.message_size_max = 16;
    start_cluster(3);
    elect(1);
    Request write = request_for(STORE__RAFT, ACTION__INCR, "x");
    write.delta = 1;
    const struct answer *first = submit(2, write);
    uint64_t last = raft_of(1)->log.last;
    write.attempt = 1;
    const struct answer *second = submit(2, write);
    cr_assert(second->has_come && second->number == 1 && second->position == first->position);
    cr_assert_eq(raft_of(1)->log.last, last);
}
