/* kv-bench's checks can fail, and its percentiles are right. */
#include "client/bench/histogram.h"
#include "client/bench/workload.h"

#include <criterion/criterion.h>

static struct workload workload;
static struct error error;
static uint8_t stored[100];

/* Key 1 holds `stored`, at version 10. */
static void set_up(void)
{
    struct workload_config config = {.prefix = "b/", .key_count = 4, .value_size = sizeof stored};
    cr_assert(workload_parse_mix("get,put", config.weights, &error));
    cr_assert(workload_init(&workload, &config, &error));
    struct question put = workload_ask(&workload, ASK_PUT, 1);
    Request request;
    workload_request(&workload, &put, &request);
    bytes_copy_to(stored, bytes_of_field(request.value));
    Reply reply = REPLY__INIT;
    reply.version = reply.position = 10;
    cr_assert(workload_check(&workload, &put, &reply, &error));
}

static void tear_down(void)
{
    workload_free(&workload);
}

static bool passes(Action action, uint64_t key, Outcome outcome, uint64_t version, size_t size)
{
    struct question question = workload_ask(&workload, (enum ask)action, key);
    Reply reply = REPLY__INIT;
    reply.outcome = outcome;
    reply.version = reply.position = version;
    reply.has_value = size > 0;
    reply.value = field_of_bytes(bytes_of(stored, size));
    return workload_check(&workload, &question, &reply, &error);
}

TestSuite(bench, .init = set_up, .fini = tear_down, .timeout = 60);

Test(bench, a_damaged_cut_or_misplaced_value_is_wrong)
{
    cr_assert(passes(ACTION__GET, 1, OUTCOME__OK, 10, sizeof stored));
    cr_assert_not(passes(ACTION__GET, 2, OUTCOME__OK, 10, sizeof stored));
    cr_assert_not(passes(ACTION__GET, 1, OUTCOME__OK, 10, sizeof stored - 4));
    for (size_t at = 0; at < sizeof stored; at++) {
        stored[at] ^= 1;
        cr_assert_not(passes(ACTION__GET, 1, OUTCOME__OK, 10, sizeof stored));
        stored[at] ^= 1;
    }
}

Test(bench, a_stale_read_a_lost_write_and_a_reordered_one_are_wrong)
{
    cr_assert_not(passes(ACTION__GET, 1, OUTCOME__OK, 9, sizeof stored));
    cr_assert_not_null(strstr(error.message, "get b/00000001 got a stale value"));
    cr_assert_not(passes(ACTION__GET, 1, OUTCOME__NOT_FOUND, 20, 0));
    cr_assert(passes(ACTION__GET, 3, OUTCOME__NOT_FOUND, 0, 0));
    cr_assert_not(passes(ACTION__PUT, 1, OUTCOME__OK, 10, 0));
    cr_assert_not(passes(ACTION__PUT, 1, OUTCOME__MISMATCH, 11, 0));
}

static void start_deleting(Store store)
{
    workload_free(&workload);
    struct workload_config config = {.store = store, .prefix = "b/", .key_count = 4};
    cr_assert(workload_parse_mix("get,put,del", config.weights, &error));
    cr_assert(workload_init(&workload, &config, &error));
    cr_assert(passes(ACTION__PUT, 1, OUTCOME__OK, 10, 0));
}

static bool may_read_as_never_written(void)
{
    return passes(ACTION__GET, 1, OUTCOME__NOT_FOUND, 0, 0);
}

Test(bench, a_register_may_read_as_never_written_only_if_a_delete_can_be_its_last_write)
{
    start_deleting(STORE__ABD);
    cr_assert_not(may_read_as_never_written());
    cr_assert(passes(ACTION__DEL, 1, OUTCOME__OK, 20, 0));
    cr_assert(may_read_as_never_written());
    cr_assert_not(passes(ACTION__GET, 1, OUTCOME__OK, 10, 1), "the deleted value came back");
    cr_assert_not(passes(ACTION__GET, 1, OUTCOME__NOT_FOUND, 5, 0), "an older tombstone");
    cr_assert(passes(ACTION__PUT, 1, OUTCOME__OK, 30, 0));
    cr_assert_not(may_read_as_never_written());

    struct question unanswered = workload_ask(&workload, ASK_DEL, 1);
    cr_assert(may_read_as_never_written());
    workload_note_refusal(&workload, &unanswered);
    cr_assert_not(may_read_as_never_written());

    start_deleting(STORE__RAFT);
    cr_assert(passes(ACTION__DEL, 1, OUTCOME__OK, 20, 0));
    cr_assert_not(may_read_as_never_written(), "raft purges nothing");
}

static bool steps_pass(enum ask ask, uint64_t revision, StepResult **results, size_t count)
{
    workload.revision = 5;
    struct question question = workload_ask(&workload, ask, 1);
    Reply reply = REPLY__INIT;
    reply.revision = revision;
    reply.results = results;
    reply.n_results = count;
    return workload_check(&workload, &question, &reply, &error);
}

Test(bench, a_wrong_branch_an_old_token_and_a_lock_taken_twice_are_wrong)
{
    KeyValue holder = {.change_count = 1, .mod_revision = 5, .lease = -1};
    StepResult branch = {.succeeded = true};
    StepResult read = {.keys = &(KeyValue *){&holder}, .n_keys = 1, .count = 1};
    StepResult *results[] = {&branch, &read};
    cr_assert(steps_pass(ASK_TXN, 6, results, 2) && steps_pass(ASK_LOCK, 6, results, 2));
    cr_assert_not(steps_pass(ASK_TXN, 5, results, 2) || steps_pass(ASK_LOCK, 5, results, 2));
    branch.succeeded = false;
    cr_assert_not(steps_pass(ASK_TXN, 6, results, 2), "the key had not changed");
    cr_assert(steps_pass(ASK_LOCK, 5, results, 2));
    holder.change_count = 2;
    cr_assert_not(steps_pass(ASK_LOCK, 5, results, 2));

    cr_assert(steps_pass(ASK_CLEAR, 6, results + 1, 1));
    cr_assert_not(steps_pass(ASK_CLEAR, 5, results + 1, 1));
    read.count = 11;
    cr_assert_not(steps_pass(ASK_CLEAR, 6, results + 1, 1));
}

Test(bench, a_mix_is_parsed_strictly)
{
    uint64_t weights[ASK_COUNT];
    cr_assert(workload_parse_mix("get=90,incr=7,del", weights, &error));
    cr_assert_arr_eq(weights, ((uint64_t[ASK_COUNT]){90, 0, 1, 7}), sizeof weights);
    static const char *const bad[] = {"", "get,", "get=", "gets", "get=-1", "list", "put=1e9"};
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        cr_assert_not(workload_parse_mix(bad[i], weights, &error), "%s", bad[i]);
}

Test(bench, quantiles_are_within_one_percent)
{
    static struct histogram histogram;
    cr_assert_eq(histogram_quantile(&histogram, 0.5), 0);
    for (uint64_t value = 1; value <= 100000; value++) histogram_add(&histogram, value);
    cr_assert_eq(histogram_quantile(&histogram, 0.001), 100);
    for (int percent = 1; percent < 100; percent++) {
        uint64_t found = histogram_quantile(&histogram, percent / 100.0);
        cr_assert(found >= percent * 1000U && found <= percent * 1010U);
    }
    histogram_add(&histogram, UINT64_MAX);
    cr_assert_eq(histogram_quantile(&histogram, 1), UINT64_MAX);
}
