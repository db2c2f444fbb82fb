#include "tests/sim/world/world.h"

#include <inttypes.h>

/* Clocks count whole milliseconds, at the client and at the replica. */
#define ROUNDING_US 3000

/* With a longer one, skew and drift can part wall clocks by more than a key's own lease allows. */
#define STEADY_WALL_TIMEOUT_MAX_US 1000000

void expiries_note_promise(struct world *world, int64_t lease, uint64_t position, uint64_t asked_us,
                           uint64_t ttl_ms)
{
    struct expiries *expiries = &world->expiries;
    expiries->promises = array_reserve(expiries->promises, &expiries->capacity, expiries->count + 1,
                                       sizeof *expiries->promises);
    expiries->promises[expiries->count++] = (struct promise){lease, position, asked_us, ttl_ms};
}

void expiries_note_call(struct world *world, const struct call *call)
{
    const Reply *reply = call->reply;
    if (reply->outcome != OUTCOME__OK) return;
    if (call->action == ACTION__LEASE_GRANT || call->action == ACTION__LEASE_RENEW)
        expiries_note_promise(world, reply->leases[0]->id, reply->position, call->invoked_us,
                              reply->leases[0]->ttl_ms);
    for (size_t i = 0; i < reply->n_results; i++) {
        uint32_t index = reply->results[i]->step;
        const Step *step = call->request->steps[index];
        if (step->ttl_ms != 0 &&
            bytes_start_with(bytes_of_field(step->key), bytes_of_string(WRITE_ONCE_PREFIX)))
            expiries_note_promise(world, -(int64_t)(reply->position * STEPS_MAX + index),
                                  reply->position, call->invoked_us, step->ttl_ms);
    }
}

static bool is_excused(const struct world *world, const struct promise *promise)
{
    if (promise->lease < 0)
        return world->has_wall_clock_jumped || world->timeout_us > STEADY_WALL_TIMEOUT_MAX_US;
    for (size_t i = 0; i < world->call_count; i++) {
        const struct call *call = world->calls[i];
        if (call->action == ACTION__LEASE_REVOKE && call->request->lease->id == promise->lease &&
            (!call_has_result(call) || call->position > promise->position))
            return true;
    }
    return false;
}

void expiries_check(struct world *world, const struct replica *replica)
{
    struct expiries *expiries = &world->expiries;
    for (size_t i = expiries->count; i-- > 0;) {
        struct promise *promise = &expiries->promises[i];
        uint64_t age_us = world->timeline.now_us - promise->asked_us + ROUNDING_US;
        if (age_us * world->fastest_rate / RATE_ONE >= promise->ttl_ms * 1000) {
            *promise = expiries->promises[--expiries->count];
        } else if (replica->raft->last_applied >= promise->position &&
                   leases_find(replica->leases, promise->lease) == NULL &&
                   !is_excused(world, promise)) {
            world_fail(world, CHECK_INVARIANT,
                       "lease %" PRId64 " is gone after %" PRIu64 " of its %" PRIu64 " ms",
                       promise->lease, age_us / 1000, promise->ttl_ms);
        }
    }
}

struct survey {
    const struct world *world;
    int64_t overdue;
};

static bool survey_lease(void *context, const struct lease *lease)
{
    struct survey *survey = context;
    const struct world *world = survey->world;
    bool stays = lease->ttl_ms * 1000 >= LASTING_TTL_ELECTIONS * world->timeout_us;
    for (const struct stream *stream = world->streams; stream != NULL; stream = stream->older)
        stays |= stream_is_open(stream) && stream->lease == lease->id;
    if (!stays) survey->overdue = lease->id;
    return stays;
}

bool expiries_are_complete(struct world *world, struct error *why)
{
    const struct replica *leader = world_leader(world);
    if (leader == NULL || leader->raft->is_mid_entry) return error_set(why, "no leader is at rest");
    struct survey survey = {world, 0};
    leases_scan(leader->leases, INT64_MIN, survey_lease, &survey);
    return survey.overdue == 0 ||
           error_set(why, "lease %" PRId64 " has not expired", survey.overdue);
}
