/* The replica is one of three in the simulator, with a real directory in place of its own. While
 * one of the others is down, no write is acknowledged until this one has synced it. What the stores
 * should hold is worked out here, from the requests alone. */
#include "tests/power/history.h"

#include "server/core/lease_row.h"
#include "server/daemon/directory.h"
#include "tests/sim/script/stage.h"

#include <inttypes.h>

enum { COORDINATOR = 1, SUBSTITUTE = 2, SUBJECT = 3 };

#define KEY_COUNT 6
#define LEASED_KEY 1 /* On `raft`. Each put gives it a new lease, which lasts a day. */
#define VALUE_SIZE_MOST (6 * KIB)
#define WRITES_BEFORE_SNAPSHOT 50
#define WRITES_AFTER_SNAPSHOT 12
#define PATIENCE_ELECTIONS 30

struct recording {
    struct history *history;
    struct random random;
    struct stage stage;
    struct data_directory directory;

    struct client client;
    uint64_t answered;
    uint64_t cells[STORE_COUNT][KEY_COUNT]; /* Their hashes, or 0. Key 0 of `raft` is a counter. */
    uint64_t counter;
    uint64_t revision, changes; /* Of `raft`: its revision, and the hash of its history. */
};

static uint64_t hash_cell(unsigned store, struct bytes key, struct bytes value)
{
    return bytes_hash(value, bytes_hash(key, store));
}

/* A delete has an empty value. */
static uint64_t hash_change(uint64_t revision, struct bytes key, struct bytes value)
{
    return mix_u64(hash_cell(TABLE_RAFT, key, value) + revision);
}

struct sum {
    struct revisions *revisions;
    unsigned store;
    uint64_t hash;
};

static bool add_cell(void *context, struct bytes key, const struct cell *cell)
{
    struct sum *sum = context;
    if (!cell->deleted) sum->hash += hash_cell(sum->store, key, cell->value);
    return true;
}

static bool add_change(void *context, struct bytes key, struct point after)
{
    struct sum *sum = context;
    struct cell cell;
    sum->revisions->read_change(sum->revisions, after, true, &cell);
    sum->hash += hash_change(cell.mod_revision, key, cell.deleted ? (struct bytes){0} : cell.value);
    return true;
}

static bool add_attached_key(void *context, struct bytes row, const struct cell *cell)
{
    (void)cell;
    struct sum *sum = context;
    if (is_row_of(row, ROW_MEMBER))
        sum->hash += bytes_hash(
            bytes_of(row.data + LEASE_KEY_PREFIX_SIZE, row.size - LEASE_KEY_PREFIX_SIZE), 0);
    return true;
}

uint64_t history_hash_keyspace(struct keyspace *keyspace)
{
    struct sum sum = {.revisions = keyspace->revisions};
    if (sum.revisions->current > 0)
        sum.revisions->scan_changes(sum.revisions, (struct point){1, 0}, add_change, &sum);
    keyspace->scan(keyspace, TABLE_LEASES, (struct bytes){0}, add_attached_key, &sum);
    for (; sum.store < STORE_COUNT; sum.store++)
        keyspace->scan(keyspace, sum.store, (struct bytes){0}, add_cell, &sum);
    return sum.hash;
}

static void on_reply(struct client *client, const struct caller *caller, Reply *reply)
{
    REQUIRE(outcome_is_result(reply->outcome));
    CONTAINER_OF(client, struct recording, client)->answered = caller->sequence;
}

static void ignore_input(struct link *link, struct bytes bytes)
{
    (void)link, (void)bytes;
}

static void ignore_link(struct link *link)
{
    (void)link;
}

static void on_closed(struct link *link, const char *reason)
{
    (void)reason;
    client_close(link->context);
}

/* The simulator's own clients write only short values. */
static void connect_client(struct recording *recording)
{
    static const struct link_protocol protocol = {
        .received = ignore_input, .resume = ignore_link, .seal = ignore_link, .closed = on_closed};
    static const struct client_events events = {.reply = on_reply};
    struct node *node = stage_replica(&recording->stage, COORDINATOR)->node;
    struct link *link =
        link_accept(node_transport(node), recording, "a test", &protocol, &recording->client);
    struct error why;
    REQUIRE(admission_admit_client(link, ACCESS_WRITE, &why));
    client_open(&recording->client, node_clients(node), link, CLIENT_ID_BIT | 1, &events);
}

static bool is_answered(struct world *world, void *context)
{
    (void)world;
    const struct recording *recording = context;
    return recording->answered == recording->history->journal.mark.begun;
}

static void submit(struct recording *recording, Request *request)
{
    struct history *history = recording->history;
    request->sequence = ++history->journal.mark.begun;
    REQUIRE(request->sequence <= HISTORY_OPERATIONS_MAX);
    history->hashes[request->sequence] = recording->changes;
    for (size_t store = 0; store < STORE_COUNT; store++) {
        for (size_t key = 0; key < KEY_COUNT; key++)
            history->hashes[request->sequence] += recording->cells[store][key];
    }
    struct world *world = recording->stage.world;
    client_note_request(&recording->client, request);
    client_record_receive(&recording->client, 0, NULL);
    client_submit(&recording->client, request);
    client_end_batch(&recording->client);
    replica_flush(world->replicas[COORDINATOR]);
    REQUIRE(world_run_until(world, is_answered, recording, PATIENCE_ELECTIONS * world->timeout_us));
}

static void write_once(struct recording *recording, Store store)
{
    struct random *random = &recording->random;
    uint8_t number = (uint8_t)random_below(random, KEY_COUNT);
    struct bytes key = bytes_of((uint8_t[]){'k', '0' + number}, 2);
    struct buffer value = {0};
    Request request = REQUEST__INIT;
    request.store = store;
    request.key = field_of_bytes(key);
    if (store == STORE__RAFT && number == 0) { /* It shows an entry that is applied twice. */
        request.action = ACTION__INCR;
        request.delta = 1;
        buffer_printf(&value, "%" PRIu64, ++recording->counter);
    } else if (one_in(random, 5)) {
        request.action = ACTION__DEL;
    } else {
        request.action = ACTION__PUT;
        for (uint64_t size = random_below(random, VALUE_SIZE_MOST); value.size <= size;)
            buffer_put_u64(&value, random_next(random));
        request.value = field_of_bytes(buffer_bytes(&value));
    }
    uint64_t *cell = &recording->cells[store][number];
    bool deletes = request.action == ACTION__DEL;
    if (store == STORE__RAFT && !(deletes && *cell == 0))
        recording->changes += hash_change(++recording->revision, key, buffer_bytes(&value));
    *cell = deletes ? 0 : hash_cell(store, key, buffer_bytes(&value));

    Step put = STEP__INIT;
    Step *steps[] = {&put};
    if (store == STORE__RAFT && number == LEASED_KEY && !deletes) {
        put.kind = STEP_KIND__PUT_STEP;
        put.key = request.key;
        put.value = request.value;
        put.ttl_ms = (uint64_t)24 * 3600 * 1000;
        request = (Request)REQUEST__INIT;
        request.action = ACTION__TXN;
        request.steps = steps;
        request.n_steps = COUNT_OF(steps);
        *cell += bytes_hash(key, 0);
    }
    submit(recording, &request);
    buffer_free(&value);
}

static void write_through_subject(struct recording *recording, int count)
{
    REQUIRE(stage_replica(&recording->stage, SUBSTITUTE)->node == NULL);
    struct progress_mark *mark = &recording->history->journal.mark;
    for (int i = 0; i < count; i++) {
        write_once(recording, one_in(&recording->random, 3) ? STORE__ABD : STORE__RAFT);
        mark->acknowledged = mark->begun;
    }
}

static void start_subject(struct recording *recording, const char *path)
{
    struct replica *subject = stage_replica(&recording->stage, SUBJECT);
    struct error error;
    REQUIRE(data_directory_open(&recording->directory, path, false, &error));
    subject->host.data_disk = recording->directory.disk;
    subject->host.database = recording->directory.database;
    subject->host.spool_disk = NULL;
    replica_start(subject);
    stage_settle(&recording->stage);
}

static void kill_replica(struct recording *recording, uint32_t id)
{
    replica_crash(stage_replica(&recording->stage, id), ENDING_KILL);
    if (id == SUBJECT && recording->directory.disk != NULL)
        data_directory_close(&recording->directory);
}

static void leave_subject_behind(struct recording *recording)
{
    struct stage *stage = &recording->stage;
    replica_start(stage_replica(stage, SUBSTITUTE));
    stage_settle(stage);
    uint64_t last = stage_replica(stage, SUBJECT)->raft->log.last;
    kill_replica(recording, SUBJECT);
    stage_settle(stage);
    while (stage_replica(stage, COORDINATOR)->raft->log.base <= last)
        write_once(recording, STORE__RAFT);
    kill_replica(recording, SUBSTITUTE);
}

void history_shrink_limits(struct node_config *config)
{
    config->segment_size = 48 * KIB;
    config->log_size_kept = 96 * KIB;
    config->checkpoint_size = 48 * KIB;
    config->core.message_size_max = KIB;
}

void history_record(struct history *history, const char *directory, uint64_t seed)
{
    struct world_config config = world_default_config(PRESET_DATA_CENTRE, 3, seed);
    config.skips_invariants = true; /* They look at the simulator's disks. */
    history_shrink_limits(&config.node);
    struct world *world = world_create(&config);
    struct recording recording = {.history = history,
                                  .random = {seed},
                                  .revision = 1,
                                  .stage = {.world = world, .network = &world->network}};
    struct replica *subject = world->replicas[SUBJECT];
    *history = (struct history){.config = subject->config};
    history->config.address = node_default_config().address;

    kill_replica(&recording, SUBJECT); /* No time has passed, so nobody has met it. */
    journal_start(&history->journal, directory);
    start_subject(&recording, directory);
    kill_replica(&recording, SUBSTITUTE);
    stage_settle(&recording.stage);
    connect_client(&recording);
    write_through_subject(&recording, WRITES_BEFORE_SNAPSHOT);
    REQUIRE(subject->core->stats[STAT_CHECKPOINT] > 1);
    REQUIRE(subject->core->stats[STAT_LOG_COMPACTION] > 1);

    leave_subject_behind(&recording);
    start_subject(&recording, directory);
    write_through_subject(&recording, WRITES_AFTER_SNAPSHOT);
    REQUIRE(subject->core->stats[STAT_SNAPSHOT_INSTALLED] > 0);

    replica_terminate(subject);
    stage_wait(&recording.stage, RETIREMENT_TIMEOUT_ELECTIONS + 1);
    REQUIRE(subject->node == NULL && subject->exit_message.message[0] == '\0');
    data_directory_close(&recording.directory);
    journal_stop();
    world_destroy(world);
}
