#include "tests/sim/script/locks.h"

#define LOCK_KEY "m0"
#define GUARDED_KEY "m1"
#define TTL_ELECTIONS 4

struct holder {
    uint32_t via;
    const struct stream *lease;
    uint64_t token; /* 0 if it did not get the lock. */
};

/* Gives the revision of the put, or 0 if the lock's key was not created at `created`. */
static uint64_t put_if_created_at(struct stage *stage, uint32_t via, uint64_t created,
                                  const char *key, int64_t lease)
{
    struct arena *arena = &stage->world->arena;
    Request *request = new_request(arena, ACTION__TXN);
    Step *test = add_step(arena, request, STEP_KIND__IF_STEP, "", "");
    add_compare(arena, test, LOCK_KEY, ATTRIBUTE__BY_CREATE_REVISION, (int64_t)created);
    test->then_count = 1;
    add_put(arena, request, key, via == 1 ? "first" : "second")->lease = lease;
    const Reply *reply = stage_request(stage, via, request);
    if (reply->outcome != OUTCOME__OK)
        world_fail(stage->world, CHECK_PROGRESS, "a transaction is %s",
                   outcome_name(reply->outcome));
    return reply->number > 0 ? reply->revision : 0;
}

static struct holder take_lock(struct stage *stage, uint32_t via)
{
    uint64_t ttl_ms = TTL_ELECTIONS * stage->world->timeout_us / 1000;
    const struct stream *lease = stage_stream(
        stage, via, new_lease_request(&stage->world->arena, ACTION__LEASE_GRANT, 0, ttl_ms));
    return (struct holder){via, lease, put_if_created_at(stage, via, 0, LOCK_KEY, lease->lease)};
}

static bool believes_it_holds(const struct holder *holder)
{
    return holder->token != 0 && stream_is_open(holder->lease);
}

static bool write_guarded(struct stage *stage, const struct holder *holder, bool is_fenced)
{
    if (is_fenced) return put_if_created_at(stage, holder->via, holder->token, GUARDED_KEY, 0) != 0;
    Request *request = new_request(&stage->world->arena, ACTION__TXN);
    add_put(&stage->world->arena, request, GUARDED_KEY, holder->via == 1 ? "first" : "second");
    return stage_request(stage, holder->via, request)->outcome == OUTCOME__OK;
}

static struct stage schedule_lock(uint32_t replica_count, bool is_fenced)
{
    struct world_config config = world_default_config(PRESET_DATA_CENTRE, replica_count, 1);
    struct stage stage = stage_open(&config);
    struct holder first = take_lock(&stage, 1);
    bool has_worked = write_guarded(&stage, &first, is_fenced);

    world_narrate(stage.world, "the holder's time slows to a hundredth");
    first.lease->client->slowed_at_us = stage.world->timeline.now_us;
    first.lease->client->slowdown = 100;
    stage_wait(&stage, 2 * TTL_ELECTIONS);
    struct holder second = take_lock(&stage, 2);
    has_worked &= write_guarded(&stage, &second, is_fenced);

    if (!has_worked || !believes_it_holds(&first) || !believes_it_holds(&second)) {
        stage.remark = "there were not two holders";
    } else {
        stage.remark = write_guarded(&stage, &first, is_fenced) ? LOCK_OVERLAPS : LOCK_FENCES;
    }
    return stage;
}

struct stage schedule_bare_lock(uint32_t replica_count)
{
    return schedule_lock(replica_count, false);
}

struct stage schedule_fenced_lock(uint32_t replica_count)
{
    return schedule_lock(replica_count, true);
}
