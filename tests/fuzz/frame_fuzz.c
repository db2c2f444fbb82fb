/* A real one-replica node reads whatever comes in on its port. Afterwards it must still be well. */
#include "proto/support/cursor.h"
#include "proto/support/log.h"
#include "proto/wire/frame.h"
#include "server/front/native/native.h"
#include "server/node/node.h"
#include "tests/sim/world/memory_database.h"

#define CLIENT_ID (CLIENT_ID_BIT | 1)

struct bench {
    struct host host;
    struct node *node;
    struct front *front;
    struct link *link; /* NULL once the node has closed it. */
    struct job *jobs;
    uint64_t now_ms;
    struct random random;
};

static struct bench *bench_of(struct host *host)
{
    return CONTAINER_OF(host, struct bench, host);
}

static uint64_t read_clock(struct host *host)
{
    return bench_of(host)->now_ms;
}

static uint64_t draw(struct host *host)
{
    return random_next(&bench_of(host)->random);
}

/* A member that the input has added never answers. */
static void *dial_nobody(struct host *host, const struct address *address, struct link *link)
{
    (void)address, (void)link;
    return &bench_of(host)->jobs;
}

static void discard(struct host *host, void *channel, struct bytes bytes)
{
    (void)host, (void)channel, (void)bytes;
}

static size_t no_backlog(struct host *host, void *channel)
{
    (void)host, (void)channel;
    return 0;
}

static void close_channel(struct host *host, void *channel)
{
    if (channel == host) bench_of(host)->link = NULL;
}

static void queue_job(struct host *host, enum worker worker, struct job *job)
{
    (void)worker;
    struct job **end = &bench_of(host)->jobs;
    while (*end != NULL) end = &(*end)->next;
    job->next = NULL;
    *end = job;
}

static void ignore_trace(struct host *host)
{
    (void)host;
}

static void run_until_idle(struct bench *bench)
{
    bench->now_ms += node_tick_ms(bench->node);
    node_tick(bench->node);
    for (node_flush(bench->node); bench->jobs != NULL; node_flush(bench->node)) {
        struct job *job = bench->jobs;
        bench->jobs = job->next;
        job_run(job);
        node_job_done(bench->node, job);
    }
    REQUIRE(node_failure(bench->node) == NULL);
}

static void feed(struct bench *bench, struct bytes bytes)
{
    if (bench->link != NULL) link_received(bench->link, bytes);
    run_until_idle(bench);
}

static void feed_frame(struct bench *bench, struct frame_builder *builder, const Frame *rest)
{
    feed(bench, frame_seal(builder, rest));
    frame_builder_free(builder);
}

/* Each piece is raw bytes, the body of a frame, or one request in a frame that is sound. */
static void feed_piece(struct bench *bench, uint8_t form, struct bytes piece)
{
    struct frame_builder builder = {0};
    Frame rest = FRAME__INIT;
    Tag tag = tag_make(CLIENT_ID, 1, &(struct vector_clock){0});
    tag.replicas = NULL;
    tag.counters = NULL;
    if (form % 3 == 0) {
        feed(bench, piece);
    } else if (form % 3 == 1) {
        buffer_put_u32(&builder.bytes, 0);
        buffer_put(&builder.bytes, piece);
        feed_frame(bench, &builder, &rest);
    } else {
        frame_add_packed(&builder, FRAME_REQUEST, piece);
        rest.tag = &tag;
        feed_frame(bench, &builder, &rest);
    }
}

static void converse(struct bench *bench, struct cursor input)
{
    run_until_idle(bench);
    bench->link = bench->front->accept(bench->front, &bench->host, "the fuzzer");
    if (cursor_u8(&input) != 0) {
        Hello hello = HELLO__INIT;
        hello.wire_version = WIRE_VERSION;
        hello.id = CLIENT_ID;
        Frame frame = FRAME__INIT;
        frame.hello = &hello;
        feed_frame(bench, &(struct frame_builder){0}, &frame);
        REQUIRE(bench->link != NULL);
    }
    while (input.left > 0 && bench->link != NULL) {
        uint8_t form = cursor_u8(&input);
        size_t size = cursor_u8(&input);
        feed_piece(bench, form, cursor_take(&input, min_u64(size, input.left)));
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const struct host_operations operations = {
        .now_ms = read_clock,
        .wall_us = read_clock,
        .random = draw,
        .dial = dial_nobody,
        .send = discard,
        .backlog = no_backlog,
        .close = close_channel,
        .submit = queue_job,
        .traced = ignore_trace,
    };
    log_configure(LOG_OFF, LOG_AS_TEXT);
    struct bench bench = {.now_ms = 1000};
    struct memory_disk data_disk;
    struct memory_disk spool_disk;
    struct memory_database database;
    memory_disk_init(&data_disk, "data", &bench.random);
    memory_disk_init(&spool_disk, "spool", &bench.random);
    memory_database_init(&database, &data_disk);
    bench.host = (struct host){&operations, &data_disk.disk, &spool_disk.disk, &database.database};

    struct node_config config = node_default_config();
    config.segment_size = 4 * KIB;
    config.checkpoint_interval_ms = 30;
    struct error error;
    bench.node = node_open(&bench.host, &config, &error);
    REQUIRE(bench.node != NULL);
    bench.front = native_front_open(bench.node);
    converse(&bench, cursor_over(bytes_of(data, size)));
    node_close(bench.node);
    bench.front->close(bench.front);
    memory_database_free(&database);
    memory_disk_free(&spool_disk);
    memory_disk_free(&data_disk);
    return 0;
}
