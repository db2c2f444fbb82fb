#include "tests/unit/server/script.h"

SCRIPTED(sessions);

static Request increment_by(uint64_t client)
{
    Request request = request_for(STORE__RAFT, ACTION__INCR, "n");
    request.client = CLIENT_ID_BIT | client;
    request.delta = 1;
    request.session_floor = raft_of(1)->commit_index;
    return request;
}

Test(sessions, a_retry_gets_the_first_result_across_failover_and_restart)
{
    start_cluster(3);
    elect(1);
    Request first = increment_by(1);
    uint64_t position = submit(1, first)->position;
    submit(1, increment_by(2));
    for (uint32_t id = 1; id <= 3; id++) restart(id);
    elect(2);

    first.attempt++;
    const struct answer *again = submit(3, first);
    assert_result(again, "ok");
    cr_assert_eq(again->number, 1);
    cr_assert_eq(again->position, position);
    assert_result(get(1, STORE__RAFT, "n"), "2");
}

Test(sessions, a_retry_after_expiry_never_runs_again_and_a_new_write_does)
{
    script_settings.session_count_max = 2;
    start_cluster(3);
    elect(1);
    Request first = increment_by(1);
    submit(1, first);
    submit(1, increment_by(2));
    partition("1 2"); /* Replica 3 does not see the expiry, so it lets the retry into the log. */
    submit(1, increment_by(3));

    first.attempt++;
    assert_result(submit(1, first), "unavailable");
    const struct answer *through_the_log = submit(3, first);
    heal();
    assert_result(through_the_log, "unknown");
    cr_assert_eq(submit(1, increment_by(1))->number, 4);
    assert_result(submit(1, first), "unavailable");
    assert_result(get(1, STORE__RAFT, "n"), "4");
}

Test(sessions, a_late_copy_of_a_settled_write_does_not_run)
{
    start_cluster(1);
    elect(1);
    Request first = increment_by(1);
    submit(1, first);
    Request second = increment_by(1);
    second.settled = first.sequence;
    submit(1, second);
    assert_result(submit(1, first), "unknown");
    assert_result(get(1, STORE__RAFT, "n"), "2");
}

static bool one_forward(uint32_t from, uint32_t to, const RaftMessage *raft,
                        const RegisterMessage *registers)
{
    static bool dropped;
    (void)from, (void)to, (void)registers;
    if (dropped || raft == NULL || raft->kind != RAFT_KIND__FORWARD) return false;
    return dropped = true;
}

Test(sessions, a_write_does_not_overtake_the_one_that_it_follows)
{
    start_cluster(3);
    elect(1);
    drop_messages(one_forward);
    Request first = increment_by(1);
    Request second = increment_by(1);
    second.follows = first.sequence;
    const struct answer *answers[] = {submit(2, first), submit(2, second)};
    assert_result(answers[1], "pending");
    wait_ms(2000);
    cr_assert_eq(answers[0]->number, 1);
    cr_assert_eq(answers[1]->number, 2);
}

Test(sessions, the_table_reads_back_with_its_results_and_its_order_of_expiry)
{
    script_settings.session_count_max = 3;
    start_cluster(1);
    struct sessions table;
    Request requests[6];
    sessions_load(&table, core_of(1), 0);
    for (uint64_t i = 1; i <= 5; i++) {
        if (i == 5) {
            sessions_save(&table, 4);
            sessions_free(&table);
            sessions_load(&table, core_of(1), 4);
        }
        requests[i] = increment_by(10 - i);
        Reply result = REPLY__INIT;
        result.position = i;
        result.number = -(int64_t)i;
        sessions_record(&table, &requests[i], &result);
    }
    Reply result = REPLY__INIT;
    cr_assert_eq(sessions_check(&table, &requests[1], &result), SESSION_EXPIRED);
    cr_assert_eq(sessions_check(&table, &requests[2], &result), SESSION_EXPIRED);
    cr_assert_eq(sessions_check(&table, &requests[3], &result), SESSION_REPEATED);
    cr_assert_eq(result.number, -3);
    sessions_free(&table);
}

Test(sessions, a_retry_that_wants_the_previous_value_is_not_told_that_there_was_none)
{
    start_cluster(1);
    elect(1);
    put(1, STORE__RAFT, "x", "previous");
    Request swap = request_for(STORE__RAFT, ACTION__PUT, "x");
    swap.return_previous = true;
    assert_result(submit(1, swap), "previous");
    swap.attempt++;
    assert_result(submit(1, swap), "unknown");
}

Test(sessions, the_one_that_wrote_longest_ago_expires_and_not_the_first_to_begin)
{
    script_settings.session_count_max = 2;
    start_cluster(1);
    elect(1);
    Request first = increment_by(1);
    submit(1, first);
    Request second = increment_by(2);
    submit(1, second);
    submit(1, increment_by(1));
    submit(1, increment_by(3));
    cr_assert_eq(submit(1, first)->number, 1);
    assert_result(submit(1, second), "unavailable");
}

Test(sessions, too_many_results_expire_one_too)
{
    script_settings.session_results_max = 3;
    start_cluster(1);
    elect(1);
    Request first = increment_by(1);
    submit(1, first);
    for (int i = 0; i < 2; i++) submit(1, increment_by(2));
    assert_result(submit(1, first), "ok");
    submit(1, increment_by(2));
    assert_result(submit(1, first), "unavailable");
}

Test(sessions, one_that_expires_after_it_was_saved_does_not_come_back)
{
    script_settings.session_count_max = 1;
    start_cluster(1);
    struct sessions table;
    sessions_load(&table, core_of(1), 0);
    for (uint64_t i = 1; i <= 2; i++) {
        Request request = increment_by(i);
        sessions_record(&table, &request, &(Reply){.position = i});
        sessions_save(&table, i);
    }
    sessions_free(&table);
    sessions_load(&table, core_of(1), 2);
    cr_assert_eq(table.by_client.count, 1);
    sessions_free(&table);
}
