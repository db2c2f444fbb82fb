#include "tests/sim/world/lone_node.h"

#include "proto/support/log.h"

static struct lone_node *lone_of(struct host *host)
{
    return CONTAINER_OF(host, struct lone_node, host);
}

static uint64_t read_clock(struct host *host)
{
    return lone_of(host)->now_ms;
}

static uint64_t draw(struct host *host)
{
    return random_next(&lone_of(host)->random);
}

static void *dial_nobody(struct host *host, const struct address *address, struct link *link)
{
    (void)address, (void)link;
    return &lone_of(host)->nowhere;
}

static void send_bytes(struct host *host, void *handle, struct bytes bytes)
{
    (void)host;
    struct lone_channel *channel = handle;
    if (channel->is_stalled) channel->backlog += bytes.size;
    if (channel->keeps_output && bytes.size > 0) buffer_put(&channel->output, bytes);
}

static void pause_channel(struct host *host, void *channel, bool paused)
{
    (void)host;
    ((struct lone_channel *)channel)->is_paused = paused;
}

static size_t backlog(struct host *host, void *channel)
{
    (void)host;
    return ((struct lone_channel *)channel)->backlog;
}

static void close_channel(struct host *host, void *channel)
{
    (void)host;
    ((struct lone_channel *)channel)->link = NULL;
}

static void queue_job(struct host *host, enum worker worker, struct job *job)
{
    (void)worker;
    struct job **end = &lone_of(host)->jobs;
    while (*end != NULL) end = &(*end)->next;
    job->next = NULL;
    *end = job;
}

static void ignore_trace(struct host *host)
{
    (void)host;
}

void lone_node_try(struct lone_node *lone)
{
    lone->now_ms += node_tick_ms(lone->node);
    node_tick(lone->node);
    for (node_flush(lone->node); lone->jobs != NULL; node_flush(lone->node)) {
        struct job *job = lone->jobs;
        lone->jobs = job->next;
        job_run(job);
        node_job_done(lone->node, job);
    }
}

void lone_node_run(struct lone_node *lone)
{
    lone_node_try(lone);
    REQUIRE(node_failure(lone->node) == NULL);
}

void lone_node_init(struct lone_node *lone)
{
    static const struct host_operations operations = {
        .now_ms = read_clock,
        .wall_us = read_clock,
        .random = draw,
        .dial = dial_nobody,
        .send = send_bytes,
        .backlog = backlog,
        .pause = pause_channel,
        .close = close_channel,
        .submit = queue_job,
        .traced = ignore_trace,
    };
    log_configure(LOG_OFF, LOG_AS_TEXT);
    *lone = (struct lone_node){.now_ms = 1000};
    memory_disk_init(&lone->data_disk, "data", &lone->random);
    memory_disk_init(&lone->spool_disk, "spool", &lone->random);
    memory_database_init(&lone->database, &lone->data_disk);
    lone->host =
        (struct host){&operations, &lone->data_disk.disk, &lone->spool_disk.disk, &lone->database};
}

void lone_node_open_with(struct lone_node *lone, struct node_config config)
{
    lone_node_init(lone);
    config.segment_size = 4 * KIB;
    config.checkpoint_interval_ms = 30;
    struct error error;
    lone->node = node_open(&lone->host, &config, &error);
    REQUIRE(lone->node != NULL);
    lone_node_run(lone);
}

void lone_node_open(struct lone_node *lone)
{
    lone_node_open_with(lone, node_default_config());
}

void lone_node_close(struct lone_node *lone)
{
    if (lone->node != NULL) node_close(lone->node);
    memory_disk_free(&lone->spool_disk);
    memory_disk_free(&lone->data_disk);
}
