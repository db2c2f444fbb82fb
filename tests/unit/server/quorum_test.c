/* The quorum store: clocks that were ahead, and reads that wait to repair. */
#include "tests/unit/server/script.h"

SCRIPTED(quorum);

#define HOUR_US ((uint64_t)3600 * 1000000)

/* The clock is right again as soon as time passes. */
static void put_an_hour_ahead(uint32_t id, const char *key)
{
    core_of(id)->wall_us += HOUR_US;
    assert_result(put(id, STORE__QUORUM, key, "early"), "ok");
    pass_time(1);
}

static bool drop_anti_entropy(uint32_t from, uint32_t to, const RaftMessage *raft,
                              const RegisterMessage *registers)
{
    (void)from, (void)to, (void)raft;
    return registers != NULL && registers->kind == REGISTER_KIND__ANTI_ENTROPY;
}

Test(quorum, a_write_is_numbered_above_the_version_that_its_coordinator_holds)
{
    start_cluster(3);
    put_an_hour_ahead(1, "x");
    for (uint32_t id = 1; id <= 3; id++) restart(id);
    Request delete = request_for(STORE__QUORUM, ACTION__DEL, "x");
    delete.quorum = 1;
    assert_result(submit(3, delete), "ok");
    cr_assert_eq(get(2, STORE__QUORUM, "x")->outcome, OUTCOME__NOT_FOUND);
}

Test(quorum, a_write_that_a_version_from_the_future_hides_is_not_acknowledged)
{
    start_cluster(3);
    drop_messages(drop_anti_entropy);
    partition("1 2");
    put_an_hour_ahead(1, "x");
    partition("2 3");
    assert_result(put(3, STORE__QUORUM, "x", "hidden"), "unknown");
    assert_result(put(3, STORE__QUORUM, "x", "again"), "ok");
    assert_result(get(2, STORE__QUORUM, "x"), "again");
}

Test(quorum, a_coordinator_that_knows_of_such_versions_asks_for_those_that_it_missed)
{
    start_cluster(3);
    drop_messages(drop_anti_entropy);
    put_an_hour_ahead(1, "y");
    restart(3);
    wait_ms(100);
    partition("1 2");
    for (int i = 0; i < 3; i++) assert_result(put(1, STORE__QUORUM, "x", "missed"), "ok");
    partition("2 3");
    assert_result(put(3, STORE__QUORUM, "x", "last"), "ok");
    assert_result(get(2, STORE__QUORUM, "x"), "last");
}

Test(quorum, a_write_takes_one_round_while_the_clocks_agree)
{
    start_cluster(3);
    drop_register_messages(REGISTER_KIND__QUERY_TIMESTAMP);
    for (uint32_t id = 1; id <= 3; id++) assert_result(put(id, STORE__QUORUM, "x", "1"), "ok");
}

Test(quorum, claims_move_the_clock_no_more_than_a_day_in_all)
{
    start_cluster(1);
    uint64_t version = core_of(1)->wall_us * VERSION_IDS;
    for (int i = 0; i < 5; i++) {
        Request write = request_for(STORE__QUORUM, ACTION__PUT, "x");
        write.min_version = version + 23 * HOUR_US * VERSION_IDS;
        const struct answer *answer = submit(1, write);
        assert_result(answer, i == 0 ? "ok" : "unavailable");
        if (i == 0) version = answer->version;
    }
    version = put(1, STORE__QUORUM, "x", "1")->version;
    cr_assert_lt(version_counter(version), core_of(1)->wall_us + 24 * HOUR_US);
}

Test(quorum, a_session_goes_on_after_a_clock_that_was_a_year_ahead)
{
    start_cluster(3);
    core_of(1)->wall_us += HOUR_US * 24 * 365;
    Request write = request_for(STORE__QUORUM, ACTION__PUT, "y");
    write.min_version = put(1, STORE__QUORUM, "x", "1")->version;
    cr_assert_gt(submit(2, write)->version, write.min_version);
}

static RegisterMessage const *late_answer;

static bool keep_answers_of_3(uint32_t from, uint32_t to, const RaftMessage *raft,
                              const RegisterMessage *registers)
{
    (void)to, (void)raft;
    if (from != 3 || registers == NULL) return false;
    if (registers->kind == REGISTER_KIND__QUERY_REPLY) late_answer = registers;
    return true;
}

Test(quorum, reads_that_wait_for_a_replica_that_is_down_or_hangs_keep_no_others_out)
{
    script_settings.pending_count_max = 4;
    script_settings.pending_size_max = 40;
    start_cluster(3);
    partition("1 2");
    put(1, STORE__QUORUM, "x", "twenty bytes of text");
    for (int i = 0; i < 10; i++) assert_result(get(1, STORE__QUORUM, "x"), "twenty bytes of text");
    cr_assert_eq(registers_of(1)->repair_count, 0);

    drop_messages(keep_answers_of_3);
    heal();
    for (int i = 0; i < 10; i++) assert_result(get(1, STORE__QUORUM, "x"), "twenty bytes of text");
    cr_assert_eq(registers_of(1)->repair_count, 4);
    wait_ms(1000);
    cr_assert_eq(registers_of(1)->repair_count, 0);
}

Test(quorum, a_late_answer_still_gets_its_repair)
{
    start_cluster(3);
    partition("1 2");
    put(2, STORE__QUORUM, "x", "new");
    drop_messages(keep_answers_of_3);
    heal();
    assert_result(get(1, STORE__QUORUM, "x"), "new");
    cr_assert(!has_cell(3, STORE__QUORUM, "x"));
    deliver(3, 1, NULL, late_answer);
    stabilize();
    cr_assert(has_cell(3, STORE__QUORUM, "x"));
}
