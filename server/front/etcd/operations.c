/* A connection's operations on the store. Those that are ready in one turn share a receive event,
 * and all share one session, which makes a write run once however often it goes to a leader.
 *
 * Most etcd clients never repeat a write. So where the store would refuse one for now, it waits
 * here: for the cluster to form, or for the load to fall. */
#include "server/front/etcd/internal.h"

/* How long an operation may take, if its call has no earlier deadline. The first is etcd's. */
#define TIMEOUT_MIN_MS 7000
#define TIMEOUT_ELECTIONS 14

#define BATCH_COUNT_MAX 128
#define BATCH_SIZE_MAX (64 * KIB)

struct operation {
    struct list in_queue, in_call;
    struct call *call; /* NULL once that has closed. The store still answers. */
    operation_done *done;
    Request request;
    Lease lease;
    size_t size;
    uint64_t deadline_ms;
    bool is_running;
    bool awaits_client; /* Its reply was too large to add to what the client has yet to take. */
};

struct batch {
    struct operation *operations[BATCH_COUNT_MAX];
    size_t count, size;
};

static struct operation *operation_at(struct list *member)
{
    return CONTAINER_OF(member, struct operation, in_queue);
}

static bool writes(const struct operation *operation)
{
    return !action_is_read(operation->request.action);
}

void operations_init(struct operations *operations, struct pool *pool)
{
    operations->pool = pool;
    struct list *lists[] = {&operations->unsent_reads,  &operations->unsent_writes,
                            &operations->postponed,     &operations->running_writes,
                            &operations->running_reads, &operations->in_stalled};
    for (size_t i = 0; i < COUNT_OF(lists); i++) list_init(lists[i]);
}

static struct list *unsent_queue(struct operations *operations, const struct operation *operation)
{
    return writes(operation) ? &operations->unsent_writes : &operations->unsent_reads;
}

void operation_start(struct call *call, const Request *request, operation_done *done)
{
    struct node_status status = node_status(call_node(call));
    struct operations *operations = &call->connection->operations;
    struct operation *operation = pool_allocate(operations->pool, sizeof *operation);
    *operation = (struct operation){
        .call = call,
        .done = done,
        .request = *request,
        .size = call->message_size,
        .deadline_ms =
            status.now_ms + max_u64(TIMEOUT_MIN_MS, TIMEOUT_ELECTIONS * status.election_timeout_ms),
    };
    if (call->deadline_ms != 0)
        operation->deadline_ms = min_u64(operation->deadline_ms, call->deadline_ms);
    if (request->lease != NULL) {
        operation->lease = *request->lease;
        operation->request.lease = &operation->lease;
    }
    list_append(&call->operations, &operation->in_call);
    call->operation_count++;
    list_append(unsent_queue(operations, operation), &operation->in_queue);
    operations->unsent_count++;
    link_wake(call_link(call));
}

static void leave_call(struct operation *operation)
{
    if (operation->call == NULL) return;
    REQUIRE(operation->call->operation_count > 0);
    operation->call->operation_count--;
    operation->call = NULL;
    list_remove(&operation->in_call);
}

static void forget(struct operations *operations, struct operation *operation)
{
    REQUIRE(operation->is_running || operations->unsent_count > 0);
    operations->unsent_count -= !operation->is_running;
    leave_call(operation);
    list_remove(&operation->in_queue);
    pool_release(operations->pool, operation);
}

void operations_disown(struct call *call)
{
    LIST_FOR_EACH (member, &call->operations) {
        struct operation *operation = CONTAINER_OF(member, struct operation, in_call);
        leave_call(operation);
        if (!operation->is_running) forget(&call->connection->operations, operation);
    }
}

void operations_free(struct operations *operations)
{
    REQUIRE(operations->unsent_count == 0);
    LIST_FOR_EACH (member, &operations->running_writes) forget(operations, operation_at(member));
    LIST_FOR_EACH (member, &operations->running_reads) forget(operations, operation_at(member));
    id_map_free(&operations->by_sequence);
    list_remove(&operations->in_stalled);
}

static void stall(struct etcd_connection *connection)
{
    if (list_is_empty(&connection->operations.in_stalled))
        list_append(&connection->front->stalled, &connection->operations.in_stalled);
}

void operations_retry(struct etcd_connection *connection)
{
    struct operations *operations = &connection->operations;
    uint64_t now_ms = node_status(connection->front->node).now_ms;
    bool is_backlogged = connection->session->unsent_size > UNSENT_SIZE_HIGH;
    /* From the newest back, so that they keep their order, ahead of the rest. */
    for (struct list *member = operations->postponed.previous; member != &operations->postponed;) {
        struct operation *operation = operation_at(member);
        member = member->previous;
        if (operation->awaits_client && is_backlogged && now_ms < operation->deadline_ms &&
            !connection->front->is_winding_down)
            continue;
        list_remove(&operation->in_queue);
        list_append(unsent_queue(operations, operation)->next, &operation->in_queue);
    }
    if (list_is_empty(&operations->postponed)) list_remove(&operations->in_stalled);
    link_wake(connection->client.link);
}

/* No write up to this number is running. */
static uint64_t settled_mark(struct operations *operations)
{
    if (list_is_empty(&operations->running_writes)) return operations->sequence;
    return operation_at(operations->running_writes.next)->request.sequence - 1;
}

static void submit_batch(struct etcd_connection *connection, struct batch *batch)
{
    if (batch->count == 0) return;
    client_record_receive(&connection->client, 0, NULL);
    for (size_t i = 0; i < batch->count; i++)
        client_submit(&connection->client, &batch->operations[i]->request);
    client_end_batch(&connection->client);
    batch->count = batch->size = 0;
}

static void add_to_batch(struct etcd_connection *connection, struct batch *batch,
                         struct operation *operation, const struct node_status *status)
{
    struct operations *operations = &connection->operations;
    Request *request = &operation->request;
    if (writes(operation)) {
        request->settled = settled_mark(operations);
        request->session_floor = status->commit_index;
    }
    request->sequence = ++operations->sequence;
    request->timeout_ms = operation->deadline_ms - status->now_ms;
    operation->is_running = true;
    operation->call->write_count += writes(operation);
    operations->unsent_count--;
    list_remove(&operation->in_queue);
    list_append(writes(operation) ? &operations->running_writes : &operations->running_reads,
                &operation->in_queue);
    id_map_put(&operations->by_sequence, request->sequence, 0, operation);

    client_note_request(&connection->client, request);
    batch->operations[batch->count++] = operation;
    batch->size += operation->size;
    if (batch->count == BATCH_COUNT_MAX || batch->size >= BATCH_SIZE_MAX)
        submit_batch(connection, batch);
}

static bool must_wait(struct etcd_connection *connection, const struct operation *operation)
{
    struct operations *operations = &connection->operations;
    struct link *link = connection->client.link;
    if (operations->by_sequence.count > 0 && client_should_slow_down(&connection->client))
        return true;
    if (!writes(operation)) return false;
    if (operations->sequence - settled_mark(operations) >= REQUEST_WINDOW_MAX) return true;
    if (!request_needs_space(&operation->request)) return false;
    if (admission_delay_write(link, operation->size)) return true;
    admission_take_write(link);
    return false;
}

static void fail_as_late(struct call *call, uint64_t now_ms, enum grpc_status status,
                         const char *text)
{
    if (call->deadline_ms != 0 && now_ms >= call->deadline_ms) call_fail(call, GRPC_TOO_LATE);
    call_fail(call, status, text);
}

/* `unusable` says why the store takes nothing yet, or is NULL. */
static void submit_queue(struct etcd_connection *connection, struct list *queue,
                         struct batch *batch, const struct node_status *status,
                         const struct error *unusable)
{
    while (!list_is_empty(queue)) {
        struct operation *operation = operation_at(queue->next);
        struct call *call = operation->call;
        if (status->is_retiring) call_refuse(call);
        if (status->now_ms >= operation->deadline_ms && unusable != NULL)
            fail_as_late(call, status->now_ms, GRPC_UNAVAILABLE, unusable->message);
        if (status->now_ms >= operation->deadline_ms)
            fail_as_late(call, status->now_ms, ETCD_TOO_BUSY);

        if (call_is_finished(call)) {
            forget(&connection->operations, operation);
        } else if (unusable != NULL || must_wait(connection, operation)) {
            stall(connection);
            return;
        } else {
            add_to_batch(connection, batch, operation, status);
        }
    }
}

void operations_submit(struct etcd_connection *connection)
{
    struct operations *operations = &connection->operations;
    /* A place that was kept for a large write must not outlast it. */
    if (list_is_empty(&operations->unsent_writes)) admission_take_write(connection->client.link);
    if (operations->unsent_count == 0) return;
    struct node_status status = node_status(connection->front->node);
    struct error why;
    const struct error *unusable = cluster_is_usable(connection, &why) ? NULL : &why;
    struct batch batch;
    batch.count = batch.size = 0;
    submit_queue(connection, &operations->unsent_reads, &batch, &status, unusable);
    submit_queue(connection, &operations->unsent_writes, &batch, &status, unusable);
    submit_batch(connection, &batch);
}

static void postpone(struct etcd_connection *connection, struct operation *operation)
{
    struct operations *operations = &connection->operations;
    operation->is_running = false;
    operation->call->write_count -= writes(operation);
    operations->unsent_count++;
    list_remove(&operation->in_queue);
    list_append(&operations->postponed, &operation->in_queue);
    stall(connection);
}

static void fail_as_refused(struct call *call, const struct operation *operation,
                            const Reply *reply)
{
    uint64_t now_ms = node_status(call_node(call)).now_ms;
    if (now_ms >= operation->deadline_ms) fail_as_late(call, now_ms, ETCD_TIMED_OUT);
    call_fail_as(call, reply);
}

void operations_reply(struct client *client, const struct caller *caller, Reply *reply)
{
    struct etcd_connection *connection = CONTAINER_OF(client, struct etcd_connection, client);
    struct operations *operations = &connection->operations;
    struct operation *operation = id_map_remove(&operations->by_sequence, caller->sequence, 0);
    REQUIRE(operation != NULL && operation->is_running);
    struct call *call = operation->call;
    Reply busy = REPLY__INIT;
    operation->awaits_client = caller->reads_only &&
                               connection->session->unsent_size > UNSENT_SIZE_HIGH &&
                               reply__get_packed_size(reply) > SMALL_REPLY_SIZE_MAX;
    if (operation->awaits_client) {
        busy.sequence = reply->sequence;
        busy.outcome = OUTCOME__BUSY;
        reply = &busy;
    }
    client_note_reply(client, reply);
    if (operations->unsent_count > 0) link_wake(client->link);

    if (call != NULL && !call_is_finished(call)) {
        if (reply->outcome == OUTCOME__BUSY) {
            postpone(connection, operation);
            return;
        }
        leave_call(operation);
        if (outcome_is_result(reply->outcome)) {
            operation->done(call, &operation->request, reply);
        } else {
            fail_as_refused(call, operation, reply);
        }
        call_count_size(call);
    }
    forget(operations, operation);
}
