/* Whatever takes effect is in the trace, or the trace shows that something is missing. */
#include "tests/sim/check/following.h"
#include "tests/sim/suite/story.h"

STORY(traces, a_write_that_waits_for_its_timestamp_does_not_take_effect_after_the_stop)
{
    config.founder_count = 1;
    struct stage stage = stage_open(&config);
    struct replica *replica = stage_replica(&stage, 1);
    replica_hang_worker(replica, WORKER_LOG, true);
    stage_start(&stage, 1, "abd put k0 a");
    stage_wait(&stage, 0.1);
    replica_terminate(replica);
    stage_wait(&stage, 3);
    EXPECT(&stage, replica->parts.runtime->has_hung_up);
    replica_hang_worker(replica, WORKER_LOG, false);
    stage_wait(&stage, 0.1);
    replica_start(replica);
    EXPECT_REPLY(&stage, 1, "abd get k0", "absent");
    THE_END(&stage);
}

STORY(traces, an_entry_that_was_committed_but_not_applied_at_a_crash_gets_its_effect)
{
    config.founder_count = 1;
    config.node.checkpoint_size = 20;
    struct stage stage = stage_open(&config);
    struct replica *replica = stage_replica(&stage, 1);
    replica_hang_worker(replica, WORKER_DATABASE, true);
    const char *writes[] = {"raft put k1 a", "raft put k2 b", "raft put k3 c",
                            "raft put k4 d", "raft put k5 e", "raft put k0 f"};
    for (size_t i = 0; i < COUNT_OF(writes); i++) stage_start(&stage, 1, writes[i]);
    stage_wait(&stage, 0.1);
    EXPECT(&stage, replica->raft->last_applied < replica->raft->commit_index);
    sim_client_kill(stage.clients[1]);
    story_restart(&stage, PARTY(1), ENDING_KILL);
    EXPECT_REPLY(&stage, ANY_REPLICA, "raft get k0", "f");
    THE_END(&stage);
}

STORY(traces, an_idle_cluster_records_a_sign_of_life_and_no_heartbeats)
{
    config.node.compare_interval_ms = 3600000; /* A comparison is a log entry, and so news. */
    struct stage stage = stage_open(&config);
    EXPECT_REPLY(&stage, ANY_REPLICA, "raft get k0", "absent");
    stage_wait(&stage, 3);
    uint64_t before[4];
    uint64_t signs[4];
    for (uint32_t id = 1; id <= 3; id++) {
        const struct tracing *tracing = &stage_replica(&stage, id)->parts.runtime->tracing;
        before[id] = tracing->recorder.counter;
        signs[id] = tracing->signs_of_life;
    }
    stage_wait(&stage, 10);
    for (uint32_t id = 1; id <= 3; id++) {
        const struct tracing *tracing = &stage_replica(&stage, id)->parts.runtime->tracing;
        EXPECT(&stage,
               tracing->recorder.counter - before[id] == tracing->signs_of_life - signs[id]);
        EXPECT(&stage, tracing->signs_of_life > signs[id]);
    }
    THE_END(&stage);
}

STORY(traces, the_loss_of_an_effect_alone_shows_as_a_loss)
{
    config.founder_count = 1;
    struct stage stage = stage_open(&config);
    struct replica *replica = stage_replica(&stage, 1);
    replica_hang_worker(replica, WORKER_LOG, true);
    stage_start(&stage, 1, "abd put k0 a");
    stage_wait(&stage, 0.1);
    size_t kept_size = replica->spool.entries[0].cached->cache.size;
    sim_client_kill(stage.clients[1]);
    stage_wait(&stage, 0.1);
    replica_hang_worker(replica, WORKER_LOG, false);
    stage_wait(&stage, 0.1);

    story_restart(&stage, PARTY(1), ENDING_POWER_LOSS);
    id_map_put(&stage.world->trace_losses.kept_sizes, 1, 0, &kept_size);
    EXPECT_REPLY(&stage, ANY_REPLICA, "abd get k0", "a");
    struct run_audit lossy = audit_world(stage.world, TRACE_AS_SURVIVED, NULL);
    EXPECT(&stage, lossy.stores[STORE__ABD].findings[AUDIT_R1] != FINDING_VIOLATED);
    THE_END(&stage);
}

Test(trace, only_a_strict_follower_blames_a_stale_answer_that_its_client_never_got)
{
    struct world_config config = story_config(1);
    struct stage stage = stage_open(&config);
    EXPECT_REPLY(&stage, ANY_REPLICA, "raft put k0 old", "ok");
    uint32_t laggard = stage_client(&stage, ANY_REPLICA)->replica;
    stage_isolate(&stage, laggard);
    EXPECT_REPLY(&stage, stage_await_leader(&stage, laggard), "raft put k0 new", "ok");
    network_cut(stage.network, PARTY(laggard), ALL_CLIENTS);
    EXPECT_REPLY(&stage, ANY_REPLICA, "raft get k0 stale", "new");
    EXPECT_TEXT(&stage, stage_verify(&stage), "");

    unsigned alarm_count = 0;
    for (uint64_t seed = 1; seed <= 30; seed++) {
        struct buffer status = {0};
        struct error why = {0};
        cr_assert(follow_world(stage.world, TRACE_WHOLE, seed, &status, &why), "%s", why.message);
        alarm_count += strstr(buffer_string(&status), "\"kind\":\"violation\"") != NULL;
        buffer_free(&status);
    }
    cr_assert_gt(alarm_count, 0);
    stage_close(&stage);
}
