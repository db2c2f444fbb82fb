/* Transactions, ranges, compaction and leases: each story once right, and once with a fault. */
#include "proto/support/random.h"
#include "tests/unit/audit/revision_story.h"

TestSuite(transaction, .init = story_begin, .fini = revision_story_end);

#define KEY_A NEW_KEY("a", "1", 1, 2)
#define KEY_B NEW_KEY("b", "2", 2, 3)
#define KEY_C NEW_KEY("c", "3", 3, 4)
// NOLINTBEGIN(bugprone-macro-parentheses): it is a designator.
#define LEASE(...)                                                                                 \
    .lease = &(Lease)                                                                              \
    {                                                                                              \
        __VA_ARGS__                                                                                \
    }
// NOLINTEND(bugprone-macro-parentheses)
#define LEASE_SINCE(at) LIST_OF(Lease, leases, &(Lease){.id = 7, .ttl_ms = 900, .renewed_at = (at)})

/* Tells the story without its fault, and then with it. The second audit stays. */
static void tell_both_ways(void (*tell)(bool is_wrong))
{
    story_put_three();
    tell(false);
    story_assert_holds();
    cr_assert_eq(audit.findings.whole.partial_count, 0);
    revision_story_end();
    story_begin();
    story_put_three();
    tell(true);
    assert_levels(story_audit(), "VVVV");
    cr_assert_eq(streamed.findings.whole.levels[LEVEL_R1], VERDICT_VIOLATED);
    cr_assert_eq(findings_evidence(&audit.findings)->kind, EVIDENCE_WRONG_RESULT);
}

static void tell_old_action(bool is_wrong)
{
    story_run(&bob, 2, PUT("a", "4"), WROTE_AT(4, is_wrong ? 6 : 5));
}

Test(transaction, an_old_action_has_the_next_revision)
{
    tell_both_ways(tell_old_action);
    assert_says("wrong revision");
    assert_says("put \"c\" = #");
}

static void tell_branch(bool is_wrong)
{
    story_run(&bob, 1, TXN(IF_MOD_STEP("a", 2, 1, 1), PUT_STEP("a", "4"), PUT_STEP("b", "4")),
              AT(4, 5, .number = 1,
                 RESULTS(STEP_RESULT(.succeeded = !is_wrong, .revision = 4),
                         STEP_RESULT(.step = is_wrong ? 2 : 1, .revision = 5))));
}

Test(transaction, takes_the_branch_that_its_compares_choose)
{
    tell_both_ways(tell_branch);
    assert_says("txn if mod(\"a\") = 2 { put \"a\" = #");
    assert_says("ok, 1 change [else; put]");
    assert_says("[3] put \"a\" = #");
}

static void tell_part(bool is_wrong)
{
    story_run(
        &bob, 1, TXN(PUT_STEP("d", "4"), DEL_STEP("a", "")),
        AT(4, 5, .number = 2,
           RESULTS(STEP_RESULT(.revision = 5), STEP_RESULT(.step = 1, .count = 1, .revision = 5))));
    struct trace_reply reply = is_wrong ? FOUND("1", 1, 4) : NOTHING(4);
    reply.revision = 5;
    story_run(&alice, 2, GET("a"), reply);
}

Test(transaction, is_applied_whole)
{
    tell_both_ways(tell_part);
    assert_says("[2] txn put \"d\" = #");
}

static void tell_range(bool is_wrong)
{
    story_run(
        &bob, 2, READ_TXN(GET_STEP("a", "c", .limit = 0)),
        AT(3, 4,
           RESULTS(STEP_RESULT(.count = 2, .revision = 4, KEYS(KEY_A, is_wrong ? KEY_C : KEY_B)))));
}

Test(transaction, a_range_has_exactly_its_keys)
{
    tell_both_ways(tell_range);
    assert_says("read-txn get \"a\" up to \"c\"");
    assert_says("put \"a\" = #");
    assert_says("put \"b\" = #");
    cr_assert_not(findings_evidence(&audit.findings)->is_minimal);
}

#define PAGED_KEYS 200
#define PAGED_CHANGES 700

/* For each revision and key, the revision that created the key, or 0. Each is a position later. */
static uint16_t created_at[PAGED_CHANGES + 5][PAGED_KEYS];
static uint8_t paged_names[PAGED_KEYS + 1][2];

static ProtobufCBinaryData paged_name(size_t key)
{
    paged_names[key][0] = 'k';
    paged_names[key][1] = (uint8_t)key;
    return (ProtobufCBinaryData){2, paged_names[key]};
}

static void toggle_key(size_t key, uint16_t revision)
{
    memcpy(created_at[revision], created_at[revision - 1], sizeof created_at[0]);
    bool is_there = created_at[revision][key] != 0;
    created_at[revision][key] = is_there ? 0 : revision;
    Step step = {.kind = is_there ? STEP_KIND__DELETE_STEP : STEP_KIND__PUT_STEP,
                 .key = paged_name(key)};
    story_run(&alice, 1, TXN(&step),
              AT(revision - 1U, revision, .number = 1,
                 RESULTS(STEP_RESULT(.count = is_there, .revision = revision))));
}

static void read_page(size_t first, size_t end, uint16_t then, uint16_t now, uint64_t error)
{
    KeyValue rows[3], *page[COUNT_OF(rows)];
    StepResult result = {.revision = now, .keys = page};
    for (size_t key = first; key < end; key++) {
        uint16_t revision = created_at[then][key];
        if (revision == 0 || result.count++ >= COUNT_OF(rows)) continue;
        rows[result.n_keys] = (KeyValue){.key = paged_name(key),
                                         .version = revision - 1U,
                                         .create_revision = revision,
                                         .mod_revision = revision,
                                         .change_count = 1};
        page[result.n_keys] = &rows[result.n_keys];
        result.n_keys++;
    }
    result.more = result.count > result.n_keys;
    result.count += error;
    Step step = {.key = paged_name(first),
                 .range_end = paged_name(end),
                 .options = &(RangeOptions){.revision = then, .limit = COUNT_OF(rows)}};
    story_run(&bob, 1, READ_TXN(&step), AT(now - 1U, now, RESULTS(&result)));
}

static void tell_pages(bool is_wrong)
{
    struct random random = {1};
    uint16_t now = 4;
    while (now < 4 + PAGED_CHANGES) {
        toggle_key(random_below(&random, PAGED_KEYS), ++now);
        size_t first = random_below(&random, PAGED_KEYS);
        read_page(first, first + 1 + random_below(&random, PAGED_KEYS - first),
                  (uint16_t)(now - random_below(&random, min_u64(now - 4U, 100))), now, 0);
    }
    read_page(0, PAGED_KEYS, now - 50, now, is_wrong);
}

Test(transaction, a_page_counts_the_rest_of_its_range_as_it_was)
{
    tell_both_ways(tell_pages);
    assert_says("count");
}

static void tell_past_read(bool is_wrong)
{
    story_run(&alice, 1, PUT("a", "4"), WROTE_AT(4, 5));
    KeyValue *now = NEW_KEY("a", "4", 4, 5);
    now->create_revision = 2;
    now->change_count = 2;
    story_run(
        &bob, 2, READ_TXN(GET_STEP("a", "", .revision = 3)),
        AT(4, 5, RESULTS(STEP_RESULT(.count = 1, .revision = 5, KEYS(is_wrong ? now : KEY_A)))));
}

Test(transaction, a_past_read_is_right_for_its_revision)
{
    tell_both_ways(tell_past_read);
    assert_says("get \"a\" at revision 3");
    assert_says("ok, version 1, revision 2");
}

static void tell_range_delete(bool is_wrong)
{
    uint64_t count = is_wrong ? 1 : 2;
    story_run(
        &bob, 1, TXN(DEL_STEP("b", "\0")),
        AT(4, 5, .number = (int64_t)count, RESULTS(STEP_RESULT(.count = count, .revision = 5))));
}

Test(transaction, a_range_delete_counts_its_keys)
{
    tell_both_ways(tell_range_delete);
    assert_says("del \"b\" onwards");
}

static void tell_compaction(bool is_wrong)
{
    story_run(&alice, 1, ASK(COMPACT, .revision = 3), AT(4, 4, .number = 0));
    story_run(&bob, 2, READ_TXN(GET_STEP("a", "", .revision = is_wrong ? 3 : 2)),
              AT(4, 4, .outcome = OUTCOME__COMPACTED, .number = 3));
}

Test(transaction, compaction_keeps_its_own_revision)
{
    tell_both_ways(tell_compaction);
    assert_says("compact below revision 3");
}

static void grant_and_attach(void)
{
    story_run(&alice, 1, ASK(LEASE_GRANT, LEASE(.id = 7, .ttl_ms = 900)),
              AT(4, 4, .number = 7, LEASE_SINCE(4)));
    story_run(&alice, 1, TXN(PUT_STEP("d", "4", .lease = 7)),
              AT(5, 5, .number = 1, RESULTS(STEP_RESULT(.revision = 5))));
}

static void tell_second_grant(bool is_wrong)
{
    grant_and_attach();
    story_run(&bob, 1, ASK(LEASE_GRANT, LEASE(.id = 7, .ttl_ms = 900)),
              is_wrong ? AT(6, 5, .number = 7, LEASE_SINCE(6))
                       : AT(6, 5, .outcome = OUTCOME__LEASE_EXISTS));
}

Test(transaction, a_lease_is_granted_once)
{
    tell_both_ways(tell_second_grant);
    assert_says("[3] lease-grant 7 for 900 ms");
}

static void tell_revocation(bool is_wrong)
{
    grant_and_attach();
    story_run(&bob, 1, ASK(LEASE_REVOKE, LEASE(.id = 7)), AT(6, 6, .number = 1));
    struct trace_reply reply = is_wrong ? FOUND("4", 5, 6) : NOTHING(6);
    reply.revision = 6;
    story_run(&alice, 2, GET("d"), reply);
}

Test(transaction, a_revoked_lease_takes_its_keys)
{
    tell_both_ways(tell_revocation);
    assert_says("[2] lease-revoke 7");
}

static struct trace_request expiry(uint64_t term)
{
    return story_request(
        &(Request){.action = ACTION__LEASE_EXPIRE, LEASE(.id = 7, .renewed_at = 4)}, term);
}

static void tell_crossed_expiry(bool is_wrong)
{
    grant_and_attach();
    story_run(&alice, 1, ASK(LEASE_RENEW, LEASE(.id = 7)), AT(6, 5, .number = 900, LEASE_SINCE(6)));
    scene.term = 1;
    bob.has_no_clock = true;
    story_run(&bob, 1, expiry(1),
              is_wrong ? AT(7, 6, .number = 1) : AT(7, 5, .outcome = OUTCOME__MISMATCH));
}

Test(transaction, an_expiry_that_crosses_a_renewal_comes_to_nothing)
{
    tell_both_ways(tell_crossed_expiry);
    assert_says("lease-expire 7 if last renewed at position 4");
    assert_says("lease-renew 7");
}

static void tell_deposed_expiry(bool is_wrong)
{
    grant_and_attach();
    scene.term = 2;
    bob.has_no_clock = true;
    story_run(&bob, 1, expiry(is_wrong ? 1 : 2), AT(6, 6, .number = 1));
}

Test(transaction, a_deposed_leader_expires_nothing)
{
    tell_both_ways(tell_deposed_expiry);
    assert_says("proposed in term 1");
}

static void tell_lease_list(bool is_wrong)
{
    grant_and_attach();
    story_run(&bob, 2, ASK(LEASE_LIST, LEASE(.id = 0), .limit = 10),
              is_wrong ? AT(5, 5, .number = 0) : AT(5, 5, LEASE_SINCE(4)));
}

Test(transaction, a_list_has_every_lease)
{
    tell_both_ways(tell_lease_list);
    assert_says("lease-grant 7");
}

static void tell_lease_get(bool is_wrong)
{
    grant_and_attach();
    struct trace_reply reply = AT(5, 5, .number = is_wrong ? 0 : 1, LEASE_SINCE(4));
    reply.items = &(struct trace_item){KEY("d")};
    reply.item_count = is_wrong ? 0 : 1;
    story_run(&bob, 2, ASK(LEASE_GET, LEASE(.id = 7), .limit = 10), reply);
}

Test(transaction, a_lease_shows_its_keys)
{
    tell_both_ways(tell_lease_get);
    assert_says("with lease 7");
}

Test(transaction, one_that_was_never_answered_counts_by_its_effect)
{
    story_put_three();
    struct trace_request request = TXN(DEL_STEP("a", "c"));
    scene_request(&scene, &bob, 1, &request, 1);
    story_execute(&bob, 1, &request,
                  AT(4, 5, .number = 2, RESULTS(STEP_RESULT(.count = 2, .revision = 5))));
    story_run(&alice, 2, READ_TXN(GET_STEP("a", "z", .limit = 0)),
              AT(4, 5, RESULTS(STEP_RESULT(.count = 1, .revision = 5, KEYS(KEY_C)))));
    story_assert_holds();
}

Test(transaction, means_nothing_without_versions)
{
    story_put_three();
    tell_part(false);
    story_finish();
    assert_levels(story_audit_scene(&scene, &(struct check_options){.ignores_versions = true}),
                  "????");
}

Test(transaction, a_long_one_is_abridged)
{
    Step *steps[40];
    Step *read = GET_STEP("\x1b[2J", "", .limit = 0);
    for (size_t i = 0; i < COUNT_OF(steps); i++) steps[i] = read;
    story_put_three();
    story_run(&bob, 1, ASK(READ_TXN, .steps = steps, .n_steps = COUNT_OF(steps)),
              AT(3, 4, .number = 0));
    assert_levels(story_audit(), "VVVV");
    assert_says("; 32 more steps");
    cr_assert_null(strchr(story_report(), '\x1b'));
}
