#include "server/node/internal.h"

#include <inttypes.h>

#define COMPLAINT_INTERVAL_MS 10000

static void complain(struct link *link, const char *action, const char *why)
{
    struct node *node = link->node;
    bool is_quiet = node->core.now_ms < node->fronts.quiet_until_ms;
    if (!is_quiet) node->fronts.quiet_until_ms = node->core.now_ms + COMPLAINT_INTERVAL_MS;
    log_write(is_quiet ? LOG_DEBUG : LOG_WARNING, "%s %s: %s", action, link->name, why);
}

void admission_note_denial(struct link *link, const char *why)
{
    link->node->fronts.denial_count++;
    complain(link, "refused", why);
}

static void evict(struct link *link, const char *why)
{
    link->node->fronts.eviction_count++;
    complain(link, "closed the connection with", why);
    link_close(link, why);
}

void admission_add_stranger(struct link *link)
{
    struct fronts *fronts = &link->node->fronts;
    uint64_t limit = link->node->config.admission.strangers_max;
    if (limit != 0 && fronts->stranger_count >= limit)
        evict(CONTAINER_OF(fronts->strangers.next, struct link, in_strangers),
              "too many connections are in their handshake");
    list_append(&fronts->strangers, &link->in_strangers);
    fronts->stranger_count++;
}

void admission_forget(struct link *link)
{
    struct fronts *fronts = &link->node->fronts;
    fronts->stranger_count -= !list_is_empty(&link->in_strangers);
    list_remove(&link->in_strangers);
    fronts->client_count -= link->access != ACCESS_NONE;
    link->access = ACCESS_NONE;
}

bool admission_admit(struct link *link, enum access access, struct error *why)
{
    struct fronts *fronts = &link->node->fronts;
    uint64_t limit = link->node->config.admission.clients_max;
    if (link->access == ACCESS_NONE && limit != 0 && fronts->client_count >= limit) {
        error_set(why, "the replica has as many clients as it takes, %" PRIu64, limit);
        fronts->eviction_count++;
        complain(link, "refused", why->message);
        return false;
    }
    admission_forget(link);
    fronts->client_count++;
    link->access = access;
    link->deadline_ms = 0;
    return true;
}

static size_t buffered_size(const struct link *link)
{
    size_t own = link->protocol->buffered != NULL ? link->protocol->buffered(link) : 0;
    return own + link->splitter.held.size + link_backlog(link);
}

/* Also brings the total up to date. */
static struct link *find_largest(struct node *node)
{
    struct link *largest = NULL;
    size_t largest_size = 0;
    node->fronts.buffered_size = 0;
    LIST_FOR_EACH (member, &node->links) {
        struct link *link = CONTAINER_OF(member, struct link, in_node);
        size_t size = link->peer == NULL ? buffered_size(link) : 0;
        node->fronts.buffered_size += size;
        if (size <= largest_size) continue;
        largest = link;
        largest_size = size;
    }
    return largest;
}

void admission_tick(struct node *node)
{
    uint64_t limit = node->config.admission.buffered_size_max;
    while (limit != 0) {
        struct link *largest = find_largest(node);
        if (node->fronts.buffered_size <= limit) return;
        evict(largest, "clients hold more than --max-buffered, and this one holds most");
    }
}
