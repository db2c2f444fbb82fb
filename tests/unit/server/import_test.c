#include "tests/unit/server/steps.h"

SCRIPTED(imports);

#define KEY(name, text, created, modified, count, ...)                                             \
    (&(KeyValue){.base = PROTOBUF_C_MESSAGE_INIT(&key_value__descriptor),                          \
                 .key = TEXT(name),                                                                \
                 .value = TEXT(text),                                                              \
                 .create_revision = (created),                                                     \
                 .mod_revision = (modified),                                                       \
                 .change_count = (count),                                                          \
                 __VA_ARGS__})
#define NO_KEY(name) KEY(name, "", 0, 0, 0)
#define KEYS(...)                                                                                  \
    .keys = (KeyValue *[]){__VA_ARGS__}, .n_keys = COUNT_OF(((KeyValue *[]){__VA_ARGS__}))
#define LEASE(lease, ttl)                                                                          \
    .n_leases = 1, .leases = (Lease *[])                                                           \
    {                                                                                              \
        &(Lease)                                                                                   \
        {                                                                                          \
            .base = PROTOBUF_C_MESSAGE_INIT(&lease__descriptor), .id = (lease), .ttl_ms = (ttl)    \
        }                                                                                          \
    }
#define PART(revision, ...)                                                                        \
    part(revision, &(Import){.base = PROTOBUF_C_MESSAGE_INIT(&import__descriptor), __VA_ARGS__})
#define IMPORT(id, ...) submit(id, PART(__VA_ARGS__))
#define PEEK(id) READ(id, RANGE("a", "z", .sees_import = true))

static Request part(uint64_t revision, Import *import)
{
    Request request = request_for(STORE__RAFT, ACTION__IMPORT, "");
    request.revision = revision;
    request.import = import;
    return request;
}

static const struct answer *watch_from(uint32_t id, uint64_t revision)
{
    Request request = request_for(STORE__RAFT, ACTION__WATCH, "a");
    request.watch = &(Watch){.base = PROTOBUF_C_MESSAGE_INIT(&watch__descriptor),
                             .start_revision = revision,
                             .with_previous = true};
    return submit(id, request);
}

static void begin_at_90(void)
{
    start_with_revisions();
    assert_summary(IMPORT(1, 90, LEASE(7, 2000)), "r90");
    assert_summary(IMPORT(2, 90, KEYS(KEY("a", "1", 5, 90, 3), KEY("b", "2", 8, 8, 1, .lease = 7))),
                   "r90");
}

static void import_at_90(void)
{
    begin_at_90();
    assert_summary(IMPORT(3, 90, .finishes = true), "r90");
}

Test(imports, the_store_goes_on_from_the_imported_revisions)
{
    import_at_90();
    assert_summary(READ(2, RANGE("a", "z")), "r90; 2 a=1@5.90.3 b=2@8.8.1");
    put(1, STORE__RAFT, "a", "new");
    cr_assert_eq(ask_of_lease(1, ACTION__LEASE_REVOKE, 7, 0)->number, 1);
    assert_summary(READ(3, RANGE("a", "z")), "r92; 1 a=new@5.91.4");
    assert_summary(READ(3, RANGE("a", "z", .revision = 90)), "r92; 2 a=1@5.90.3 b=2@8.8.1");
    assert_summary(READ(3, RANGE("a", "z", .revision = 89)), "compacted");
}

Test(imports, a_watch_can_begin_only_after_the_imported_revision)
{
    import_at_90();
    put(1, STORE__RAFT, "a", "new");
    wait_ms(200);
    const struct answer *early = watch_from(2, 90);
    cr_assert(early->outcome == OUTCOME__COMPACTED && early->number == 91);
    const Event *event = watch_from(2, 91)->stream->next->reply->events[0];
    cr_assert(event->current->mod_revision == 91 && event->previous->mod_revision == 90);
}

Test(imports, a_watch_from_before_ends_as_compacted)
{
    start_with_revisions();
    const struct answer *watch = watch_from(2, 0);
    IMPORT(1, 2, KEYS(KEY("a", "1", 2, 2, 1)));
    wait_ms(200);
    cr_assert(watch->outcome == OUTCOME__COMPACTED && watch->number == 3);
}

Test(imports, nobody_else_reads_or_writes_until_it_is_finished)
{
    begin_at_90();
    wait_ms(200);
    for (Consistency mode = 0; mode < CONSISTENCY_COUNT; mode++) {
        Request read = request_for(STORE__RAFT, ACTION__GET, "a");
        read.consistency = mode;
        assert_result(submit(1, read), "unavailable");
    }
    assert_result(READ(2, RANGE("a", "z")), "unavailable");
    assert_result(put(2, STORE__RAFT, "c", "1"), "unavailable");
    assert_result(watch_from(3, 0), "unavailable");
    assert_result(ask_of_lease(1, ACTION__LEASE_REVOKE, 7, 0), "unavailable");
    assert_summary(PEEK(2), "r90; 2 a=1@5.90.3 b=2@8.8.1");
}

Test(imports, a_write_that_follows_its_start_in_the_log_does_nothing)
{
    start_with_revisions();
    hold_syncs(2, true);
    hold_syncs(3, true);
    IMPORT(1, 90, KEYS(KEY("a", "1", 5, 90, 3)));
    const struct answer *write = put(1, STORE__RAFT, "b", "1");
    hold_syncs(2, false);
    wait_ms(200);
    assert_result(write, "unknown");
    assert_summary(PEEK(1), "r90; 1 a=1@5.90.3");
}

Test(imports, a_store_with_a_past_or_a_lease_is_refused)
{
    start_with_revisions();
    ask_of_lease(1, ACTION__LEASE_GRANT, 5, 5000);
    assert_result(IMPORT(1, 90, .finishes = false), "mismatch");
    ask_of_lease(1, ACTION__LEASE_REVOKE, 5, 0);
    put(1, STORE__RAFT, "k", "1");
    TXN(1, DELETE("k"));
    const struct answer *refusal = IMPORT(1, 90, KEYS(KEY("a", "1", 5, 90, 3)));
    cr_assert(refusal->outcome == OUTCOME__MISMATCH && refusal->number == 0);
    assert_summary(READ(2, RANGE("a", "z")), "r3; 0");
}

Test(imports, a_finished_one_takes_no_more)
{
    import_at_90();
    const struct answer *refusal = IMPORT(1, 95, KEYS(NO_KEY("a")));
    cr_assert(refusal->outcome == OUTCOME__MISMATCH && refusal->number == 90);
    assert_summary(READ(2, RANGE("a", "")), "r90; 1 a=1@5.90.3");
}

Test(imports, an_unfinished_one_moves_only_to_a_later_revision)
{
    begin_at_90();
    assert_summary(IMPORT(1, 95, KEYS(KEY("a", "9", 5, 95, 4), NO_KEY("b"), NO_KEY("c"))), "r95");
    const struct answer *late = IMPORT(2, 90, .finishes = true);
    cr_assert(late->outcome == OUTCOME__COMPACTED && late->number == 95);
    assert_summary(IMPORT(1, 95, LEASE(7, 0), .finishes = true), "r95");
    assert_summary(READ(3, RANGE("a", "z")), "r95; 1 a=9@5.95.4");
    cr_assert_eq(ask_of_lease(3, ACTION__LEASE_LIST, 0, 0)->reply->n_leases, 0);
}

Test(imports, no_key_is_left_without_its_lease)
{
    begin_at_90();
    assert_result(IMPORT(1, 95, KEYS(NO_KEY("a"), KEY("c", "1", 9, 9, 1, .lease = 8))),
                  "lease-not-found");
    assert_result(IMPORT(1, 95, LEASE(7, 0)), "lease-exists");
    assert_summary(PEEK(1), "r90; 2 a=1@5.90.3 b=2@8.8.1");
}

Test(imports, leases_count_from_its_end_also_under_a_new_leader)
{
    begin_at_90();
    wait_ms(5000);
    partition("2 3");
    elect(2);
    heal();
    restart(3);
    wait_ms(5000);
    assert_result(get(3, STORE__RAFT, "b"), "unavailable");
    assert_summary(IMPORT(3, 90, .finishes = true), "r90");
    wait_ms(1900);
    assert_result(get(3, STORE__RAFT, "b"), "2");
    wait_ms(2000);
    assert_summary(READ(1, RANGE("a", "z")), "r91; 1 a=1@5.90.3");
}

Test(imports, numbers_that_no_history_gives_are_invalid)
{
    const Request invalid[] = {
        PART(0, .finishes = true),
        PART(IMPORT_REVISION_MAX + 1, .finishes = true),
        PART(1, KEYS(KEY("a", "", 1, 1, 1))),
        PART(9, KEYS(KEY("a", "", 0, 5, 1))),
        PART(9, KEYS(KEY("a", "", 6, 5, 1))),
        PART(9, KEYS(KEY("a", "", 5, 10, 2))),
        PART(9, KEYS(KEY("a", "", 5, 5, 1, .lease = -1))),
        PART(9, KEYS(KEY("a", "", 5, 5, 1), NO_KEY("a"))),
        PART(9, KEYS(NO_KEY("a")), LEASE(1, 1000)),
        PART(9, LEASE(-1, 1000)),
        part(9, NULL),
    };
    struct error error;
    for (size_t i = 0; i < COUNT_OF(invalid); i++)
        cr_assert_not(request_validate(&invalid[i], &error), "request %zu", i);
    Request valid = PART(9, KEYS(KEY("a", "", 5, 9, 2), NO_KEY("b")));
    cr_assert(request_validate(&valid, &error));
}
