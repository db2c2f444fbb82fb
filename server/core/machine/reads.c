/* Reads that bypass the log. Each is answered from this replica's own state, once that has reached
 * the read index. One that takes more than a slice goes on beside the writes that follow, at the
 * point in the history where it began. */
#include "server/core/machine/store_internal.h"

#include <stdlib.h>

/* Each holds up to a reply's worth of memory. */
#define LONG_READS_MAX 32

struct long_read {
    struct arena arena;
    Reply reply;
    struct execution run;
};

static bool may_read_under_lease(const struct raft_store *store)
{
    const struct raft *raft = store->raft;
    return raft_holds_lease(raft) && raft->last_applied == raft->commit_index &&
           raft->last_applied >= raft->leading.read_floor &&
           !leases_may_be_due(&store->machine.leases);
}

enum read_path reads_choose_path(const struct raft_store *store, Consistency consistency)
{
    switch (consistency) {
    case CONSISTENCY__LINEARIZABLE: return READ_BY_INDEX;
    case CONSISTENCY__LOG: return READ_THROUGH_LOG;
    case CONSISTENCY__LEASE: /* Under a lease the commit index is a read index (6.4.1). */
        return may_read_under_lease(store) ? READ_AT_ONCE : READ_BY_INDEX;
    case CONSISTENCY__STALE: return READ_AT_ONCE;
    case ANY_UNKNOWN(CONSISTENCY): break;
    }
    require_failed("a validated consistency", __FILE__, __LINE__);
}

static void answer(struct raft_store *store, const struct caller *caller, const Request *request)
{
    /* A write outside the log would split the replicas. */
    REQUIRE(action_is_read(request->action));
    Reply reply = REPLY__INIT;
    store->read_work += machine_execute(&store->machine, request, store->raft->last_applied,
                                        &store->scratch, &reply);
    store->core->port->reply(store->core->driver, caller, &reply);
    arena_reset(&store->scratch);
}

bool reads_answer_at_once(struct raft_store *store, const struct caller *caller,
                          const Request *request)
{
    store->core->stats[STAT_LEASE_READ] += request->consistency == CONSISTENCY__LEASE;
    if (slice_is_spent(store, store->read_work) || store->raft->is_mid_entry ||
        request->action == ACTION__READ_TXN || store_shuts_out(store, request))
        return false;
    answer(store, caller, request);
    return true;
}

/* One request covers the reads that are waiting now. A read that arrives later needs its own. */
void reads_request_index(struct raft_store *store)
{
    if (list_is_empty(&store->unsent_reads)) return;
    uint64_t read_id = core_new_id(store->core);
    if (!raft_request_read_index(store->raft, read_id)) return;
    LIST_FOR_EACH (link, &store->unsent_reads) {
        waiter_at(link)->read_id = read_id;
        waiter_at(link)->sent_ms = store->core->now_ms;
        waiter_move(&store->sent_reads, waiter_at(link));
    }
}

static void confirm_reads(struct raft_store *store)
{
    LIST_FOR_EACH (link, &store->sent_reads) {
        if (waiter_at(link)->read_id > store->raft->confirmed_read_id) break;
        waiter_at(link)->read_index = store->raft->read_index;
        waiter_move(&store->confirmed_reads, waiter_at(link));
    }
}

/* Returns how many reads it looked at. */
static size_t prefetch_reads(struct raft_store *store, struct list *queue)
{
    struct prefetch keys;
    prefetch_init(&keys, store->core->keyspace);
    size_t read_count = 0;
    LIST_FOR_EACH (link, queue) {
        const struct waiter *waiter = waiter_at(link);
        if (waiter->form != FORM_PACKED)
            prefetch_add(&keys, STORE__RAFT, bytes_of(waiter->data, waiter->size));
        if (++read_count == PREFETCH_KEYS_MAX) break;
    }
    prefetch_flush(&keys);
    return read_count;
}

void reads_end_long(struct raft_store *store, struct waiter *waiter)
{
    REQUIRE(store->long_read_count > 0);
    store->long_read_count--;
    execution_abandon(&waiter->long_read->run);
    /* Most end within their first slice, and the next one can use the same memory. */
    arena_free(&store->scratch);
    store->scratch = waiter->long_read->arena;
    arena_reset(&store->scratch);
    free(waiter->long_read);
    waiter->long_read = NULL;
}

/* A later state will do as well, since it is beyond the read index too. */
static void restart_long(struct raft_store *store, struct waiter *waiter)
{
    reads_end_long(store, waiter);
    waiter_move(&store->local_reads, waiter);
    store->has_work = true;
}

void reads_restart_all_long(struct raft_store *store)
{
    LIST_FOR_EACH (link, &store->long_reads) restart_long(store, waiter_at(link));
}

static void continue_long(struct raft_store *store, struct waiter *waiter)
{
    struct core *core = store->core;
    struct execution *run = &waiter->long_read->run;
    bool is_done = execution_continue(run, core->settings.slice_work_max);
    store->read_work += run->work;
    if (is_done) {
        core->port->reply(core->driver, &waiter->caller, run->reply);
    } else if (store->long_read_count > LONG_READS_MAX) {
        core->stats[STAT_BUSY]++;
        core_decline(core, &waiter->caller, OUTCOME__BUSY, "too many large ranges are being read");
    } else {
        waiter_move(&store->long_reads, waiter);
        return;
    }
    waiter_forget(store, waiter);
}

/* The request lies in `scratch`, which the read takes over. */
static void begin_long(struct raft_store *store, struct waiter *waiter, const Request *request)
{
    struct long_read *read = waiter->long_read = allocate(sizeof *read);
    *read = (struct long_read){
        .arena = store->scratch,
        .reply = REPLY__INIT,
        .run = {.machine = &store->machine,
                .request = request,
                .arena = &read->arena,
                .reply = &read->reply},
    };
    read->reply.position = store->raft->last_applied;
    store->scratch = (struct arena){0};
    store->long_read_count++;
    continue_long(store, waiter);
}

static const Request *request_of(const struct waiter *waiter, struct arena *arena)
{
    struct bytes data = bytes_of(waiter->data, waiter->size);
    if (waiter->form == FORM_PACKED) return message_unpack(&request__descriptor, data, arena);
    Request *request = arena_allocate(arena, sizeof *request);
    *request = (Request)REQUEST__INIT;
    if (waiter->form == FORM_KEY_OF_GET) {
        request->key = field_of_bytes(data);
        return request;
    }
    request->action = ACTION__READ_TXN;
    request->steps = arena_allocate(arena, sizeof(Step *));
    Step *step = request->steps[request->n_steps++] = arena_allocate(arena, sizeof *step);
    *step = (Step)STEP__INIT;
    step->key = field_of_bytes(data);
    return request;
}

static void serve(struct raft_store *store, struct waiter *waiter)
{
    const Request *request = request_of(waiter, &store->scratch);
    REQUIRE(request != NULL);
    if (store_shuts_out(store, request)) {
        core_decline(store->core, &waiter->caller, OUTCOME__UNAVAILABLE, IMPORTING_MESSAGE);
        waiter_forget(store, waiter);
        arena_reset(&store->scratch);
    } else if (request->action == ACTION__READ_TXN) {
        begin_long(store, waiter, request);
    } else {
        answer(store, &waiter->caller, request);
        waiter_forget(store, waiter);
    }
}

static void serve_queue(struct raft_store *store, struct list *queue)
{
    size_t expected = 0;
    store->read_work = 0;
    LIST_FOR_EACH (link, queue) {
        struct waiter *waiter = waiter_at(link);
        /* Step 4 of ReadIndex (6.4). */
        if (waiter->read_index > store->raft->last_applied) break;
        if (slice_is_spent(store, store->read_work) || store->raft->is_mid_entry) {
            store->has_work = true;
            break;
        }
        if (expected == 0) expected = prefetch_reads(store, queue);
        expected--;
        serve(store, waiter);
    }
}

/* Each kind has a slice of its own, so that none starves. */
void reads_serve(struct raft_store *store)
{
    confirm_reads(store);
    if (!list_is_empty(&store->long_reads)) {
        struct waiter *waiter = waiter_at(store->long_reads.next);
        if (execution_is_overtaken(&waiter->long_read->run)) {
            restart_long(store, waiter);
        } else {
            continue_long(store, waiter);
        }
    }
    serve_queue(store, &store->confirmed_reads);
    serve_queue(store, &store->local_reads);
    store->has_work |= !list_is_empty(&store->long_reads);
}
