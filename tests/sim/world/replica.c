#include "server/front/native/native.h"
#include "server/node/space/reserve.h"
#include "tests/sim/world/world.h"

#include <stdio.h>
#include <stdlib.h>

#define ADDRESS_PREFIX "replica-"

/* The most changes and syncs that one job makes. */
#define JOB_STEPS_MAX 10

static struct replica *replica_of(struct host *host)
{
    return CONTAINER_OF(host, struct replica, host);
}

static uint64_t local_us(const struct replica *replica)
{
    uint64_t elapsed_us = replica->world->timeline.now_us - replica->global_us;
    return replica->local_us + elapsed_us / RATE_ONE * replica->rate +
           elapsed_us % RATE_ONE * replica->rate / RATE_ONE;
}

static uint64_t host_now_ms(struct host *host)
{
    return local_us(replica_of(host)) / 1000 + 1;
}

static uint64_t host_wall_us(struct host *host)
{
    return WALL_START_US + replica_of(host)->wall_offset_us + local_us(replica_of(host));
}

static uint64_t host_random(struct host *host)
{
    return random_next(&replica_of(host)->world->random);
}

static void *host_dial(struct host *host, const struct address *address, struct link *link)
{
    struct replica *replica = replica_of(host);
    unsigned long id = strtoul(address->host + strlen(ADDRESS_PREFIX), NULL, 10);
    REQUIRE(id >= 1 && id <= REPLICAS_MAX);
    return network_dial(&replica->world->network, replica->id, (unsigned)id, link);
}

static void host_send(struct host *host, void *channel, struct bytes bytes)
{
    (void)host;
    socket_send(channel, bytes);
}

static size_t host_backlog(struct host *host, void *channel)
{
    (void)host;
    return socket_backlog(channel);
}

static void host_close(struct host *host, void *channel)
{
    if (replica_of(host)->node != NULL) socket_close(channel);
}

static void host_traced(struct host *host)
{
    (void)host;
}

static bool open_node(struct replica *replica, struct error *why)
{
    replica->node = node_open(&replica->host, &replica->config, why);
    if (replica->node == NULL) return false;
    replica->front = native_front_open(replica->node);
    replica->parts = node_inspect(replica->node);
    replica->core = &replica->parts.runtime->core;
    replica->raft = &replica->parts.cores->raft;
    replica->registers = &replica->parts.cores->registers;
    replica->leases = &replica->parts.cores->raft_store.machine.leases;
    replica->wal = persistence_log(replica->parts.persistence);
    replica->state = persistence_state(replica->parts.persistence);
    return true;
}

static void close_node(struct replica *replica, struct node *node)
{
    node_close(node);
    replica->front->close(replica->front);
}

static void end_process(struct replica *replica, bool silently)
{
    struct world *world = replica->world;
    struct node *node = replica->node;
    for (size_t i = 0; i < STAT_COUNT; i++) world->coverage.stats[i] += replica->core->stats[i];
    replica->node = NULL;
    replica->life++;
    network_drop_party(&world->network, replica->id, silently);
    network_set_deaf(&world->network, replica->id, silently);
    close_node(replica, node);
    memory_disk_repair(&replica->disk);
    replica->ticker++;
    replica->is_paused = replica->is_flush_due = false;
    replica->retires_by_us = 0;
    for (size_t i = 0; i < WORKER_COUNT; i++)
        replica->workers[i] = (struct worker_queue){.replica = replica};
    world_notice(world, MILESTONE_STOPPED, replica->id);
}

/* Only an injected fault excuses it, or being a joiner whose id the cluster has passed over. */
static void report_exit(struct replica *replica, const struct error *why)
{
    replica->exit_message = *why;
    world_narrate(replica->world, "replica %u exits: %s", replica->id, why->message);
    bool is_member = world_members(replica->world) & PARTY(replica->id);
    /* A replacement may give up just as it is accepted. Its next start then enters. */
    bool gave_up = strstr(why->message, "still answers") != NULL;
    /* A full disk excuses only a start or a stop for which the reserve has nothing left. */
    const struct memory_file *reserve = memory_disk_find(&replica->disk, RESERVE_FILE);
    bool is_starved = why->is_out_of_space &&
                      (replica->retires_by_us != 0 || reserve == NULL || reserve->cache.size == 0 ||
                       (replica->node != NULL && !replica->parts.cores->are_running));
    if (is_member && !gave_up && !is_starved && !replica->disk.has_failed &&
        !replica->world->expects_damage)
        world_fail(replica->world, CHECK_INVARIANT, "replica %u exits: %s", replica->id,
                   why->message);
}

static void stop_if_due(struct replica *replica)
{
    struct node *node = replica->node;
    uint64_t now_us = replica->world->timeline.now_us;
    if (node_is_retiring(node) && replica->retires_by_us == 0)
        replica->retires_by_us = now_us + RETIREMENT_TIMEOUT_ELECTIONS * replica->world->timeout_us;
    bool is_due = node_failure(node) != NULL ||
                  (replica->retires_by_us != 0 &&
                   (now_us >= replica->retires_by_us || node_has_retired(node)));
    if (!is_due) return;
    if (!replica->parts.runtime->has_hung_up) {
        replica->world->network.parties[replica->id].is_listening = false;
        node_hang_up(node);
    }
    if (node_has_jobs_out(node)) return;
    struct error why;
    if (node_finish(node, &why)) {
        world_narrate(replica->world, "replica %u stops", replica->id);
    } else {
        report_exit(replica, &why);
    }
    end_process(replica, false);
}

static void on_flush_due(void *subject, uint64_t life);

void replica_flush(struct replica *replica)
{
    replica->is_flush_due = false;
    node_flush(replica->node);
    if (replica_is_serving(replica)) {
        invariants_observe(replica->world, replica);
        log_bound_check(replica->world, replica);
    }
    if (node_has_work(replica->node)) {
        replica->is_flush_due = true;
        timeline_after(&replica->world->timeline, 1, on_flush_due, replica, replica->life);
    }
    stop_if_due(replica);
}

static void on_flush_due(void *subject, uint64_t life)
{
    struct replica *replica = subject;
    if (life == replica->life && replica->is_flush_due && !replica->is_paused)
        replica_flush(replica);
}

/* A turn that lasts a while takes in more, and a crash can come before its end. */
static void end_turn_soon(struct replica *replica)
{
    struct world *world = replica->world;
    if (replica->is_flush_due) return;
    if (!one_in(&world->random, 4)) {
        replica_flush(replica);
        return;
    }
    replica->is_flush_due = true;
    timeline_after(&world->timeline, random_below(&world->random, world->config.jitter_us),
                   on_flush_due, replica, replica->life);
}

static void on_tick(void *subject, uint64_t ticker);

static void set_tick(struct replica *replica, uint64_t delay_us)
{
    timeline_after(&replica->world->timeline, delay_us, on_tick, replica, ++replica->ticker);
}

static uint64_t tick_interval_us(const struct replica *replica)
{
    return node_tick_ms(replica->node) * 1000 * RATE_ONE / replica->rate;
}

static void on_tick(void *subject, uint64_t ticker)
{
    struct replica *replica = subject;
    if (ticker != replica->ticker || replica->is_paused) return;
    set_tick(replica, tick_interval_us(replica));
    node_tick(replica->node);
    replica_flush(replica);
}

static void on_worker_step(void *subject, uint64_t life);

static void schedule_worker(struct worker_queue *worker)
{
    struct replica *replica = worker->replica;
    struct world *world = replica->world;
    if (worker->first == NULL || worker->is_scheduled) return;
    worker->is_scheduled = true;
    uint64_t usual_us = worker->has_run ? world->config.jitter_us : replica->disk_delay_us;
    timeline_after(&world->timeline, random_delay(&world->random, usual_us), on_worker_step, worker,
                   replica->life);
}

/* A job takes effect at one moment, and the node hears of it at a later one. */
static void on_worker_step(void *subject, uint64_t life)
{
    struct worker_queue *worker = subject;
    struct replica *replica = worker->replica;
    if (life != replica->life) return;
    worker->is_scheduled = false;
    if (replica->is_paused || (worker->hangs && !worker->has_run)) return;
    struct job *job = worker->first;
    if (!worker->has_run) {
        job_run(job);
        worker->has_run = true;
        if (one_in(&replica->world->random, 4)) {
            schedule_worker(worker);
            return;
        }
    }
    worker->first = job->next;
    worker->has_run = false;
    schedule_worker(worker);
    node_job_done(replica->node, job);
    end_turn_soon(replica);
}

static void host_submit(struct host *host, enum worker which, struct job *job)
{
    struct worker_queue *worker = &replica_of(host)->workers[which];
    job->next = NULL;
    *(worker->first == NULL ? &worker->first : &worker->last->next) = job;
    worker->last = job;
    schedule_worker(worker);
}

static void *on_accepted(void *owner, struct socket *socket)
{
    struct front *front = ((struct replica *)owner)->front;
    return front->accept(front, socket, "a caller");
}

static void on_connected(void *owner, void *link)
{
    link_connected(link);
    end_turn_soon(owner);
}

static void on_received(void *owner, void *link, struct bytes bytes)
{
    link_received(link, bytes);
    end_turn_soon(owner);
}

static void on_closed(void *owner, void *link, const char *reason)
{
    link_lost(link, reason, false);
    end_turn_soon(owner);
}

void replica_start(struct replica *replica)
{
    struct world *world = replica->world;
    if (replica->node != NULL) return;
    world_narrate(world, "replica %u starts", replica->id);
    network_set_deaf(&world->network, replica->id, false);
    struct error why;
    replica->exit_message.message[0] = '\0';
    if (!open_node(replica, &why)) {
        report_exit(replica, &why);
        memory_disk_repair(&replica->disk);
        world_notice(world, MILESTONE_STOPPED, replica->id);
        return;
    }
    world->network.parties[replica->id].is_listening = true;
    set_tick(replica, random_below(&world->random, world->config.jitter_us));
    if (replica_is_serving(replica)) invariants_observe(world, replica);
}

static void interrupt_jobs(struct replica *replica)
{
    struct random *random = &replica->world->random;
    for (size_t i = 0; i < WORKER_COUNT; i++) {
        struct worker_queue *worker = &replica->workers[i];
        if (worker->first == NULL || worker->has_run || worker->hangs || one_in(random, 4))
            continue;
        memory_disk_repair(&replica->disk);
        replica->disk.is_interrupted = true;
        replica->disk.fails_after = random_below(random, one_in(random, 2) ? 3 : JOB_STEPS_MAX);
        job_run(worker->first);
    }
}

void replica_crash(struct replica *replica, enum ending ending)
{
    bool loses_power = ending == ENDING_POWER_LOSS;
    if (replica->node == NULL && !loses_power) return;
    world_narrate(replica->world, "replica %u %s", replica->id,
                  loses_power ? "loses power" : "is killed");
    if (replica->node != NULL) {
        interrupt_jobs(replica);
        end_process(replica, loses_power);
    }
    if (!loses_power) return;
    memory_disk_lose_power(&replica->disk);
    traces_lose_power(replica->world, replica);
    memory_disk_fit_foreign_file(&replica->disk);
}

void replica_terminate(struct replica *replica)
{
    if (replica->node == NULL || replica->is_paused || replica->parts.runtime->has_hung_up) return;
    world_narrate(replica->world, "replica %u gets SIGTERM", replica->id);
    node_retire(replica->node);
    replica_flush(replica);
}

void replica_pause(struct replica *replica, bool is_paused)
{
    struct world *world = replica->world;
    if (replica->node == NULL || replica->is_paused == is_paused) return;
    world_narrate(world, "replica %u %s", replica->id, is_paused ? "is paused" : "resumes");
    replica->is_paused = is_paused;
    network_set_deaf(&world->network, replica->id, is_paused);
    if (is_paused) return;
    replica->is_flush_due = false;
    set_tick(replica, random_below(&world->random, tick_interval_us(replica)));
    for (size_t i = 0; i < WORKER_COUNT; i++) schedule_worker(&replica->workers[i]);
}

void replica_hang_worker(struct replica *replica, enum worker worker, bool hangs)
{
    replica->workers[worker].hangs = hangs;
    schedule_worker(&replica->workers[worker]);
}

void replica_set_rate(struct replica *replica, uint64_t rate)
{
    replica->local_us = local_us(replica);
    replica->global_us = replica->world->timeline.now_us;
    replica->rate = rate;
    replica->world->fastest_rate = max_u64(replica->world->fastest_rate, rate);
    if (replica->node != NULL) set_tick(replica, tick_interval_us(replica));
}

void replica_name(uint32_t id, char *text, size_t size)
{
    snprintf(text, size, ADDRESS_PREFIX "%u:7400", id);
}

static void configure(struct replica *replica, bool joins)
{
    const struct world *world = replica->world;
    struct node_config *config = &replica->config;
    *config = world->config.node;
    config->id = replica->id;
    if (world->config.first_level_replicas & PARTY(replica->id))
        config->core.feature_level_known = FEATURE_LEVEL_FIRST;
    config->address = replica->address;
    uint32_t known = joins ? replica->id - 1 : world->config.founder_count;
    for (uint32_t id = known; id > 0 && config->seed_count < MEMBERS_MAX; id--) {
        char name[sizeof replica->address];
        struct error error;
        replica_name(id, name, sizeof name);
        if (joins) {
            REQUIRE(
                address_parse(bytes_of_string(name), &config->seeds[config->seed_count++], &error));
        } else {
            membership_add(&config->cluster, id, name);
        }
    }
}

struct replica *replica_create(struct world *world, uint32_t id, bool joins)
{
    static const struct host_operations operations = {
        .now_ms = host_now_ms,
        .wall_us = host_wall_us,
        .random = host_random,
        .dial = host_dial,
        .send = host_send,
        .backlog = host_backlog,
        .close = host_close,
        .submit = host_submit,
        .traced = host_traced,
    };
    static const struct party_events events = {on_accepted, on_connected, on_received, on_closed};
    struct replica *replica = allocate_zeroed(1, sizeof *replica);
    replica->world = world;
    replica->id = id;
    replica_name(id, replica->address, sizeof replica->address);
    configure(replica, joins);
    memory_disk_init(&replica->disk, "kv-data", &world->random);
    replica->disk.garbles = true;
    replica->disk.capacity = world->config.disk_capacity;
    memory_disk_init(&replica->spool, "kv-data/spool", &world->random);
    memory_database_init(&replica->database, &replica->disk);
    replica->host =
        (struct host){&operations, &replica->disk.disk, &replica->spool.disk, &replica->database};
    for (size_t i = 0; i < WORKER_COUNT; i++) replica->workers[i].replica = replica;
    replica->disk_delay_us = world->config.disk_delay_us;

    uint64_t spread = world->config.rate_spread;
    replica->rate = RATE_ONE - spread + random_below(&world->random, 2 * spread + 1);
    world->fastest_rate = max_u64(world->fastest_rate, replica->rate);
    replica->global_us = world->timeline.now_us;
    replica->local_us = random_below(&world->random, 2 * world->timeout_us);
    replica->wall_offset_us = random_below(&world->random, world->config.wall_skew_us);
    world->network.parties[id] = (struct party){.events = &events, .owner = replica};
    return replica;
}

void replica_destroy(struct replica *replica)
{
    struct node *node = replica->node;
    replica->node = NULL;
    if (node != NULL) close_node(replica, node);
    memory_disk_free(&replica->disk);
    memory_disk_free(&replica->spool);
    free(replica);
}
