/* The two methods that go through a range a page at a time, and never hold all of it. */
#include "server/front/etcd/codec/keys.h"
#include "server/front/etcd/internal.h"

struct range_scan {
    struct pager pager;
    bool has_page_due;
    uint64_t revision, count; /* As the first page gave them. */
    uint64_t hash;
};

static struct range_scan *begin_scan(struct call *call, const Etcd__RangeRequest *range)
{
    Request request;
    if (!kv_translate(call,
                      &(Etcd__RequestOp){.kind_case = ETCD__REQUEST_OP__KIND_REQUEST_RANGE,
                                         .request_range = (Etcd__RangeRequest *)range},
                      &request))
        return NULL;
    struct range_scan *scan = call->state = arena_allocate(&call->arena, sizeof *scan);
    *scan = (struct range_scan){.has_page_due = true};
    pager_init(&scan->pager, request.steps[0], request.consistency);
    return scan;
}

/* Returns the page, or NULL if the call has failed. */
static const StepResult *take_page(struct call *call, const Reply *reply)
{
    struct range_scan *scan = call->state;
    if (reply->outcome != OUTCOME__OK) {
        call_fail_as(call, reply);
        return NULL;
    }
    const StepResult *page = reply->results[0];
    if (scan->revision == 0) {
        scan->revision = reply->revision;
        scan->count = page->count;
    }
    scan->has_page_due = pager_is_needed(&scan->pager.step, page);
    if (scan->has_page_due) pager_advance(&scan->pager, page, scan->revision);
    return page;
}

/* Only the last chunk has more than keys. */
static void send_chunk(struct call *call, const Request *request, const Reply *reply)
{
    (void)request;
    const struct range_scan *scan = call->state;
    const StepResult *page = take_page(call, reply);
    if (page == NULL) return;
    struct buffer *out = response_begin(call);
    size_t start = field_begin(out, 1);
    if (!scan->has_page_due) response_put_header(call, scan->revision);
    put_key_values(out, 2, page->keys, page->n_keys);
    if (!scan->has_page_due) {
        field_put_number(out, 3, page->more != 0);
        field_put_number(out, 4, scan->count);
    }
    field_end(out, start);
    response_send(call);
    if (!scan->has_page_due) call_finish(call);
}

void range_stream_take(struct call *call, const void *message)
{
    const Etcd__RangeRequest *asked = message;
    const struct range_scan *scan = begin_scan(call, asked);
    if (scan == NULL) return;
    if (scan->pager.options.sort_by != ATTRIBUTE__BY_KEY || scan->pager.options.descending) {
        call_fail(call, GRPC_UNIMPLEMENTED, "RangeStream does not support custom sort orders");
    } else if (asked->min_mod_revision != 0 || asked->max_mod_revision != 0 ||
               asked->min_create_revision != 0 || asked->max_create_revision != 0) {
        call_fail(call, GRPC_UNIMPLEMENTED, "RangeStream does not support revision filters");
    }
}

/* The next page is read only when the client has taken the last. */
void range_stream_resume(struct call *call)
{
    struct range_scan *scan = call->state;
    if (scan == NULL || !scan->has_page_due || http_stream_unsent(&call->stream) > 0) return;
    scan->has_page_due = false;
    operation_start(call, &scan->pager.request, send_chunk);
}

static void hash_page(struct call *call, const Request *request, const Reply *reply)
{
    (void)request;
    struct range_scan *scan = call->state;
    const StepResult *page = take_page(call, reply);
    if (page == NULL) return;
    for (size_t i = 0; i < page->n_keys; i++) {
        struct buffer *key = response_begin(call);
        key->size = 0;
        put_key_values(key, 1, &page->keys[i], 1);
        scan->hash = bytes_hash(buffer_bytes(key), scan->hash);
    }
    if (scan->has_page_due) {
        operation_start(call, &scan->pager.request, hash_page);
        return;
    }
    uint64_t compacted = node_status(call_node(call)).compacted_revision;
    uint64_t hashed = scan->pager.options.revision;
    Etcd__HashKvResponse response = ETCD__HASH_KV_RESPONSE__INIT;
    response.hash = (uint32_t)scan->hash;
    response.compact_revision = compacted != 0 ? (int64_t)compacted : -1;
    response.hash_revision = (int64_t)(hashed != 0 ? hashed : scan->revision);
    response_send_message(call, scan->revision, &response.base);
}

/* Every replica reads its own state, so their hashes of one revision can be compared. */
void hash_take(struct call *call, const void *message)
{
    static uint8_t lowest_key[1];
    Etcd__RangeRequest everything = ETCD__RANGE_REQUEST__INIT;
    everything.key = everything.range_end = (ProtobufCBinaryData){1, lowest_key};
    everything.revision = ((const Etcd__HashKvRequest *)message)->revision;
    struct range_scan *scan = begin_scan(call, &everything);
    if (scan != NULL) operation_start(call, &scan->pager.request, hash_page);
}
