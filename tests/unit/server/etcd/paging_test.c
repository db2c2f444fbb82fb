/* Responses that are larger than one reply of the store. */
#include "proto/etcd/grpc.h"
#include "server/node/clients/clients.h"
#include "tests/unit/server/etcd/rig.h"

#include <criterion/criterion.h>

#define KEY_COUNT 7

static const char *const keys[KEY_COUNT] = {"k/a", "k/b", "k/c", "k/d", "k/e", "k/f", "k/g"};

static void fill(void)
{
    rig_open(NULL);
    for (size_t i = 0; i < KEY_COUNT; i++) rig_put(keys[i], MIB);
}

TestSuite(etcd_paging, .init = fill, .fini = rig_close);

static Etcd__RangeRequest whole_range(void)
{
    Etcd__RangeRequest range = ETCD__RANGE_REQUEST__INIT;
    range.key = TEXT("k/");
    range.range_end = TEXT("k0");
    return range;
}

/* `expected` has the last letter of each key. */
static void assert_keys(Etcd__KeyValue *const *found, size_t count, const char *expected)
{
    cr_assert_eq(count, strlen(expected));
    for (size_t i = 0; i < count; i++) {
        cr_assert_eq(found[i]->key.data[2], expected[i]);
        cr_assert_eq(found[i]->value.len, MIB);
        cr_assert_eq(found[i]->value.data[MIB - 1], expected[i]);
    }
}

Test(etcd_paging, a_range_comes_whole_in_either_order_and_keeps_its_limit)
{
    static const struct {
        Etcd__RangeRequest__SortOrder order;
        int64_t limit;
        const char *expected;
    } cases[] = {{ETCD__RANGE_REQUEST__SORT_ORDER__NONE, 0, "abcdefg"},
                 {ETCD__RANGE_REQUEST__SORT_ORDER__DESCEND, 0, "gfedcba"},
                 {ETCD__RANGE_REQUEST__SORT_ORDER__ASCEND, 5, "abcde"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Etcd__RangeRequest range = whole_range();
        range.sort_order = cases[i].order;
        range.limit = cases[i].limit;
        const Etcd__RangeResponse *response =
            rpc_receive(rpc_call("KV/Range", &range.base), &etcd__range_response__descriptor);
        assert_keys(response->kvs, response->n_kvs, cases[i].expected);
        cr_assert_eq(response->count, KEY_COUNT);
        cr_assert_eq(response->more, cases[i].limit != 0);
    }
}

Test(etcd_paging, a_stream_waits_for_its_reader_and_stays_at_one_revision)
{
    Etcd__RangeRequest range = whole_range();
    struct rpc *rpc = rpc_open("KV/RangeStream", NULL);
    rpc->is_stalled = true;
    rpc_send(rpc, &range.base);
    rpc_half_close(rpc);
    rig_settle();
    cr_assert(admission_stats(node_transport(rig.lone.node))->buffered_size < 4 * MIB);
    int64_t later = rig_put("k/g", 1);

    rpc_resume(rpc);
    rpc_wait(rpc);
    const char *const chunks[] = {"abc", "def", "g"};
    const Etcd__RangeStreamResponse *chunk = NULL;
    for (size_t i = 0; i < COUNT_OF(chunks); i++) {
        chunk = rpc_receive(rpc, &etcd__range_stream_response__descriptor);
        assert_keys(chunk->range_response->kvs, chunk->range_response->n_kvs, chunks[i]);
        cr_assert_eq(chunk->range_response->header != NULL, i + 1 == COUNT_OF(chunks));
    }
    cr_assert_eq(chunk->range_response->header->revision, later - 1);
    cr_assert_eq(chunk->range_response->count, KEY_COUNT);
}

static Etcd__RequestOp operation_of(Etcd__RequestOp__KindCase kind, void *request)
{
    Etcd__RequestOp operation = ETCD__REQUEST_OP__INIT;
    operation.kind_case = kind;
    operation.request_range = request; /* All the kinds share one place. */
    return operation;
}

static struct rpc *run_txn(Etcd__RequestOp **operations, size_t count)
{
    Etcd__TxnRequest txn = ETCD__TXN_REQUEST__INIT;
    txn.success = operations;
    txn.n_success = count;
    return rpc_call("KV/Txn", &txn.base);
}

Test(etcd_paging, each_step_of_a_transaction_shows_the_keys_as_it_saw_them)
{
    Etcd__RangeRequest range = whole_range();
    Etcd__DeleteRangeRequest deletion = ETCD__DELETE_RANGE_REQUEST__INIT;
    deletion.key = TEXT("k/b");
    deletion.range_end = TEXT("k/d");
    deletion.prev_kv = true;
    Etcd__RequestOp read = operation_of(ETCD__REQUEST_OP__KIND_REQUEST_RANGE, &range);
    Etcd__RequestOp erase = operation_of(ETCD__REQUEST_OP__KIND_REQUEST_DELETE_RANGE, &deletion);
    Etcd__TxnRequest inner = ETCD__TXN_REQUEST__INIT;
    inner.success = (Etcd__RequestOp *[]){&erase};
    inner.n_success = 1;
    Etcd__RequestOp nested = operation_of(ETCD__REQUEST_OP__KIND_REQUEST_TXN, &inner);

    const Etcd__TxnResponse *response = rpc_receive(
        run_txn((Etcd__RequestOp *[]){&read, &nested, &read}, 3), &etcd__txn_response__descriptor);
    cr_assert_eq(response->n_responses, 3);
    const Etcd__RangeResponse *before = response->responses[0]->response_range;
    const Etcd__DeleteRangeResponse *deleted =
        response->responses[1]->response_txn->responses[0]->response_delete_range;
    const Etcd__RangeResponse *after = response->responses[2]->response_range;
    assert_keys(before->kvs, before->n_kvs, "abcdefg");
    assert_keys(deleted->prev_kvs, deleted->n_prev_kvs, "bc");
    assert_keys(after->kvs, after->n_kvs, "adefg");
    cr_assert_eq(deleted->deleted, 2);
    cr_assert_eq(after->header->revision, before->header->revision + 1);
}

Test(etcd_paging, what_no_revision_can_show_is_an_error_and_never_a_short_result)
{
    Etcd__RangeRequest range = whole_range();
    range.sort_target = ETCD__RANGE_REQUEST__SORT_TARGET__MOD;
    struct rpc *rpc = rpc_call("KV/Range", &range.base);
    cr_assert_eq(rpc->status, GRPC_RESOURCE_EXHAUSTED);
    cr_assert_eq(rpc->response.size, 0);

    range = whole_range();
    Etcd__PutRequest first = ETCD__PUT_REQUEST__INIT, second = ETCD__PUT_REQUEST__INIT;
    first.key = TEXT("k/y");
    second.key = TEXT("k/z");
    Etcd__RequestOp steps[] = {operation_of(ETCD__REQUEST_OP__KIND_REQUEST_PUT, &first),
                               operation_of(ETCD__REQUEST_OP__KIND_REQUEST_RANGE, &range),
                               operation_of(ETCD__REQUEST_OP__KIND_REQUEST_PUT, &second)};
    rpc = run_txn((Etcd__RequestOp *[]){&steps[0], &steps[1], &steps[2]}, 3);
    cr_assert_eq(rpc->status, GRPC_RESOURCE_EXHAUSTED);
    cr_assert_not_null(strstr(rpc->message, "the write has taken effect"));
}

Test(etcd_paging, a_write_whose_response_fails_is_said_to_have_taken_effect)
{
    Etcd__RangeRequest range = whole_range();
    range.sort_target = ETCD__RANGE_REQUEST__SORT_TARGET__MOD;
    Etcd__PutRequest put = ETCD__PUT_REQUEST__INIT;
    put.key = TEXT("other");
    Etcd__RequestOp steps[] = {operation_of(ETCD__REQUEST_OP__KIND_REQUEST_RANGE, &range),
                               operation_of(ETCD__REQUEST_OP__KIND_REQUEST_PUT, &put)};
    Etcd__RequestOp *list[] = {&steps[0], &steps[1]};
    cr_assert_null(strstr(run_txn(list, 1)->message, "taken effect"));
    cr_assert_not_null(strstr(run_txn(list, 2)->message, "the write has taken effect"));
}

static struct rpc *begin_stalled_range(void)
{
    Etcd__RangeRequest range = whole_range();
    struct rpc *rpc = rpc_open("KV/Range", NULL);
    rpc->is_stalled = true;
    rpc_send(rpc, &range.base);
    rpc_half_close(rpc);
    rig_settle();
    return rpc;
}

static void hold_unfinished_requests(size_t count)
{
    static uint8_t body[MIB];
    for (size_t i = 0; i < count; i++)
        rpc_send_bytes(rpc_open("KV/Put", NULL), bytes_of(body, sizeof body));
    rig_settle();
}

Test(etcd_paging, a_connection_whose_reads_wait_for_its_client_still_hears_that_client)
{
    hold_unfinished_requests(17);
    struct rpc *ranges[16];
    for (size_t i = 0; i < COUNT_OF(ranges); i++) ranges[i] = begin_stalled_range();
    cr_assert_eq(ranges[COUNT_OF(ranges) - 1]->response.size, 0, "the last is to wait");
    const struct request_stats *stats = clients_request_stats(node_clients(rig.lone.node));
    uint64_t read_count = stats->counts[STORE__RAFT][OUTCOME__OK];
    rig_settle();
    cr_assert_eq(stats->counts[STORE__RAFT][OUTCOME__OK], read_count, "it reads again in vain");
    for (size_t i = 0; i < COUNT_OF(ranges); i++) rpc_resume(ranges[i]);
    for (size_t i = 0; i < COUNT_OF(ranges); i++) {
        rpc_wait(ranges[i]);
        cr_assert_eq(ranges[i]->status, GRPC_OK, "%s", ranges[i]->message);
    }
}

Test(etcd_paging, a_stopping_replica_sends_a_half_read_range_elsewhere)
{
    struct rpc *rpc = NULL;
    for (size_t i = 0; i < 16 && (rpc == NULL || rpc->response.size > 0); i++)
        rpc = begin_stalled_range();
    node_retire(rig.lone.node);
    rpc_wait(rpc);
    cr_assert_eq(rpc->reset_code, NGHTTP2_REFUSED_STREAM);
}
