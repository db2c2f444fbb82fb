/* A reply is held to more here than in verify.c: it must have heard of every write that its replica
 * says it had applied. So one that fails leaves the proof undecided, and never invalid. */
#include "tracer/audit/check/certificate/stream_watches_internal.h"
#include "tracer/audit/check/model/watch.h"

#include <stdlib.h>

/* Of the watchers that have not had their last reply. No record says that a connection closed. */
#define WATCHERS_SIZE_MAX (16 * MIB)

struct watcher {
    struct operation_name name; /* The position is that of its latest reply. */
    struct entry_event received;
    uint64_t number;
    bool is_watch; /* Otherwise it only cancels one, or asks for its progress. */
    bool has_replied;
    struct watch watch;
    size_t size;
    uint8_t request[]; /* As request_put wrote it. */
};

/* All zeroes is empty. */
struct watchers {
    struct id_map map;
    size_t size;
};

struct proof_watches {
    struct stream_verifier *verifier;
    struct watchers by_name, by_number; /* While the trace is read, and while it is replayed. */
    uint64_t serial;
    struct sorter *replies; /* By position and serial. */
    struct item_list items;

    bool has_begun, has_next;
    struct sort_key next_key;
    struct bytes next;
};

struct proof_watches *proof_watches_create(struct stream_verifier *verifier)
{
    struct proof_watches *watches = allocate_zeroed(1, sizeof *watches);
    watches->verifier = verifier;
    watches->replies = sorter_create(SORTER_RUN_LENGTH, SORTER_FAN_IN);
    return watches;
}

static void free_watchers(struct watchers *watchers)
{
    for (size_t i = 0; i < watchers->map.capacity; i++) free(watchers->map.slots[i].value);
    id_map_free(&watchers->map);
    *watchers = (struct watchers){0};
}

void proof_watches_destroy(struct proof_watches *watches)
{
    free_watchers(&watches->by_name);
    free_watchers(&watches->by_number);
    sorter_destroy(watches->replies);
    free(watches->items.items);
    free(watches);
}

static struct watcher *add_watcher(struct proof_watches *watches, struct watchers *watchers,
                                   uint64_t high, uint64_t low, struct bytes request)
{
    struct watcher *watcher = allocate_zeroed(1, sizeof *watcher + request.size);
    watcher->size = request.size;
    bytes_copy_to(watcher->request, request);
    id_map_put(&watchers->map, high, low, watcher);
    watchers->size += sizeof *watcher + request.size;
    if (watchers->size > WATCHERS_SIZE_MAX)
        proof_end(watches->verifier, PROOF_UNDECIDED, "too many watches never end");
    return watcher;
}

static void remove_watcher(struct watchers *watchers, uint64_t high, uint64_t low)
{
    struct watcher *watcher = id_map_remove(&watchers->map, high, low);
    watchers->size -= sizeof *watcher + watcher->size;
    free(watcher);
}

void proof_watches_take_request(struct proof_watches *watches, uint64_t client,
                                const struct merge_step *step)
{
    const struct trace_request *request = &step->record->request;
    if (id_map_get(&watches->by_name.map, client, request->sequence) != NULL) {
        proof_end(watches->verifier, PROOF_UNDECIDED, "two watches have one sequence number");
        return;
    }
    struct buffer *encoded = &watches->verifier->scratch;
    encoded->size = 0;
    request_put(encoded, request);
    struct watcher *watcher =
        add_watcher(watches, &watches->by_name, client, request->sequence, buffer_bytes(encoded));
    watcher->name = (struct operation_name){client, request->sequence, 0};
    watcher->received = (struct entry_event){step->slot, step->record->counter};
    watcher->number = ++watches->serial;
    watcher->is_watch = request->action == ACTION__WATCH;
}

/* The watcher's number, and with its first reply the rest of it. Then the send and the reply. */
static void sort_reply(struct proof_watches *watches, struct watcher *watcher,
                       const struct merge_step *step)
{
    struct buffer *out = &watches->verifier->scratch;
    out->size = 0;
    buffer_put_varint(out, watcher->number);
    if (!watcher->has_replied) {
        buffer_put_sized(out, bytes_of(watcher->request, watcher->size));
        buffer_put_u64(out, watcher->name.client);
        buffer_put_varint(out, watcher->name.sequence);
        buffer_put_varint(out, watcher->received.slot);
        buffer_put_varint(out, watcher->received.counter);
    }
    watcher->has_replied = true;
    buffer_put_varint(out, step->record->counter);
    buffer_put_varint(out, step->clock.width);
    for (size_t i = 0; i < step->clock.width; i++) buffer_put_varint(out, step->clock.counters[i]);
    reply_put(out, &step->record->reply);
    /* A refusal has no position, and must still come last. */
    watcher->name.position = max_u64(watcher->name.position, step->record->reply.position);
    sorter_add(watches->replies, (struct sort_key){{watcher->name.position, ++watches->serial}},
               buffer_bytes(out));
}

bool proof_watches_take_reply(struct proof_watches *watches, uint64_t client,
                              const struct merge_step *step)
{
    const struct trace_reply *reply = &step->record->reply;
    struct watcher *watcher = id_map_get(&watches->by_name.map, client, reply->sequence);
    if (watcher == NULL || watcher->received.slot != step->slot) return false;
    if (watcher->is_watch && watches->verifier->certificate->store_mask >> STORE__RAFT & 1)
        sort_reply(watches, watcher, step);
    if (!reply->more) remove_watcher(&watches->by_name, client, reply->sequence);
    return true;
}

static struct watcher *take_watcher(struct proof_watches *watches, struct cursor *in)
{
    uint64_t number = cursor_varint(in);
    struct watcher *watcher = id_map_get(&watches->by_number.map, 0, number);
    if (watcher != NULL) return watcher;
    watcher = add_watcher(watches, &watches->by_number, 0, number, cursor_sized(in));
    watcher->number = number;
    watcher->name.client = cursor_u64(in);
    watcher->name.sequence = cursor_varint(in);
    watcher->received.slot = (uint32_t)cursor_varint(in);
    watcher->received.counter = cursor_varint(in);
    struct trace_request request;
    struct cursor encoded = cursor_over(bytes_of(watcher->request, watcher->size));
    request_take(&encoded, &request, &watches->items);
    watcher->watch = watch_of(&request);
    return watcher;
}

/* NULL, or what completes "this operation ...". */
static const char *judge(struct watch *watch, struct timeline *timeline,
                         const struct trace_reply *reply)
{
    if (watch->at.has_begun && watch_is_ahead(timeline, reply))
        return "has a reply that shows more than its position in the log";
    struct delivery_verdict verdict;
    watch_check(watch, timeline, reply, &verdict);
    if (verdict.aspect != NULL) return "has a reply that is not the one that the order gives";
    if (verdict.lacks_past || verdict.is_partial) return "has a reply about revisions too far back";
    return NULL;
}

static void check_reply(struct proof_watches *watches, struct timeline *timeline,
                        struct needs *writes)
{
    struct cursor in = cursor_over(watches->next);
    struct watcher *watcher = take_watcher(watches, &in);
    struct entry_event sent = {watcher->received.slot, cursor_varint(&in)};
    uint64_t clock[REPLICA_ID_MAX];
    size_t width = cursor_bounded(&in, REPLICA_ID_MAX);
    for (size_t i = 0; i < width; i++) clock[i] = cursor_varint(&in);
    struct trace_reply reply;
    reply_take(&in, &reply, &watches->items);

    const char *fault = judge(&watcher->watch, timeline, &reply);
    if (fault == NULL && !needs_are_met(writes, clock, width))
        fault = "has a reply that has not heard of a write below its position";
    if (fault != NULL)
        proof_blame(watches->verifier, PROOF_UNDECIDED, fault, watcher->name,
                    bytes_of(watcher->request, watcher->size), watcher->received, sent);
    if (!reply.more) remove_watcher(&watches->by_number, 0, watcher->number);
}

void proof_watches_check(struct proof_watches *watches, uint64_t position,
                         struct timeline *timeline, struct needs *writes)
{
    struct stream_verifier *verifier = watches->verifier;
    if (!watches->has_begun) {
        free_watchers(&watches->by_name);
        watches->has_begun = true;
        watches->has_next = sorter_next(watches->replies, &watches->next_key, &watches->next);
    }
    while (watches->has_next && (position == UINT64_MAX || watches->next_key.words[0] < position) &&
           verifier->result.proof == PROOF_VALID) {
        check_reply(watches, timeline, writes);
        watches->has_next = sorter_next(watches->replies, &watches->next_key, &watches->next);
    }
    struct error error;
    if (!sorter_check(watches->replies, &error)) proof_end(verifier, PROOF_FAILED, error.message);
}
