/* A hold lets an optimistic transaction through that keeps losing to other writers.
 *
 * Its client sends a marker, a TXN with `holds_writes`. The leader appends that, and then queues
 * other clients' commands until the same client's next one, or for a bounded time. So what the
 * marker read is still current when that next command runs. This is timing only: the command checks
 * what it read as ever, and a leader that steps down drops its queues, which their senders repeat.
 *
 * Holds are granted in order, and the queued writes go between any two, so those starve no more. */
#include "server/core/machine/store_internal.h"

#include <stdlib.h>

/* Longer than a script may compute, and well below a request's timeout. */
#define HOLD_MAX_ELECTIONS 3
#define HELD_SIZE_MAX (32 * MIB)

struct held {
    struct list link;
    size_t size;
    uint8_t data[];
};

void holds_init(struct holds *holds)
{
    *holds = (struct holds){0};
    list_init(&holds->writes);
    list_init(&holds->markers);
}

static struct held *first_of(struct list *queue)
{
    // NOLINTNEXTLINE(clang-analyzer-unix.Malloc): `list_remove` took the freed one off its queue.
    return CONTAINER_OF(queue->next, struct held, link);
}

static void drop(struct holds *holds, struct held *held)
{
    REQUIRE(holds->size >= sizeof *held + held->size);
    holds->size -= sizeof *held + held->size;
    list_remove(&held->link);
    free(held);
}

void holds_clear(struct holds *holds)
{
    LIST_FOR_EACH (link, &holds->writes) drop(holds, CONTAINER_OF(link, struct held, link));
    LIST_FOR_EACH (link, &holds->markers) drop(holds, CONTAINER_OF(link, struct held, link));
    holds->client = 0;
}

static void follow_term(struct raft_store *store)
{
    uint64_t term = store->raft->role == RAFT_LEADER ? store->core->hard_state.term : 0;
    if (store->holds.term != term) holds_clear(&store->holds);
    store->holds.term = term;
}

/* Leases go on expiring during a hold, so their renewals must get through. Those change no key. */
enum hold_role hold_role_of(const Request *request)
{
    if (request->holds_writes) return HOLD_MARKER;
    return request->action == ACTION__LEASE_RENEW ? HOLD_PASSES : HOLD_WAITS;
}

bool holds_take(struct raft_store *store, uint64_t client, uint64_t sequence, enum hold_role role,
                struct bytes command)
{
    struct holds *holds = &store->holds;
    bool is_marker = role == HOLD_MARKER;
    if (!is_marker && holds->client == 0 && list_is_empty(&holds->writes)) return false;
    follow_term(store);
    if (store->raft->role != RAFT_LEADER) return false;
    if (holds->client != 0 && client == holds->client) {
        bool is_next = sequence > holds->sequence;
        if (is_next) holds->client = 0;
        if (!is_next || !is_marker) return false;
    }
    if (role == HOLD_PASSES) return false;
    struct held *held = allocate(sizeof *held + command.size);
    held->size = command.size;
    bytes_copy_to(held->data, command);
    list_append(is_marker ? &holds->markers : &holds->writes, &held->link);
    holds->size += sizeof *held + held->size;
    return true;
}

static void propose(struct raft_store *store, struct held *held)
{
    struct raft *raft = store->raft;
    raft_propose_entry(raft, ENTRY_KIND__COMMAND, bytes_of(held->data, held->size));
    drop(&store->holds, held);
    /* The follower that forwarded it is waiting to hear that it has committed. */
    for (size_t i = 0; i < raft->leading.progress_count; i++)
        raft->leading.progress[i].commit_wanted = raft->log.last;
}

/* A marker that was sent twice gets no second hold, which its client would never end. */
static void begin_hold(struct raft_store *store, struct held *marker)
{
    const struct core *core = store->core;
    const Request *request = apply_decode(bytes_of(marker->data, marker->size), &store->scratch);
    REQUIRE(request != NULL);
    Reply unused;
    if (sessions_check(&store->sessions, request, &unused) == SESSION_NEW) {
        store->holds.client = request->client;
        store->holds.sequence = request->sequence;
        store->holds.until_ms =
            core->now_ms + HOLD_MAX_ELECTIONS * core->settings.election_timeout_ms;
    }
    arena_reset(&store->scratch);
    propose(store, marker);
}

void holds_flush(struct raft_store *store)
{
    struct holds *holds = &store->holds;
    follow_term(store);
    while (holds->term != 0 && raft_can_propose(store->raft)) {
        if (store->core->now_ms >= holds->until_ms || holds->size > HELD_SIZE_MAX)
            holds->client = 0;
        if (holds->client != 0 || holds->size == 0) return;
        if (!list_is_empty(&holds->writes)) {
            propose(store, first_of(&holds->writes));
        } else {
            begin_hold(store, first_of(&holds->markers));
        }
    }
}
