/* Large writes wait outside while the replica has its hands full.
 *
 * To take one in and refuse it costs most of what it costs to run it, and the client then sends it
 * again. To take all of them in makes every buffer on their way large, and slow. So beyond one
 * window of pending bytes, a connection with a large write is not read, and TCP holds its sender.
 * Connections go on in the order in which they stopped. */
#include "server/node/transport/internal.h"

/* Then the write is admitted or refused as any other, well before its client gives up. */
#define WAIT_ELECTIONS_MAX 2

/* As much as Raft sends ahead of an acknowledgement: more in flight cannot make it faster. */
static size_t find_window(const struct transport *transport)
{
    const struct core *core = &transport->runtime->core;
    size_t window = core->settings.inflight_size_max;
    return core->congested ? 0 : window - min_u64(window, core->pending_size);
}

bool admission_delay_write(struct link *link, size_t size)
{
    struct transport *transport = link->transport;
    const struct runtime *runtime = transport->runtime;
    if (!list_is_empty(&link->in_writers)) return true;
    if (!runtime->config.admission.delays_writes || !core_is_large(&runtime->core, size) ||
        link->is_released || runtime_now_ms(runtime) < link->unchecked_until_ms ||
        (find_window(transport) > 0 && list_is_empty(&transport->writers)))
        return false;
    link->write_size = size;
    link->delayed_ms = runtime_now_ms(runtime);
    list_append(&transport->writers, &link->in_writers);
    transport->admission.delay_count++;
    return true;
}

void admission_note_write(struct link *link)
{
    link->is_released = false;
}

void admission_release_writers(struct transport *transport)
{
    const struct runtime *runtime = transport->runtime;
    uint64_t now_ms = runtime_now_ms(runtime);
    size_t window = find_window(transport);
    LIST_FOR_EACH (member, &transport->writers) {
        struct link *link = CONTAINER_OF(member, struct link, in_writers);
        bool is_overdue =
            now_ms - link->delayed_ms >= runtime_elections_ms(runtime, WAIT_ELECTIONS_MAX);
        if (window == 0 && !is_overdue) break;
        /* What has queued behind that write has waited as long. */
        if (is_overdue) link->unchecked_until_ms = now_ms + runtime->core.settings.heartbeat_ms;
        window -= min_u64(window, link->write_size);
        link->is_released = true;
        list_remove(member);
        link_wake(link);
    }
}
