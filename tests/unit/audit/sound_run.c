#include "tests/unit/audit/sound_run.h"

#define CLIENT_COUNT 5
#define KEY_COUNT 3
#define LEADER 1

struct cell {
    uint64_t position; /* Of the last write, a delete too. */
    bool is_present;
    struct digest value;
};

struct caller {
    struct scene_client client;
    uint32_t replica;
    enum { IDLE, ASKED, HALF_DONE, DONE } stage;
    size_t key;
    struct trace_request request;
    struct trace_reply reply;
    struct cell cell; /* ABD: what the second round stores. */
    bool is_applied;
};

struct run {
    struct scene *scene;
    struct random *random;
    struct caller callers[CLIENT_COUNT];
    struct cell keyspace[KEY_COUNT], registers[4][KEY_COUNT];
    uint64_t log_length, tag_counter;
};

static uint32_t any_replica(struct run *run)
{
    return 1 + (uint32_t)random_below(run->random, 3);
}

static uint32_t any_but(struct run *run, uint32_t replica)
{
    return 1 + (replica + (uint32_t)random_below(run->random, 2)) % 3;
}

static struct trace_reply reply_to_get(struct cell cell, uint64_t position)
{
    if (!cell.is_present)
        return (struct trace_reply){.outcome = OUTCOME__NOT_FOUND, .position = position};
    return (struct trace_reply){
        .version = cell.position, .position = position, .has_value = true, .value = cell.value};
}

static struct trace_reply reply_to_write(struct cell cell)
{
    return (struct trace_reply){.version = cell.is_present ? cell.position : 0,
                                .position = cell.position};
}

static void ask(struct run *run, struct caller *caller)
{
    static const Action actions[] = {ACTION__GET, ACTION__GET, ACTION__PUT, ACTION__PUT,
                                     ACTION__DEL};
    caller->key = random_below(run->random, KEY_COUNT);
    caller->request = (struct trace_request){
        .store = random_below(run->random, 2) ? STORE__RAFT : STORE__ABD,
        .action = actions[random_below(run->random, COUNT_OF(actions))],
        .key = bytes_of(&"abc"[caller->key], 1),
    };
    if (caller->request.action == ACTION__PUT)
        caller->request.value.high = random_next(run->random);
    caller->is_applied = false;
    if (caller->client.sequence == 0)
        caller->client.has_no_clock = random_below(run->random, 5) == 0;
    bool may_move = !caller->client.has_no_clock && random_below(run->random, 4) == 0;
    if (caller->client.sequence == 0 || may_move) caller->replica = any_replica(run);
    scene_request(run->scene, &caller->client, caller->replica, &caller->request, 1);
}

static void execute_on_raft(struct run *run, struct caller *caller)
{
    scene_exchange(run->scene, LEADER, any_but(run, LEADER), TOPIC_REPLICATION);
    struct cell *cell = &run->keyspace[caller->key];
    if (caller->request.action == ACTION__GET) {
        caller->reply = reply_to_get(*cell, run->log_length);
    } else if (!caller->is_applied) {
        bool is_put = caller->request.action == ACTION__PUT, changes = is_put || cell->is_present;
        run->log_length += 1 + random_below(run->random, 2);
        *cell = (struct cell){run->log_length, is_put, caller->request.value};
        caller->reply = changes ? reply_to_write(*cell) : reply_to_get(*cell, run->log_length);
        caller->is_applied = true;
        scene_sync(run->scene, LEADER);
        scene_effect(run->scene, LEADER, &caller->client, &caller->request, &caller->reply);
    }
    scene_tell(run->scene, LEADER, caller->replica, TOPIC_FORWARD);
}

static void query_registers(struct run *run, struct caller *caller)
{
    uint32_t other = any_but(run, caller->replica);
    scene_exchange(run->scene, caller->replica, other, TOPIC_REGISTER_QUERY);
    struct cell own = run->registers[caller->replica][caller->key],
                theirs = run->registers[other][caller->key];
    caller->cell = own.position > theirs.position ? own : theirs;
    caller->reply = reply_to_get(caller->cell, caller->cell.position);
    if (caller->request.action == ACTION__GET) return;
    caller->cell = (struct cell){++run->tag_counter * 1000 + caller->replica,
                                 caller->request.action == ACTION__PUT, caller->request.value};
    caller->reply = reply_to_write(caller->cell);
    scene_effect(run->scene, caller->replica, &caller->client, &caller->request, &caller->reply);
}

static void store_at(struct run *run, const struct caller *caller, uint32_t replica)
{
    scene_tell(run->scene, caller->replica, replica, TOPIC_REGISTER_STORE);
    struct cell *cell = &run->registers[replica][caller->key];
    if (caller->cell.position > cell->position) *cell = caller->cell;
    scene_sync(run->scene, replica);
    scene_tell(run->scene, replica, caller->replica, TOPIC_REGISTER_STORE);
}

static void advance(struct run *run, struct caller *caller)
{
    bool is_raft = caller->request.store == STORE__RAFT;
    if (caller->stage == IDLE) {
        ask(run, caller);
    } else if (caller->stage == ASKED) {
        if (is_raft) scene_tell(run->scene, caller->replica, LEADER, TOPIC_FORWARD);
        if (!is_raft) query_registers(run, caller);
    } else if (caller->stage == HALF_DONE) {
        if (is_raft) execute_on_raft(run, caller);
        if (!is_raft) store_at(run, caller, caller->replica);
        if (!is_raft) store_at(run, caller, any_but(run, caller->replica));
    } else {
        caller->reply.sequence = caller->request.sequence;
        scene_reply(run->scene, caller->replica, &caller->client, &caller->reply, &caller->reply,
                    1);
    }
    caller->stage = (caller->stage + 1) % (DONE + 1);
}

/* The client loses its connection. It retries where that is safe, and else gives up. */
static void disconnect(struct run *run, struct caller *caller)
{
    bool is_raft = caller->request.store == STORE__RAFT,
         is_get = caller->request.action == ACTION__GET;
    if (caller->stage == HALF_DONE && !is_raft && !is_get) store_at(run, caller, any_replica(run));
    if (caller->stage == IDLE || caller->client.has_no_clock || !(is_raft || is_get)) {
        scene_hang_up(run->scene, &caller->client, caller->replica);
        caller->stage = IDLE;
        return;
    }
    caller->reply.sequence = caller->request.sequence;
    if (caller->stage == DONE)
        scene_reply(run->scene, caller->replica, &caller->client, &caller->reply, NULL, 1);
    caller->request.attempt++;
    caller->replica = any_replica(run);
    scene_request(run->scene, &caller->client, caller->replica, &caller->request, 1);
    caller->stage = ASKED;
}

/* Safe while nothing is under way on the key, once every replica has heard from every other. */
static void purge(struct run *run, size_t key)
{
    for (size_t i = 0; i < CLIENT_COUNT; i++) {
        if (run->callers[i].stage != IDLE && run->callers[i].key == key) return;
    }
    struct cell newest = {0};
    for (uint32_t id = 1; id <= 3; id++) {
        if (run->registers[id][key].position > newest.position) newest = run->registers[id][key];
    }
    if (newest.is_present) return;
    for (uint32_t id = 1; id <= 3; id++) scene_tell(run->scene, id, LEADER, TOPIC_CATCH_UP);
    for (uint32_t id = 1; id <= 3; id++) {
        scene_tell(run->scene, LEADER, id, TOPIC_CATCH_UP);
        run->registers[id][key] = (struct cell){0};
        scene_sync(run->scene, id);
    }
}

static void restart(struct run *run, uint32_t replica)
{
    for (size_t i = 0; i < CLIENT_COUNT; i++) {
        if (run->callers[i].stage != IDLE && run->callers[i].replica == replica) return;
    }
    if (replica != LEADER && run->scene->stream_count < SCENE_STREAMS_MAX)
        scene_restart(run->scene, replica);
}

void sound_run_record(struct scene *scene, struct random *random, size_t step_count)
{
    scene_init(scene, 3);
    struct run run = {.scene = scene, .random = random};
    for (size_t i = 0; i < CLIENT_COUNT; i++) run.callers[i].replica = LEADER;
    for (size_t step = 0; step < step_count; step++) {
        struct caller *caller = &run.callers[random_below(random, CLIENT_COUNT)];
        uint64_t choice = random_below(random, 100);
        if (choice < 75) advance(&run, caller);
        if (choice >= 75 && choice < 80) disconnect(&run, caller);
        if (choice >= 80 && choice < 90) purge(&run, random_below(random, KEY_COUNT));
        if (choice >= 90 && choice < 97) scene_tell(scene, any_replica(&run), any_replica(&run), 0);
        if (choice >= 97) restart(&run, any_replica(&run));
        scene_flush(scene);
    }
    for (size_t i = 0; i < CLIENT_COUNT; i++)
        scene_hang_up(scene, &run.callers[i].client, run.callers[i].replica);
    scene_flush(scene);
}
