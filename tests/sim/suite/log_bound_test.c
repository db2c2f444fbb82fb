/* Each way in which the log could outgrow its bound, which the simulator checks at every turn. */
#include "tests/sim/suite/story.h"

#include <errno.h>

#define KEPT (2 * KIB)
#define SEGMENT_SIZE ((uint64_t)512)

/* Each takes a batch, so that together they fill the log several times. */
#define WRITES 100

static struct stage open_with_small_log(struct world_config *config)
{
    config->node.segment_size = SEGMENT_SIZE;
    config->node.log_size_kept = KEPT;
    config->node.log_overrun_min = 0;
    return stage_open(config);
}

static void write_registers(struct stage *stage, uint32_t via)
{
    for (int i = 0; i < WRITES; i++) {
        char write[2 * TEXT_MAX];
        snprintf(write, sizeof write, "abd put k1 v%d", i);
        EXPECT_REPLY(stage, via, write, "ok");
    }
    stage_wait(stage, 0.2);
}

static bool is_small(const struct replica *replica)
{
    return log_files_size(replica) <= KEPT + 4 * SEGMENT_SIZE;
}

STORY(log_bound, a_tail_that_was_replaced_by_a_shorter_one_pins_nothing)
{
    struct stage stage = open_with_small_log(&config);
    struct replica *deposed = stage_replica(&stage, stage_leader(&stage));
    EXPECT_REPLY(&stage, deposed->id, "raft put k0 a", "ok");
    stage_isolate(&stage, deposed->id);
    for (int i = 0; i < 5; i++)
        raft_propose_entry(deposed->raft, ENTRY_KIND__NO_OP, (struct bytes){0});
    uint64_t old_last = deposed->raft->log.last;
    uint32_t leader = stage_await_leader(&stage, deposed->id);
    network_heal(stage.network);
    stage_settle(&stage);
    write_registers(&stage, leader);
    EXPECT(&stage, deposed->raft->log.last < old_last);
    EXPECT(&stage, is_small(deposed));
    THE_END(&stage);
}

STORY(log_bound, entries_that_stay_uncommitted_move_on_and_survive_a_power_loss)
{
    struct stage stage = open_with_small_log(&config);
    struct replica *leader = stage_replica(&stage, stage_leader(&stage));
    EXPECT_REPLY(&stage, leader->id, "raft put k0 a", "ok");
    stage_isolate(&stage, leader->id);
    raft_propose_entry(leader->raft, ENTRY_KIND__NO_OP, (struct bytes){0});
    uint64_t last = leader->raft->log.last;
    for (int i = 0; i < WRITES; i++) { /* As votes and register writes would. */
        leader->core->port->save_hard_state(leader->core->driver);
        stage_wait(&stage, 0.03);
    }
    EXPECT(&stage, leader->core->stats[STAT_LOG_TAIL_REWRITE] > 0);
    EXPECT(&stage, is_small(leader));
    story_restart(&stage, PARTY(leader->id), ENDING_POWER_LOSS);
    EXPECT(&stage, leader->raft->log.last == last && leader->raft->commit_index < last);
    THE_END(&stage);
}

static void outlast_hung_worker(struct world_config *config, enum worker worker)
{
    struct stage stage = open_with_small_log(config);
    uint32_t leader = stage_leader(&stage);
    struct replica *slow = stage_replica(&stage, stage_other(&stage, leader, 0));
    replica_hang_worker(slow, worker, true);
    write_registers(&stage, leader);
    EXPECT(&stage, slow->core->congested && !is_small(slow));
    replica_hang_worker(slow, worker, false);
    stage_wait(&stage, 1);
    EXPECT(&stage, !slow->core->congested && is_small(slow));
    THE_END(&stage);
}

STORY(log_bound, writes_to_one_key_are_held_back_while_a_checkpoint_hangs)
{
    outlast_hung_worker(&config, WORKER_DATABASE);
}

STORY(log_bound, writes_are_held_back_while_a_removal_hangs)
{
    outlast_hung_worker(&config, WORKER_ARCHIVE);
}

STORY(log_bound, a_follower_that_answers_and_never_syncs_is_waited_for_only_so_long)
{
    struct stage stage = open_with_small_log(&config);
    struct replica *leader = stage_replica(&stage, stage_leader(&stage));
    struct replica *slow = stage_replica(&stage, stage_other(&stage, leader->id, 0));
    replica_hang_worker(slow, WORKER_LOG, true);
    for (int i = 0; i < WRITES; i++) EXPECT_REPLY(&stage, leader->id, "raft put k0 a", "ok");
    EXPECT(&stage, leader->raft->log.base > slow->raft->synced_index && !is_small(leader));
    THE_END(&stage);
}

static const struct disk_operations *sound_operations;
static uint64_t file_size_max;

static bool resize_within_limit(struct disk_file *file, uint64_t size, struct error *error)
{
    errno = ENOSPC;
    return size <= file_size_max ? sound_operations->resize(file, size, error)
                                 : error_from_errno(error, "resize a file");
}

/* It counts for files that are created from now on. */
static void limit_file_size(struct replica *replica, uint64_t size)
{
    static struct disk_operations limited;
    if (replica->disk.disk.operations != &limited) sound_operations = replica->disk.disk.operations;
    limited = *sound_operations;
    limited.resize = resize_within_limit;
    replica->disk.disk.operations = &limited;
    file_size_max = size;
}

STORY(log_bound, without_space_for_a_segment_the_log_takes_a_smaller_one_or_waits)
{
    config.founder_count = 1;
    struct stage stage = stage_open(&config);
    struct replica *replica = stage_replica(&stage, 1);
    limit_file_size(replica, KIB);
    while (!replica->wal->is_cramped) EXPECT_REPLY(&stage, 1, "raft put k0 a", "ok");

    limit_file_size(replica, 0);
    struct call *write = NULL;
    for (int i = 0; !persistence_log_lacks_room(replica->parts.persistence); i++) {
        EXPECT(&stage, i < 10 * WRITES);
        write = stage_start(&stage, 1, "raft put k1 b");
        stage_wait(&stage, 0.05);
    }
    EXPECT_TEXT(&stage, stage_result(&stage, write), "pending");
    EXPECT_REPLY(&stage, 1, "raft get k0", "a");

    limit_file_size(replica, UINT64_MAX);
    EXPECT_TEXT(&stage, stage_finish(&stage, write), "ok");
    story_restart(&stage, ALL_REPLICAS, ENDING_POWER_LOSS);
    EXPECT_REPLY(&stage, 1, "raft get k1", "b");
    THE_END(&stage);
}

STORY(log_bound, a_budget_shrinks_the_log_while_it_runs)
{
    config.node.segment_size = 4 * KIB;
    struct stage stage = stage_open(&config);
    struct replica *replica = stage_replica(&stage, 1);
    write_registers(&stage, 1);
    EXPECT(&stage, log_files_size(replica) > 8 * KIB);
    persistence_limit_log((struct persistence *)replica->parts.persistence, 8 * KIB);
    write_registers(&stage, 1);
    EXPECT(&stage, log_files_size(replica) == wal_disk_size(replica->wal));
    EXPECT(&stage, log_files_size(replica) <= 4 * KIB);
    EXPECT(&stage,
           log_files_size(replica) + persistence_log_growth(replica->parts.persistence) <= 8 * KIB);
    THE_END(&stage);
}
