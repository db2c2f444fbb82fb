#include "tests/sim/script/schedules.h"

/* Long enough for any message to arrive and be answered, and far shorter than a heartbeat. */
#define MOMENT_US 20000

static struct stage open_quiet_stage(uint32_t replica_count, enum abd_reads abd_reads)
{
    struct world_config config = world_default_config(PRESET_DATA_CENTRE, replica_count, 1);
    config.node.core.election_timeout_ms = 100000;
    config.node.core.heartbeat_ms = 25000;
    config.node.core.abd_reads = abd_reads;
    return stage_open(&config);
}

/* Returns the time by which all that it set off has been sent. */
static uint64_t pass_moment(struct stage *stage)
{
    world_run(stage->world, MOMENT_US);
    return stage->world->timeline.now_us;
}

static void deliver(struct stage *stage, uint32_t from, uint32_t to, uint64_t sent_before_us)
{
    network_hold(stage->network, PARTY(from), PARTY(to), sent_before_us);
}

struct stage schedule_ring(uint32_t replica_count, enum abd_reads abd_reads, unsigned key_count)
{
    struct stage stage = open_quiet_stage(replica_count, abd_reads);
    uint32_t answer_count = replica_count / 2;
    network_cut(stage.network, ALL_REPLICAS, ALL_REPLICAS);
    for (uint32_t id = 1; id <= replica_count; id++) {
        char read[TEXT_MAX];
        snprintf(read, sizeof read, "abd get k%u", id % key_count);
        stage_start(&stage, id, read);
    }
    uint64_t asked_us = pass_moment(&stage);

    /* Replica q answers reader q+2, then reader q+3, and so on. */
    uint64_t answered_us[VOTERS_MAX];
    for (uint32_t turn = 0; turn < answer_count; turn++) {
        for (uint32_t q = 0; q < replica_count; q++)
            deliver(&stage, (q + 2 + turn) % replica_count + 1, q + 1, asked_us);
        answered_us[turn] = pass_moment(&stage);
    }
    for (uint32_t turn = 0; turn < answer_count; turn++) {
        for (uint32_t q = 0; q < replica_count; q++)
            deliver(&stage, q + 1, (q + 2 + turn) % replica_count + 1, answered_us[turn]);
    }
    pass_moment(&stage);
    return stage;
}

struct stage schedule_outside_readers(uint32_t replica_count)
{
    enum { COUNT = 3, FIRST_READER = COUNT + 1 };
    struct stage stage = open_quiet_stage(replica_count, ABD_READS_FAST);
    for (size_t i = 0; i < COUNT; i++) { /* A learner whose disk hangs never gets its vote. */
        struct replica *learner = world_add_joiner(stage.world);
        replica_hang_worker(learner, WORKER_LOG, true);
        stage_change(&stage, ADMIN_ACTION__MEMBER_ADD, learner->id);
    }
    stage_wait(&stage, 4);
    network_cut(stage.network, ALL_REPLICAS, ALL_REPLICAS);
    for (uint32_t i = 0; i < COUNT; i++) stage_start(&stage, FIRST_READER + i, "abd get k0");
    uint64_t asked_us = pass_moment(&stage);

    /* Replica q answers reader q, and then reader q+1. */
    for (uint32_t turn = 0; turn < 2; turn++) {
        for (uint32_t q = 0; q < COUNT; q++)
            deliver(&stage, FIRST_READER + (q + turn) % COUNT, q + 1, asked_us);
        uint64_t answered_us = pass_moment(&stage);
        for (uint32_t q = 0; q < COUNT; q++)
            deliver(&stage, q + 1, FIRST_READER + (q + turn) % COUNT, answered_us);
    }
    pass_moment(&stage);
    return stage;
}

/* R1 fails only if news of the first read's end reaches the second reader before it begins. Stale
 * reads of another key carry that news through replica 2, which the second reader then leaves. */
struct stage schedule_new_then_old(uint32_t replica_count)
{
    struct stage stage = open_quiet_stage(replica_count, ABD_READS_AUTO);
    stage_ask(&stage, 1, "quorum put k0 old");
    pass_moment(&stage);

    network_cut(stage.network, PARTY(1), PARTY(3) | PARTY(4) | PARTY(5));
    stage_start(&stage, 1, "quorum put k0 new");
    pass_moment(&stage);

    /* Replicas 3 and 4 answer the first reader, and its repair is slow to reach them. */
    network_cut(stage.network, PARTY(2), ALL_REPLICAS);
    struct call *first = stage_start(&stage, 2, "quorum get k0");
    uint64_t asked_us = pass_moment(&stage);
    network_hold(stage.network, PARTY(2), PARTY(3) | PARTY(4), asked_us);
    network_hold(stage.network, PARTY(3) | PARTY(4), PARTY(2), NEVER);
    stage_finish(&stage, first);
    stage_ask(&stage, 2, "raft get k1 stale");

    struct sim_client *second = stage.clients[2] =
        sim_client_create(stage.world, PARTY(2) | PARTY(5), false);
    for (bool has_heard = false; !has_heard && !world_has_failed(stage.world);) {
        stage_ask(&stage, 2, "raft get k1 stale");
        has_heard = second->replica == 2;
        network_reset(stage.network, PARTY(second->party), ALL_REPLICAS);
        pass_moment(&stage);
    }
    stage_ask(&stage, 2, "quorum get k0");
    return stage;
}

/* Two majorities meet, so the second client hears of all that the first has done. */
static void pass_news(struct stage *stage, uint32_t from, uint32_t to)
{
    stage_ask(stage, from, "abd get k1");
    stage_ask(stage, to, "abd get k1");
}

struct stage schedule_unknown_write(uint32_t replica_count)
{
    struct stage stage = open_quiet_stage(replica_count, ABD_READS_AUTO);
    struct sim_client *writer = stage_client(&stage, ANY_REPLICA);
    stage_ask(&stage, ANY_REPLICA, "quorum put k0 first");
    uint32_t ahead = writer->replica;
    /* Little enough to pass for skew. */
    stage_replica(&stage, ahead)->wall_offset_us += 3 * stage.world->timeout_us;
    pass_moment(&stage);

    stage_isolate(&stage, ahead);
    struct call *lost = stage_start(&stage, ANY_REPLICA, "quorum put k0 lost");
    pass_moment(&stage);
    network_reset(stage.network, PARTY(writer->party), ALL_REPLICAS);
    stage_finish(&stage, lost);
    stage_ask(&stage, ANY_REPLICA, "raft get k1 stale");

    /* The reader finds it. The replica that the writer has moved to does not get it. */
    uint32_t behind = writer->replica;
    uint32_t third = 1 + 2 + 3 - ahead - behind;
    network_hold(stage.network, PARTY(ahead) | PARTY(third), PARTY(ahead) | PARTY(third), NEVER);
    stage_ask(&stage, ahead, "quorum get k0");
    pass_news(&stage, ahead, ANY_REPLICA);
    stage_ask(&stage, ANY_REPLICA, "quorum put k0 last");
    pass_news(&stage, ANY_REPLICA, ahead);
    stage_ask(&stage, ahead, "quorum get k0");
    return stage;
}

struct stage schedule_dilation(uint32_t replica_count, const char *store, const char *read)
{
    struct world_config config = world_default_config(PRESET_DATA_CENTRE, replica_count, 1);
    struct stage stage = stage_open(&config);
    uint32_t slow = stage_leader(&stage);
    char write[2 * TEXT_MAX];
    snprintf(write, sizeof write, "%s put k0 old", store);
    stage_ask(&stage, slow, write);

    world_narrate(stage.world, "replica %u's time slows to a hundredth", slow);
    replica_set_rate(stage_replica(&stage, slow), RATE_ONE / 100);
    stage_isolate(&stage, slow);
    snprintf(write, sizeof write, "%s put k0 new", store);
    stage_ask(&stage, stage_await_leader(&stage, slow), write);
    stage_start(&stage, slow, read);
    stage_wait(&stage, 1);
    return stage;
}
