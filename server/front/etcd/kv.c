/* The requests of the KV service. Each on keys becomes a transaction of the store. */
#include "server/front/etcd/codec/steps.h"
#include "server/front/etcd/internal.h"

bool kv_translate(struct call *call, const Etcd__RequestOp *operation, Request *request)
{
    struct etcd_error refusal;
    struct error problem;
    *request = (Request)REQUEST__INIT;
    if (!steps_translate(operation, &call->arena, request, &refusal)) {
        call_fail(call, refusal.status, refusal.text);
        return false;
    }
    bool writes = !action_is_read(request->action);
    if (writes && !call_check_access(call, ACCESS_WRITE)) return false;
    if (writes && call->message_size > WRITE_SIZE_MAX) {
        call_fail(call, ETCD_TOO_LARGE);
    } else if (request_validate(request, &problem)) {
        return true;
    } else if (strcmp(problem.message, STEPS_OVERLAP_MESSAGE) == 0) {
        call_fail(call, ETCD_DUPLICATE_KEY);
    } else {
        call_fail(call, GRPC_INVALID_ARGUMENT, problem.message);
    }
    return false;
}

static bool is_plain_put(const Step *step)
{
    return step->kind == STEP_KIND__PUT_STEP && step->lease == 0 && !step->keeps_value &&
           !step->keeps_lease && !step->return_previous;
}

static void start(struct call *call, const Etcd__RequestOp *operation)
{
    Request request;
    if (!kv_translate(call, operation, &request)) return;
    const Step *first = request.steps[0];
    if (!is_plain_put(first)) {
        operation_start(call, &request, kv_respond);
        return;
    }
    Request put = REQUEST__INIT; /* The same change, in a smaller entry. */
    put.action = ACTION__PUT;
    put.key = first->key;
    put.value = first->value;
    operation_start(call, &put, respond_with_header);
}

void range_take(struct call *call, const void *message)
{
    start(call, &(Etcd__RequestOp){.kind_case = ETCD__REQUEST_OP__KIND_REQUEST_RANGE,
                                   .request_range = (Etcd__RangeRequest *)message});
}

void put_take(struct call *call, const void *message)
{
    start(call, &(Etcd__RequestOp){.kind_case = ETCD__REQUEST_OP__KIND_REQUEST_PUT,
                                   .request_put = (Etcd__PutRequest *)message});
}

void delete_take(struct call *call, const void *message)
{
    start(call, &(Etcd__RequestOp){.kind_case = ETCD__REQUEST_OP__KIND_REQUEST_DELETE_RANGE,
                                   .request_delete_range = (Etcd__DeleteRangeRequest *)message});
}

void txn_take(struct call *call, const void *message)
{
    start(call, &(Etcd__RequestOp){.kind_case = ETCD__REQUEST_OP__KIND_REQUEST_TXN,
                                   .request_txn = (Etcd__TxnRequest *)message});
}

/* `physical` changes nothing: the history is unreadable at once, and its space returns by itself.
 */
void compact_take(struct call *call, const void *message)
{
    const Etcd__CompactionRequest *asked = message;
    if (asked->revision < 0) {
        call_fail(call, ETCD_COMPACTED);
        return;
    }
    Request request = REQUEST__INIT;
    request.action = ACTION__COMPACT;
    request.revision = (uint64_t)asked->revision;
    operation_start(call, &request, respond_with_header);
}
