#include "server/core/machine/range_tree.h"
#include "tests/unit/proto/fixtures.h"
#include "tests/unit/server/steps.h"

#include <inttypes.h>
#include <stdio.h>

SCRIPTED(watches);

#define WATCH(id, first, end, ...)                                                                 \
    watch(id, first,                                                                               \
          (Watch){.base = PROTOBUF_C_MESSAGE_INIT(&watch__descriptor),                             \
                  .range_end = TEXT(end),                                                          \
                  __VA_ARGS__})

static const struct answer *watch(uint32_t id, const char *key, Watch asked)
{
    Request request = request_for(STORE__RAFT, ACTION__WATCH, key);
    request.watch = &asked;
    return submit(id, request);
}

static void put_event(struct buffer *out, const Event *event)
{
    buffer_printf(out, "%s%.*s@%" PRIu64, event->deleted ? "-" : "", (int)event->current->key.len,
                  (const char *)event->current->key.data, event->current->mod_revision);
    if (event->previous != NULL) buffer_printf(out, "<%" PRIu64, event->previous->mod_revision);
    buffer_put_u8(out, ' ');
}

/* Such as "r1; a@2 -b@3<2 r3; compacted": each reply's events, and then its revision. */
static const char *stream_of(const struct answer *answer)
{
    static char text[1024];
    struct buffer out = {0};
    wait_ms(100);
    for (const struct streamed *each = answer->stream; each != NULL; each = each->next) {
        for (size_t i = 0; i < each->reply->n_events; i++) put_event(&out, each->reply->events[i]);
        buffer_printf(&out, "r%" PRIu64 "; ", each->reply->revision);
    }
    snprintf(text, sizeof text, "%s%s", buffer_string(&out), result_of(answer));
    buffer_free(&out);
    return text;
}

#define assert_stream(answer, expected)                                                            \
    do {                                                                                           \
        const char *actual = stream_of(answer);                                                    \
        cr_assert_str_eq(actual, expected, "got '%s', not '%s'", actual, expected);                \
    } while (0)

Test(watches, events_come_in_order_and_a_revision_in_one_reply)
{
    start_with_revisions();
    put(1, STORE__RAFT, "a", "before");
    const struct answer *range = WATCH(1, "a", "c", .with_previous = true);
    const struct answer *deletes = WATCH(1, "b", "", .without_puts = true);
    TXN(2, PUT("b", "1"), PUT("c", "1"), PUT("a", "1"));
    TXN(2, DELETE("a", .range_end = TEXT("z")));
    assert_stream(range, "r2; b@3 a@3<2 r3; -a@4<3 -b@4<3 r4; pending");
    assert_stream(deletes, "r2; -b@4 r4; pending");
}

Test(watches, one_may_begin_in_the_past_or_the_future_but_not_below_the_compaction)
{
    start_with_revisions();
    for (int i = 0; i < 3; i++) put(1, STORE__RAFT, "a", "v");
    compact(1, 3);
    assert_stream(WATCH(1, "a", "", .start_revision = 3, .with_previous = true),
                  "r4; a@3 a@4<3 r4; pending");
    assert_stream(WATCH(1, "a", "", .start_revision = 2), "r4; compacted");
    const struct answer *future = WATCH(1, "a", "", .start_revision = 6, .progress_ms = 10);
    put(1, STORE__RAFT, "a", "v");
    assert_stream(future, "r4; pending");
}

Test(watches, a_client_that_does_not_read_catches_up_later_and_gets_no_notice_before)
{
    script_settings.slice_work_max = 1;
    start_with_revisions();
    const struct answer *slow = WATCH(1, "a", "z", .progress_ms = 150);
    block_clients(true);
    TXN(1, PUT("a", "1"), PUT("b", "1"));
    put(1, STORE__RAFT, "a", "2");
    wait_ms(500);
    assert_stream(slow, "r1; pending");
    block_clients(false);
    assert_stream(slow, "r1; a@2 r1; b@2 r2; a@3 r3; pending");
    put(1, STORE__RAFT, "z", "outside");
    wait_ms(10);
    assert_stream(slow, "r1; a@2 r1; b@2 r2; a@3 r3; r4; pending");
}

Test(watches, a_compaction_waits_for_those_that_keep_up)
{
    start_with_revisions();
    const struct answer *watcher = WATCH(3, "a", "", .with_previous = true);
    partition("1 2");
    for (int i = 0; i < 3; i++) put(1, STORE__RAFT, "a", "v");
    compact(1, 4);
    heal();
    assert_stream(watcher, "r1; a@2 a@3<2 a@4<3 r4; pending");
}

Test(watches, a_replica_that_is_cut_off_ends_them)
{
    start_with_revisions();
    const struct answer *watcher = WATCH(3, "a", "");
    partition("1 2");
    wait_ms(3000);
    assert_stream(watcher, "r1; unavailable");
    assert_stream(WATCH(3, "a", ""), "unavailable");
}

#define RANGES 40

static void count_visit(void *context, struct range_node *node)
{
    ((unsigned *)context)[node->number]++;
}

static ProtobufCBinaryData letter(uint64_t which)
{
    return field_of_bytes(bytes_of(&"\0abcdefgh"[which], 1));
}

Test(watches, the_tree_finds_exactly_the_ranges_that_have_a_key)
{
    struct random random = fixture_random();
    struct range_node nodes[RANGES];
    bool is_in[RANGES] = {0};
    struct range_node *root = NULL;
    for (int round = 0; round < 5000; round++) {
        uint64_t i = random_below(&random, RANGES);
        if (!is_in[i]) {
            ProtobufCBinaryData end = letter(random_below(&random, 9));
            if (random_below(&random, 2) == 0) end.len = 0;
            nodes[i] = (struct range_node){
                .range = key_range_of(letter(1 + random_below(&random, 8)), end),
                .number = i,
                .priority = random_next(&random)};
        }
        root = is_in[i] ? range_tree_remove(root, &nodes[i]) : range_tree_add(root, &nodes[i]);
        is_in[i] = !is_in[i];
        struct bytes key = bytes_of_field(letter(1 + random_below(&random, 8)));
        unsigned visits[RANGES] = {0};
        range_tree_find(root, key, count_visit, visits);
        for (size_t j = 0; j < RANGES; j++) {
            if (visits[j] != (is_in[j] && key_range_has(nodes[j].range, key)))
                cr_assert_fail("round %d", round);
        }
    }
}
