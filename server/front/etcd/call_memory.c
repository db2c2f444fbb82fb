/* The memory of calls: what each holds is counted, and one that has ended is kept for the next. A
 * small call then needs no allocation. */
#include "server/front/etcd/internal.h"

#include <stdlib.h>

#define SPARE_CALLS_MAX 1024
#define CAPACITY_KEPT (4 * KIB)

void call_count_size(struct call *call)
{
    size_t size = sizeof *call + call->input.size + call->arena.allocated + call->state_size +
                  call->response.size;
    call->connection->held_size += size - call->size_counted;
    call->size_counted = size;
}

static struct call *take_spare(struct etcd_front *front)
{
    REQUIRE(front->spare_count > 0);
    struct call *call = CONTAINER_OF(front->spare_calls.previous, struct call, in_due);
    list_remove(&call->in_due);
    front->spare_count--;
    front->spare_count_least = min_u64(front->spare_count_least, front->spare_count);
    return call;
}

struct call *call_create(struct etcd_connection *connection)
{
    struct etcd_front *front = connection->front;
    struct call *call =
        front->spare_count > 0 ? take_spare(front) : allocate_zeroed(1, sizeof *call);
    *call = (struct call){
        .connection = connection,
        .stream.output = call->stream.output,
        .input = call->input,
        .response = call->response,
        .arena = call->arena,
    };
    list_init(&call->in_due);
    list_init(&call->in_timed);
    list_init(&call->operations);
    return call;
}

static void free_call(struct call *call)
{
    buffer_free(&call->stream.output);
    buffer_free(&call->input);
    buffer_free(&call->response);
    arena_free(&call->arena);
    free(call);
}

void call_destroy(struct call *call)
{
    struct etcd_front *front = call->connection->front;
    REQUIRE(call->operation_count == 0 && call->connection->held_size >= call->size_counted);
    call->connection->held_size -= call->size_counted;
    list_remove(&call->in_due);
    list_remove(&call->in_timed);
    buffer_free(&call->token);
    buffer_free(&call->stream.grpc_message);
    if (front->spare_count == SPARE_CALLS_MAX || call->arena.allocated > CAPACITY_KEPT) {
        free_call(call);
        return;
    }
    buffer_reset(&call->stream.output, CAPACITY_KEPT);
    buffer_reset(&call->input, CAPACITY_KEPT);
    buffer_reset(&call->response, CAPACITY_KEPT);
    arena_reset(&call->arena);
    list_append(&front->spare_calls, &call->in_due);
    front->spare_count++;
}

void calls_free_spares(struct etcd_front *front, size_t count)
{
    REQUIRE(count <= front->spare_count);
    size_t kept_count = front->spare_count - count;
    LIST_FOR_EACH (member, &front->spare_calls) {
        if (front->spare_count == kept_count) break;
        list_remove(member);
        front->spare_count--;
        free_call(CONTAINER_OF(member, struct call, in_due));
    }
    front->spare_count_least = front->spare_count;
}
