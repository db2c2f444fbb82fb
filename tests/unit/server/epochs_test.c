/* The register stores across epochs: what must be durable, and what must end, before one counts. */
#include "tests/unit/server/script.h"

#include <stdio.h>

SCRIPTED(epochs);

static struct error why;

static bool write_replies_to_1(uint32_t from, uint32_t to, const RaftMessage *raft,
                               const RegisterMessage *registers)
{
    (void)from, (void)raft;
    return to == 1 && registers != NULL && registers->kind == REGISTER_KIND__WRITE_REPLY;
}

Test(epochs, a_write_that_is_still_open_does_not_outlive_the_purge_of_its_delete)
{
    script_settings.purge_interval_ms = 100;
    start_cluster(3);
    elect(2);
    drop_messages(write_replies_to_1);
    const struct answer *open = put(1, STORE__ABD, "x", "old");
    assert_result(get(2, STORE__ABD, "x"), "old");
    assert_result(submit(2, request_for(STORE__ABD, ACTION__DEL, "x")), "ok");
    wait_ms(2000);
    cr_assert_gt(raft_of(2)->applied_members.purged[STORE__ABD], 0);
    assert_result(get(2, STORE__ABD, "x"), "not-found");
    assert_result(open, "unknown");
}

static unsigned answers_from_2;

static bool count_answers_from_2(uint32_t from, uint32_t to, const RaftMessage *raft,
                                 const RegisterMessage *registers)
{
    (void)to, (void)raft;
    answers_from_2 += from == 2 && registers != NULL &&
                      (registers->kind == REGISTER_KIND__QUERY_REPLY ||
                       registers->kind == REGISTER_KIND__ANTI_ENTROPY_REPLY);
    return false;
}

Test(epochs, a_replica_counts_in_no_quorum_of_an_epoch_that_a_crash_could_undo)
{
    start_cluster(4);
    elect(1);
    put(1, STORE__ABD, "x", "1");
    wait_ms(100);
    hold_syncs(2, true);
    drop_messages(count_answers_from_2);
    cr_assert_eq(raft_remove_member(raft_of(1), 4, &why), OUTCOME__BUSY);
    wait_ms(100);
    cr_assert_eq(registers_of(2)->members.epoch, 2);

    partition("1 2");
    const struct answer *reads[] = {get(1, STORE__ABD, "x"), get(2, STORE__ABD, "x")};
    cr_assert_eq(answers_from_2, 0);
    assert_result(reads[0], "pending");
    assert_result(reads[1], "pending");
    hold_syncs(2, false);
    assert_result(reads[0], "1");
    assert_result(reads[1], "1");
    restart(2);
    cr_assert_eq(registers_of(2)->members.epoch, 2);
}

Test(epochs, anti_entropy_is_reported_only_once_what_it_fetched_is_synced)
{
    start_cluster(3);
    elect(1);
    drop_register_messages(REGISTER_KIND__ANTI_ENTROPY);
    partition("1 3");
    put(1, STORE__ABD, "x", "1");
    heal();
    cr_assert_eq(raft_remove_member(raft_of(1), 3, &why), OUTCOME__BUSY);
    wait_ms(100); /* The epoch is durable. */

    hold_syncs(2, true);
    drop_messages(NULL);
    wait_ms(script_settings.election_timeout_ms + 100);
    cr_assert_eq(core_of(2)->stats[STAT_ANTI_ENTROPY_FETCH], 1);
    cr_assert(!raft_of(1)->members.settled);
    hold_syncs(2, false);
    wait_ms(100);
    cr_assert(raft_of(1)->members.settled);
}

Test(epochs, a_write_with_the_very_counter_that_is_sealed_ends_too)
{
    script_settings.purge_interval_ms = 100;
    start_cluster(3);
    elect(2);
    drop_messages(write_replies_to_1);
    const struct answer *open = submit(1, request_for(STORE__ABD, ACTION__DEL, "x"));
    wait_ms(500);
    cr_assert_eq(raft_of(1)->applied_members.sealed[STORE__ABD], 1);
    assert_result(open, "unknown");
}

Test(epochs, a_single_writer_that_is_replaced_gives_up_its_open_writes)
{
    start_cluster(3);
    elect(1);
    drop_register_messages(REGISTER_KIND__WRITE);
    const struct answer *open = put(1, STORE__ABD_SINGLE, "x", "1");
    drop_messages(NULL);
    raft_remove_member(raft_of(1), 1, &why);
    wait_ms(200);
    assert_result(open, "unknown");
    assert_result(get(2, STORE__ABD_SINGLE, "x"), "not-found");
}

Test(epochs, reports_from_one_epoch_do_not_settle_the_next)
{
    start_cluster(4);
    elect(1);
    raft_remove_member(raft_of(1), 4, &why);
    wait_ms(200);
    drop_register_messages(REGISTER_KIND__ANTI_ENTROPY);
    cr_assert_eq(raft_remove_member(raft_of(1), 3, &why), OUTCOME__BUSY);
    wait_ms(200);
    cr_assert(!raft_of(1)->members.settled);
}

Test(epochs, a_tombstone_is_erased_only_once_its_purge_is_durable)
{
    script_settings.purge_interval_ms = 100;
    start_cluster(3);
    elect(1);
    submit(1, request_for(STORE__ABD, ACTION__DEL, "x"));
    for (int ticks = 0; raft_of(1)->members.purged[STORE__ABD] == 0; ticks++) {
        cr_assert_lt(ticks, 100);
        hold_syncs(3, registers_of(1)->reports.fetched_all & 1U << 2); /* Once it has reported. */
        wait_ms(SCRIPT_TICK_MS);
    }
    wait_ms(200);
    cr_assert_eq(registers_of(3)->members.purged[STORE__ABD], 1);
    cr_assert(has_cell(3, STORE__ABD, "x"));
    hold_syncs(3, false);
    wait_ms(200);
    cr_assert(!has_cell(3, STORE__ABD, "x"));
}

Test(epochs, tombstones_behind_many_live_keys_go_although_purges_follow_each_other)
{
    script_settings.purge_interval_ms = 20;
    script_settings.anti_entropy_page_max = 1; /* A pass takes 50 ticks. */
    start_cluster(1);
    elect(1);
    struct keyspace *keyspace = core_of(1)->keyspace;
    for (int i = 0; i < 400; i++) {
        char key[16];
        snprintf(key, sizeof key, "live%03d", i);
        keyspace->put(keyspace, STORE__ABD, bytes_of_string(key), &(struct cell){.version = 1001});
    }
    assert_result(submit(1, request_for(STORE__ABD, ACTION__DEL, "z")), "ok");
    assert_result(submit(1, request_for(STORE__QUORUM, ACTION__DEL, "z")), "ok");
    for (int round = 0; round < 40; round++) {
        submit(1, request_for(STORE__ABD, ACTION__DEL, "again"));
        wait_ms(50);
    }
    cr_assert_gt(registers_of(1)->members.epoch, 20);
    cr_assert(!has_cell(1, STORE__ABD, "z") && !has_cell(1, STORE__QUORUM, "z"));
    cr_assert(has_cell(1, STORE__ABD, "live399"));
}
