/* When each lease ends by this replica's clock, in a binary heap. */
#include "server/core/machine/leases.h"

static void place(struct leases *leases, size_t index, struct lease *lease)
{
    leases->heap[index] = lease;
    lease->heap_index = index;
}

static void sift(struct leases *leases, size_t index, struct lease *lease)
{
    struct lease **heap = leases->heap;
    for (; index > 0 && heap[(index - 1) / 2]->deadline_ms > lease->deadline_ms;
         index = (index - 1) / 2)
        place(leases, index, heap[(index - 1) / 2]);
    for (size_t child; (child = 2 * index + 1) < leases->heap_count; index = child) {
        if (child + 1 < leases->heap_count &&
            heap[child + 1]->deadline_ms < heap[child]->deadline_ms)
            child++;
        if (heap[child]->deadline_ms >= lease->deadline_ms) break;
        place(leases, index, heap[child]);
    }
    place(leases, index, lease);
}

void leases_schedule(struct leases *leases, struct lease *lease)
{
    if (lease->heap_index == LEASE_UNSCHEDULED) {
        if (leases->heap_count == leases->heap_capacity) {
            leases->heap_capacity = 2 * leases->heap_capacity + 16;
            leases->heap = reallocate(leases->heap, leases->heap_capacity, sizeof(struct lease *));
        }
        lease->heap_index = leases->heap_count++;
    }
    sift(leases, lease->heap_index, lease);
}

void leases_unschedule(struct leases *leases, struct lease *lease)
{
    if (lease->heap_index == LEASE_UNSCHEDULED) return;
    REQUIRE(leases->heap[lease->heap_index] == lease);
    struct lease *last = leases->heap[--leases->heap_count];
    if (last != lease) sift(leases, lease->heap_index, last);
    lease->heap_index = LEASE_UNSCHEDULED;
}

/* A granted lease that was shorter than an election could be lost to every one. */
static uint64_t duration_ms(const struct leases *leases, const struct lease *lease)
{
    uint64_t least_ms = leases->core->settings.election_timeout_ms * 3 / 2;
    return lease->id > 0 ? max_u64(lease->ttl_ms, least_ms) : lease->ttl_ms;
}

void leases_start_countdown(struct leases *leases, struct lease *lease, uint64_t age_ms)
{
    uint64_t duration = duration_ms(leases, lease);
    lease->deadline_ms = leases->core->now_ms + duration - min_u64(age_ms, duration);
    leases_schedule(leases, lease);
}

void leases_begin_term(struct leases *leases)
{
    leases->term_began_ms = leases->core->now_ms;
}

static uint64_t true_deadline_ms(const struct leases *leases, const struct lease *lease)
{
    if (lease->id < 0) return lease->deadline_ms; /* Nobody renews a key's own. */
    uint64_t found_leader_ms = leases->term_began_ms + leases->core->settings.election_timeout_ms;
    return max_u64(lease->deadline_ms, found_leader_ms + duration_ms(leases, lease));
}

uint64_t leases_remaining_ms(const struct leases *leases, const struct lease *lease)
{
    uint64_t now_ms = leases->core->now_ms;
    return min_u64(lease->ttl_ms, max_u64(true_deadline_ms(leases, lease), now_ms) - now_ms);
}

bool leases_may_be_due(const struct leases *leases)
{
    return leases->heap_count > 0 && leases->heap[0]->deadline_ms <= leases->core->now_ms &&
           !leases->core->keyspace->revisions->is_importing;
}

/* A new term moves each deadline only when it comes up, so an election costs nothing per lease. */
struct lease *leases_take_due(struct leases *leases)
{
    REQUIRE(leases_may_be_due(leases));
    struct lease *lease = leases->heap[0];
    lease->deadline_ms = true_deadline_ms(leases, lease);
    if (lease->deadline_ms > leases->core->now_ms) {
        leases_schedule(leases, lease);
        return NULL;
    }
    leases_unschedule(leases, lease);
    return lease;
}
