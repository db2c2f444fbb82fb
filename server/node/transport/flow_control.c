/* Large writes wait outside while the replica has its hands full.
 *
 * To take one in and refuse it costs most of what it costs to run it, and the client then sends it
 * again. To take all of them in makes every buffer on their way large, and slow. So beyond one
 * window of pending bytes, a connection with a large write is not read, and TCP holds its sender.
 *
 * Connections go on in the order in which they stopped, while the queue is short. In a long one
 * every write would wait until its client had given up. So the newest then goes first, and the
 * oldest are read only to be refused, in a bounded share of the time. */
#include "server/node/transport/internal.h"

/* After the first wait the queue counts as long, and after the second a write is overdue. */
#define IN_ORDER_ELECTIONS_MAX 1
#define WAIT_ELECTIONS_MAX 2

/* Reading an overdue write is followed by a pause of so many times as long. */
#define OVERDUE_PAUSE_FACTOR 4

/* Well within the silence after which a client drops its connection, and sends the write again. */
#define REMINDER_INTERVAL_MS 400

/* A write that has been let in counts against the window while it arrives, but a slow sender must
 * not keep the others out. */
#define ARRIVAL_ELECTIONS_MAX 1

/* As much as Raft sends ahead of an acknowledgement: more in flight cannot make it faster. An
 * entry whose request has timed out is no longer pending, and is still work. */
static bool window_is_open(const struct transport *transport)
{
    const struct core *core = &transport->runtime->core;
    uint64_t in_hand = max_u64(core->pending_size, core->proposed_size);
    return !core->congested &&
           in_hand + transport->arriving_size < core->settings.inflight_size_max;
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
    struct transport *transport = link->transport;
    if (is_overdue) {
        uint64_t now_ms = runtime_now_ms(transport->runtime);
        transport->overdue_at_ms =
            min_u64(transport->overdue_at_ms,
                    now_ms + OVERDUE_PAUSE_FACTOR * (now_ms - link->write.since_ms));
    }
    end_arrival(link, WRITE_NONE);
    return !is_overdue || window_is_open(transport);
}

static bool has_waited(const struct link *link, uint64_t elections)
{
    const struct runtime *runtime = link->transport->runtime;
    return runtime_now_ms(runtime) - link->write.since_ms >=
           runtime_elections_ms(runtime, elections);
}

static struct link *link_at(struct list *member)
{
    return CONTAINER_OF(member, struct link, write.in_queue);
}

static void fill_window(struct transport *transport)
{
    struct list *waiting = &transport->waiting;
    while (!list_is_empty(waiting) && window_is_open(transport)) {
        bool is_long = has_waited(link_at(waiting->next), IN_ORDER_ELECTIONS_MAX);
        struct link *link = link_at(is_long ? waiting->previous : waiting->next);
        let_in(link);
        link_wake(link);
    }
}

/* One at a time. `admission_take_write` brings the next forward, unless this sender is slow. */
static void release_overdue(struct transport *transport)
{
    const struct runtime *runtime = transport->runtime;
    uint64_t now_ms = runtime_now_ms(runtime);
    if (list_is_empty(&transport->waiting) || now_ms < transport->overdue_at_ms) return;
    struct link *link = link_at(transport->waiting.next);
    if (!has_waited(link, WAIT_ELECTIONS_MAX)) return;
    end_arrival(link, WRITE_OVERDUE);
    link->write.since_ms = now_ms;
    transport->overdue_at_ms = now_ms + runtime_elections_ms(runtime, ARRIVAL_ELECTIONS_MAX);
    link_wake(link);
}

static void remind_waiting(struct transport *transport)
{
    uint64_t now_ms = runtime_now_ms(transport->runtime);
    if (now_ms < transport->reminder_at_ms) return;
    transport->reminder_at_ms = now_ms + REMINDER_INTERVAL_MS;
    LIST_FOR_EACH (member, &transport->waiting) {
        struct link *link = link_at(member);
        if (link->protocol->still_waiting != NULL) link->protocol->still_waiting(link);
    }
}

void admission_release_writers(struct transport *transport)
{
    LIST_FOR_EACH (member, &transport->arriving) {
        if (!has_waited(link_at(member), ARRIVAL_ELECTIONS_MAX)) break;
        end_arrival(link_at(member), WRITE_SLOW);
    }
    fill_window(transport);
    release_overdue(transport);
    remind_waiting(transport);
}
