/* Large writes wait outside while the replica has its hands full.
 *
 * To take one in and refuse it costs most of what it costs to run it, and the client then sends it
 * again. To take all of them in makes every buffer on their way large, and slow. So beyond one
 * window of pending bytes, a connection with a large write is not read, and TCP holds its sender.
 * Connections go on in the order in which they stopped. */
#include "server/node/transport/internal.h"

/* Then the write is read all the same, well before its client would give up on the connection. */
#define WAIT_ELECTIONS_MAX 2

/* A write that has been let in counts against the window while it arrives, but a slow sender must
 * not keep the others out. */
#define ARRIVAL_ELECTIONS_MAX 1

/* As much as Raft sends ahead of an acknowledgement: more in flight cannot make it faster. */
static bool window_is_open(const struct transport *transport)
{
    const struct core *core = &transport->runtime->core;
    return !core->congested &&
           core->pending_size + transport->arriving_size < core->settings.inflight_size_max;
}

static void enqueue(struct list *queue, struct link *link, enum write_stage stage)
{
    list_remove(&link->write.in_queue);
    list_append(queue, &link->write.in_queue);
    link->write.stage = stage;
    link->write.since_ms = runtime_now_ms(link->transport->runtime);
}

static void let_in(struct link *link)
{
    enqueue(&link->transport->arriving, link, WRITE_ARRIVING);
    link->transport->arriving_size += link->write.size;
}

static void end_arrival(struct link *link, enum write_stage stage)
{
    if (link->write.stage == WRITE_ARRIVING) link->transport->arriving_size -= link->write.size;
    list_remove(&link->write.in_queue);
    link->write.stage = stage;
}

bool admission_delay_write(struct link *link, size_t size)
{
    struct transport *transport = link->transport;
    const struct runtime *runtime = transport->runtime;
    if (link->write.stage != WRITE_NONE) return link->write.stage == WRITE_WAITING;
    if (!runtime->config.admission.delays_writes || !core_is_large(&runtime->core, size))
        return false;
    link->write.size = size;
    if (window_is_open(transport) && list_is_empty(&transport->waiting)) {
        let_in(link);
        return false;
    }
    transport->admission.delay_count++;
    enqueue(&transport->waiting, link, WRITE_WAITING);
    return true;
}

bool admission_take_write(struct link *link)
{
    bool is_overdue = link->write.stage == WRITE_OVERDUE;
    end_arrival(link, WRITE_NONE);
    return !is_overdue || window_is_open(link->transport);
}

static bool has_waited(const struct link *link, uint64_t elections)
{
    const struct runtime *runtime = link->transport->runtime;
    return runtime_now_ms(runtime) - link->write.since_ms >=
           runtime_elections_ms(runtime, elections);
}

void admission_release_writers(struct transport *transport)
{
    LIST_FOR_EACH (member, &transport->arriving) {
        struct link *link = CONTAINER_OF(member, struct link, write.in_queue);
        if (!has_waited(link, ARRIVAL_ELECTIONS_MAX)) break;
        end_arrival(link, WRITE_SLOW);
    }
    LIST_FOR_EACH (member, &transport->waiting) {
        struct link *link = CONTAINER_OF(member, struct link, write.in_queue);
        if (window_is_open(transport)) {
            let_in(link);
        } else if (has_waited(link, WAIT_ELECTIONS_MAX)) {
            end_arrival(link, WRITE_OVERDUE);
        } else {
            break;
        }
        link_wake(link);
    }
}
