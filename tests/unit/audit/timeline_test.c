/* The streaming checker's memory of changes, leases and watchers: at its limits, across a restart,
 * and in mid-life. One replica serves a client with no clock, so the records are given directly. */
#include "proto/support/cursor.h"
#include "tracer/audit/check/forward/forward.h"
#include "tracer/record/detail.h"

#include <criterion/criterion.h>
#include <stdio.h>

#define TEXT(text) field_of_bytes(bytes_of_string(text))
#define BEYOND_MEMORY 6000 /* Puts. A shrunken checker keeps four pages of changes. */

static struct forward_options options = {.shrink = 7};
static struct forward *forward;
static struct buffer spilled;
static bool is_mid_life;
static uint32_t slot; /* Of the replica, where a test has several. Each hears all at once. */
static uint64_t client = CLIENT_ID_BIT;
static uint64_t counter, sequence, position, revision = 1;

static void end(void)
{
    forward_destroy(forward);
    buffer_free(&spilled);
}

TestSuite(timeline, .fini = end);

static void take(struct record record)
{
    if (forward == NULL) forward = forward_create(&options, NULL);
    record.counter = counter += record_is_event(record.kind);
    const uint64_t clock[] = {counter, counter, counter, counter};
    forward_take(
        forward,
        &(struct merge_step){
            MERGE_RECORD, &record, slot + 1, slot, {clock, slot + 1}, .is_mid_life = is_mid_life});
}

static uint64_t ask(Request request)
{
    struct buffer detail = {0};
    detail_put_operands(&detail, &request, 0);
    take((struct record){RECORD_RECEIVE, .message.peer = client});
    take((struct record){RECORD_REQUEST,
                         .request = {++sequence, .action = request.action,
                                     .key = bytes_of_field(request.key),
                                     .value = digest_of(bytes_of_string("v")), .limit = ITEMS_MAX,
                                     .detail = buffer_bytes(&detail)}});
    buffer_free(&detail);
    return sequence;
}

static void answer(uint64_t asked, Reply reply)
{
    struct buffer detail = {0};
    detail_put_results(&detail, &reply);
    take((struct record){RECORD_SEND, .message.peer = client});
    take((struct record){RECORD_REPLY,
                         .reply = {asked, reply.outcome, reply.version, reply.position,
                                   .more = reply.more, .number = reply.number,
                                   .revision = reply.revision, .detail = buffer_bytes(&detail)}});
    buffer_free(&detail);
}

/* Its reply is left to the caller. */
static Reply execute(Request request, Reply reply, bool changes)
{
    struct buffer detail = {0};
    reply.sequence = ask(request);
    reply.position = ++position;
    reply.revision = revision += changes;
    detail_put_effect(&detail, &reply);
    take((struct record){RECORD_EFFECT,
                         .effect = {CLIENT_ID_BIT, sequence, STORE__RAFT, position, reply.outcome,
                                    reply.number, revision, buffer_bytes(&detail), 0}});
    buffer_free(&detail);
    return reply;
}

static void run(Request request, Reply reply, bool changes)
{
    reply = execute(request, reply, changes);
    answer(reply.sequence, reply);
}

/* Returns the key as it is if it is new. */
static KeyValue put(const char *key)
{
    run((Request){.action = ACTION__PUT, .key = TEXT(key)}, (Reply){.version = position + 1}, true);
    return (KeyValue){.key = TEXT(key),
                      .value = TEXT("v"),
                      .version = position,
                      .create_revision = revision,
                      .mod_revision = revision,
                      .change_count = 1};
}

static void put_others(size_t count)
{
    for (size_t i = 0; i < count; i++) {
        char key[16];
        snprintf(key, sizeof key, "other%zu", i % 100);
        put(key);
    }
}

static Request transaction(Action action, Step **step)
{
    return (Request){.action = action, .steps = step, .n_steps = 1};
}

static void run_step(Step step, uint64_t count)
{
    StepResult result = {.count = count, .revision = revision + 1};
    run(transaction(ACTION__TXN, &(Step *){&step}),
        (Reply){.number = (int64_t)max_u64(count, 1),
                .results = &(StepResult *){&result},
                .n_results = 1},
        true);
}

/* The keys from "a" up to "c", with at most one of them returned. */
static void read_range(uint64_t at, uint64_t count, KeyValue *key)
{
    Step step = {.key = TEXT("a"),
                 .range_end = TEXT("c"),
                 .options = &(RangeOptions){.revision = at, .limit = 1, .count_only = key == NULL}};
    StepResult result = {.count = count,
                         .keys = &key,
                         .n_keys = key != NULL,
                         .more = key != NULL && count > 1,
                         .revision = revision};
    answer(ask(transaction(ACTION__READ_TXN, &(Step *){&step})),
           (Reply){.position = position,
                   .revision = revision,
                   .results = &(StepResult *){&result},
                   .n_results = 1});
}

static void deliver(uint64_t watch, KeyValue *key)
{
    answer(watch, (Reply){.more = true,
                          .revision = revision,
                          .events = &(Event *){&(Event){.current = key}},
                          .n_events = key != NULL});
}

static uint64_t watch_key(const char *key)
{
    uint64_t watch = ask((Request){
        .action = ACTION__WATCH, .key = TEXT(key), .watch = &(Watch){.start_revision = 0}});
    deliver(watch, NULL);
    return watch;
}

static void run_on_lease(Action action, int64_t id, int64_t deleted)
{
    Lease lease = {.id = id, .ttl_ms = 1000, .renewed_at = position + 1};
    run((Request){.action = action, .lease = &lease},
        (Reply){.number = deleted,
                .leases = &(Lease *){&lease},
                .n_leases = action == ACTION__LEASE_GRANT},
        deleted > 0);
}

static struct judgement judge(void)
{
    struct forward_findings found;
    forward_settle(forward);
    forward_findings(forward, &found, NULL);
    return found.findings.stores[STORE__RAFT];
}

#define assert_verdict(verdict) cr_assert_eq(judge().levels[LEVEL_R3], VERDICT_##verdict)

static bool write_spill(void *context, uint64_t offset, struct bytes bytes)
{
    struct buffer *file = context;
    if (file->size < offset + bytes.size) buffer_extend(file, offset + bytes.size - file->size);
    bytes_copy_to(file->data + offset, bytes);
    return true;
}

static bool read_spill(void *context, uint64_t offset, uint8_t *into, size_t size)
{
    memcpy(into, ((struct buffer *)context)->data + offset, size);
    return true;
}

static bool put_piece(void *state, struct bytes piece, struct error *error)
{
    (void)error;
    buffer_put(state, piece);
    return true;
}

static bool take_piece(void *state, uint8_t *into, size_t size, struct error *error)
{
    (void)error;
    bytes_copy_to(into, cursor_take(state, size));
    return !((struct cursor *)state)->failed;
}

static void restart(void)
{
    struct buffer state = {0};
    struct error error = {0};
    cr_assert(forward_save(forward, put_piece, &state, &error));
    forward_destroy(forward);
    struct cursor input = cursor_over(buffer_bytes(&state));
    forward = forward_restore(&options, NULL, take_piece, &input, &error);
    cr_assert_not_null(forward, "%s", error.message);
    buffer_free(&state);
}

Test(timeline, a_read_from_before_the_kept_changes_is_unknown)
{
    KeyValue a = put("a");
    put_others(BEYOND_MEMORY);
    read_range(a.mod_revision, 1, &a);
    assert_verdict(UNKNOWN);
    cr_assert(strstr(judge().undecided.message, "reaches back beyond the changes"));
}

Test(timeline, spilled_changes_decide_past_reads_and_deliveries)
{
    options.spill = (struct spill){&spilled, 16, write_spill, read_spill};
    uint64_t watch = watch_key("a"), cheated = watch_key("b");
    KeyValue a = put("a");
    put("b");
    put_others(BEYOND_MEMORY);
    read_range(a.mod_revision, 1, &a);
    deliver(watch, &a);
    assert_verdict(HOLDS);
    cr_assert_gt(spilled.size, 0);
    deliver(cheated, NULL);
    assert_verdict(VIOLATED);
}

Test(timeline, a_watcher_that_is_owed_nothing_needs_no_old_changes)
{
    uint64_t watch = watch_key("a");
    put_others(BEYOND_MEMORY);
    KeyValue a = put("a");
    deliver(watch, &a);
    assert_verdict(HOLDS);
    put_others(BEYOND_MEMORY);
    put("a");
    deliver(watch, NULL);
    assert_verdict(VIOLATED);
}

/* More writes come between two sweeps than a staircase has steps. */
Test(timeline, a_prompt_delivery_has_heard_of_its_write_however_many_follow)
{
    options.shrink = 0;
    uint64_t watch = watch_key("other");
    for (int i = 0; i < 1500; i++) {
        put_others(1);
        deliver(watch, NULL);
    }
    assert_verdict(HOLDS);
}

Test(timeline, a_delivery_to_a_dropped_watcher_is_unknown)
{
    uint64_t first = watch_key("a");
    KeyValue a = put("a");
    for (size_t i = 0; i < 1000; i++) watch_key("b");
    deliver(first, &a);
    assert_verdict(UNKNOWN);
}

Test(timeline, the_watchers_that_a_client_left_behind_are_dropped_before_a_quiet_one)
{
    uint64_t quiet = watch_key("a");
    client++;
    for (uint32_t moves = 0; moves < 4; moves++) {
        slot = moves;
        for (size_t i = 0; i < 100; i++) watch_key("b");
        assert_verdict(HOLDS);
    }
    client--;
    slot = 0;
    KeyValue a = put("a");
    deliver(quiet, &a);
    assert_verdict(HOLDS);
}

Test(timeline, a_restart_keeps_changes_leases_and_watchers)
{
    uint64_t watch = watch_key("a");
    KeyValue a = put("a");
    run_on_lease(ACTION__LEASE_GRANT, 7, 0);
    run_step((Step){.kind = STEP_KIND__PUT_STEP, .key = TEXT("b"), .lease = 7}, 0);
    assert_verdict(HOLDS);
    deliver(watch, &a);
    restart();
    run_on_lease(ACTION__LEASE_REVOKE, 7, 1);
    read_range(revision - 1, 2, &a);
    read_range(0, 1, &a);
    assert_verdict(HOLDS);
    cr_assert_eq(judge().delivery_count, 1);
    restart();
    deliver(watch, &a);
    assert_verdict(VIOLATED);
}

static void answer_a_delete_late(uint64_t version_error)
{
    KeyValue a = put("a");
    a.version += version_error;
    Step step = {.kind = STEP_KIND__DELETE_STEP, .key = TEXT("a"), .return_previous = true};
    StepResult result = {
        .count = 1, .keys = &(KeyValue *){&a}, .n_keys = 1, .revision = revision + 1};
    Reply reply =
        execute(transaction(ACTION__TXN, &(Step *){&step}),
                (Reply){.number = 1, .results = &(StepResult *){&result}, .n_results = 1}, true);
    put("a");
    assert_verdict(HOLDS);
    answer(reply.sequence, reply);
}

Test(timeline, a_late_reply_is_right_for_its_own_time)
{
    answer_a_delete_late(0);
    assert_verdict(HOLDS);
}

Test(timeline, a_late_reply_with_a_wrong_previous_key_is_a_violation)
{
    answer_a_delete_late(1);
    assert_verdict(VIOLATED);
}

Test(timeline, no_step_of_a_late_read_sees_the_next_revision)
{
    put("a");
    Step step = {
        .key = TEXT("a"), .range_end = TEXT("c"), .options = &(RangeOptions){.count_only = true}};
    StepResult first = {.count = 1, .revision = revision}, second = first;
    second.step = 1;
    uint64_t asked =
        ask((Request){.action = ACTION__READ_TXN, .steps = (Step *[]){&step, &step}, .n_steps = 2});
    Reply reply = {.position = position,
                   .revision = revision,
                   .results = (StepResult *[]){&first, &second},
                   .n_results = 2};
    put("b");
    assert_verdict(HOLDS);
    answer(asked, reply);
    assert_verdict(HOLDS);
}

static void begin_in_mid_life(void)
{
    is_mid_life = true;
    position = 100;
    revision = 50;
    put("other");
}

Test(timeline, in_mid_life_a_range_may_have_more_keys_and_never_fewer)
{
    begin_in_mid_life();
    put("a");
    read_range(0, 5, NULL);
    assert_verdict(HOLDS);
    cr_assert_eq(judge().partial_count, 1);
    read_range(0, 0, NULL);
    assert_verdict(VIOLATED);
}

Test(timeline, in_mid_life_a_delivery_may_show_a_write_whose_request_is_missing)
{
    begin_in_mid_life();
    put("b");
    uint64_t watch = watch_key("a");
    take((struct record){RECORD_EFFECT, .effect = {CLIENT_ID_BIT + 1, 1, STORE__RAFT, ++position,
                                                   OUTCOME__OK, .revision = ++revision}});
    deliver(watch, &(KeyValue){.key = TEXT("a"), .mod_revision = revision});
    forward_end_span(forward);
    struct forward_findings found;
    forward_findings(forward, &found, NULL);
    cr_assert_eq(found.findings.whole.levels[LEVEL_R1], VERDICT_HOLDS);
    cr_assert_eq(found.findings.whole.partial_count, 1);
}

Test(timeline, in_mid_life_one_key_is_learnt)
{
    begin_in_mid_life();
    KeyValue a = {
        .key = TEXT("a"), .version = 9, .create_revision = 3, .mod_revision = 4, .change_count = 2};
    read_range(0, 1, &a);
    read_range(0, 1, &a);
    assert_verdict(HOLDS);
    a.create_revision = 2;
    read_range(0, 1, &a);
    assert_verdict(VIOLATED);
}

Test(timeline, in_mid_life_a_past_read_of_a_key_that_was_deleted_unseen_teaches_nothing)
{
    begin_in_mid_life();
    KeyValue a = {
        .key = TEXT("a"), .version = 9, .create_revision = 4, .mod_revision = 4, .change_count = 1};
    run_step((Step){.kind = STEP_KIND__DELETE_STEP, .key = TEXT("a"), .range_end = TEXT("c")}, 1);
    read_range(revision - 1, 1, &a);
    read_range(0, 0, NULL);
    assert_verdict(HOLDS);
}

Test(timeline, in_mid_life_a_revoke_may_take_only_keys_whose_lease_is_not_known)
{
    begin_in_mid_life();
    run_step((Step){.kind = STEP_KIND__PUT_STEP, .key = TEXT("a"), .keeps_lease = true}, 0);
    put("b");
    run_on_lease(ACTION__LEASE_REVOKE, 7, 2);
    read_range(0, 1, NULL);
    assert_verdict(HOLDS);
    read_range(0, 0, NULL);
    assert_verdict(VIOLATED);
}
