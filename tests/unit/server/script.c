#include "tests/unit/server/script.h"

#include "tests/unit/server/script_keyspace.h"

#include <stdio.h>
#include <stdlib.h>

#define SAVES_MAX 1024
#define ANSWERS_MAX 512
#define STABILIZE_ROUNDS_MAX 1000

struct save {
    uint64_t batch;
    uint64_t index; /* 0 for a register. */
    struct log_entry entry;
    Store store;
    struct bytes key;
    struct cell cell;
};

struct replica {
    bool syncs_held, batch_wanted;
    unsigned group;
    uint32_t incarnation;
    struct membership first_members;
    struct core core;
    struct raft raft;
    struct raft_store store;
    struct registers registers;
    struct plain_keyspace keyspace;
    struct save saves[SAVES_MAX];
    size_t save_count;
    struct hard_state synced_hard_state;
};

struct envelope {
    struct list link;
    uint32_t from, to;
    uint64_t after_batch;
    const RaftMessage *raft;
    const RegisterMessage *registers;
};

struct core_settings script_settings;
static struct replica replicas[SCRIPT_REPLICAS_MAX + 1];
static struct answer answers[ANSWERS_MAX];
static size_t replica_count, answer_count;
static uint64_t last_sequence, now_ms;
static struct list in_flight;
static struct arena arena;
static message_filter *filter;

#define FOR_EACH_REPLICA(each)                                                                     \
    for (struct replica * (each) = replicas + 1; (each) <= replicas + replica_count; (each)++)

static struct envelope *post(struct replica *from, uint32_t to, uint64_t after_batch)
{
    struct envelope *envelope = arena_allocate(&arena, sizeof *envelope);
    *envelope = (struct envelope){.from = from->core.self, .to = to, .after_batch = after_batch};
    if (from->core.linked[to]) list_append(&in_flight, &envelope->link);
    return envelope;
}

static void *copy_message(const ProtobufCMessage *message)
{
    struct buffer packed = {0};
    message_pack(&packed, message);
    void *copy = message_unpack(message->descriptor, buffer_bytes(&packed), &arena);
    buffer_free(&packed);
    return copy;
}

static void send_raft(void *driver, uint32_t to, const RaftMessage *message, uint64_t after_batch)
{
    post(driver, to, after_batch)->raft = copy_message(&message->base);
}

static void send_register(void *driver, uint32_t to, const RegisterMessage *message,
                          uint64_t after_batch)
{
    post(driver, to, after_batch)->registers = copy_message(&message->base);
}

static void take_reply(void *driver, const struct caller *caller, Reply *reply)
{
    (void)driver;
    if (caller->origin == ORIGIN_UPKEEP) return;
    struct answer *answer = &answers[caller->origin];
    cr_assert(!answer->has_come, "a request was answered twice");
    const Reply *copy = copy_message(&reply->base);
    if (reply->more && reply->n_items == 0 && reply->n_leases == 0) {
        struct streamed **end = &answer->stream;
        while (*end != NULL) end = &(*end)->next;
        *(*end = arena_allocate(&arena, sizeof **end)) = (struct streamed){copy, NULL};
        return;
    }
    *answer = (struct answer){true, reply->outcome, reply->version, reply->position, reply->number,
                              "",   copy,           answer->stream};
    REQUIRE(reply->value.len < sizeof answer->value);
    bytes_copy_to(answer->value, bytes_of_field(reply->value));
}

static bool clients_are_blocked;

void block_clients(bool is_blocked)
{
    clients_are_blocked = is_blocked;
}

static bool is_backlogged(void *driver, uint64_t origin)
{
    (void)driver, (void)origin;
    return clients_are_blocked;
}

static void ignore_effect(void *driver, const struct caller *caller, Store store,
                          const Reply *result)
{
    (void)driver, (void)caller, (void)store, (void)result;
}

static void ignore_invocation(void *driver, const Request *request)
{
    (void)driver, (void)request;
}

static uint64_t save_hard_state(void *driver)
{
    struct replica *replica = driver;
    replica->batch_wanted = true;
    return replica->core.synced_batch + 1;
}

static uint64_t add_save(struct replica *replica, struct save save)
{
    REQUIRE(replica->save_count < SAVES_MAX);
    save.batch = save_hard_state(replica);
    save.entry.data = arena_copy(&arena, save.entry.data);
    save.key = arena_copy(&arena, save.key);
    save.cell.value = arena_copy(&arena, save.cell.value);
    replica->saves[replica->save_count++] = save;
    return save.batch;
}

static uint64_t save_entry(void *driver, uint64_t index, const struct log_entry *entry)
{
    return add_save(driver, (struct save){.index = index, .entry = *entry});
}

static uint64_t save_register(void *driver, Store store, struct bytes key, const struct cell *cell)
{
    return add_save(driver, (struct save){.store = store, .key = key, .cell = *cell});
}

static void boot(struct replica *replica)
{
    /* These logs all stay in memory, so nothing is ever loaded. */
    static const struct core_port port = {
        .send_raft = send_raft,
        .send_register = send_register,
        .reply = take_reply,
        .is_backlogged = is_backlogged,
        .took_effect = ignore_effect,
        .invoked = ignore_invocation,
        .save_hard_state = save_hard_state,
        .save_entry = save_entry,
        .save_register = save_register,
    };
    plain_keyspace_init(&replica->keyspace);
    struct keyspace *keyspace = &replica->keyspace.keyspace;
    replica_count = max_u64(replica_count, (size_t)(replica - replicas));
    replica->batch_wanted = false;
    replica->core = (struct core){
        .self = (uint32_t)(replica - replicas),
        .settings = script_settings,
        .port = &port,
        .driver = replica,
        .keyspace = keyspace,
        .now_ms = now_ms,
        .wall_us = now_ms * 1000,
        .synced_batch = replica->core.synced_batch,
        .random = {(uint64_t)(replica - replicas)},
        .last_id = (uint64_t)++replica->incarnation << 32,
        .hard_state = replica->synced_hard_state,
    };
    while (replica->save_count > 0 &&
           replica->saves[replica->save_count - 1].batch > replica->core.synced_batch)
        replica->save_count--;
    struct raft_log log = {0};
    for (const struct save *save = replica->saves; save < replica->saves + replica->save_count;
         save++) {
        if (save->index == 0) {
            keyspace->put(keyspace, save->store, save->key, &save->cell);
        } else {
            raft_log_truncate(&log, save->index - 1);
            raft_log_append(&log, &save->entry);
        }
    }
    raft_init(&replica->raft, &replica->core, &log, 0, &replica->first_members);
    raft_store_init(&replica->store, &replica->core, &replica->raft);
    while (raft_store_apply_next(&replica->store)) continue;
    raft_start(&replica->raft);
    registers_init(&replica->registers, &replica->core, &replica->raft);
}

static void shut_down(struct replica *replica)
{
    registers_free(&replica->registers);
    raft_store_free(&replica->store);
    raft_free(&replica->raft);
    plain_keyspace_free(&replica->keyspace);
}

void script_set_up(void)
{
    memset(replicas, 0, (replica_count + 1) * sizeof replicas[0]); /* A test may start again. */
    memset(answers, 0, sizeof answers);
    replica_count = answer_count = 0;
    filter = NULL;
    script_settings = core_default_settings();
    script_settings.deferred_size_max = 0; /* Then `stabilize` brings every entry everywhere. */
    now_ms = 1000000;
    list_init(&in_flight);
}

void script_tear_down(void)
{
    FOR_EACH_REPLICA (replica) shut_down(replica);
    arena_free(&arena);
}

static void update_links(void)
{
    FOR_EACH_REPLICA (replica) {
        FOR_EACH_REPLICA (other) {
            uint32_t id = other->core.self;
            bool is_linked = other != replica && other->group == replica->group;
            if (replica->core.linked[id] == is_linked) continue;
            replica->core.linked[id] = is_linked;
            raft_link_changed(&replica->raft, id);
            raft_store_link_changed(&replica->store, id);
            registers_link_changed(&replica->registers, id);
        }
    }
    LIST_FOR_EACH (link, &in_flight) {
        const struct envelope *envelope = CONTAINER_OF(link, struct envelope, link);
        if (!replicas[envelope->from].core.linked[envelope->to]) list_remove(link);
    }
}

void start_cluster(uint32_t count)
{
    struct membership members = {.epoch = 1, .settled = true, .writer = 1};
    for (uint32_t id = 1; id <= count; id++) membership_add(&members, id, "founder")->store_id = id;
    for (uint32_t id = 1; id <= count; id++) {
        replicas[id].first_members = members;
        boot(&replicas[id]);
    }
    update_links();
}

void start_joiner(uint32_t id, uint32_t via)
{
    replicas[id].first_members = replicas[via].raft.applied_members;
    replicas[id].group = replicas[via].group;
    boot(&replicas[id]);
    update_links();
}

struct raft *raft_of(uint32_t id)
{
    return &replicas[id].raft;
}

struct raft_store *raft_store_of(uint32_t id)
{
    return &replicas[id].store;
}

struct core *core_of(uint32_t id)
{
    return &replicas[id].core;
}

struct registers *registers_of(uint32_t id)
{
    return &replicas[id].registers;
}

bool leads(uint32_t id)
{
    return raft_of(id)->role == RAFT_LEADER;
}

uint64_t term_of(uint32_t id)
{
    return core_of(id)->hard_state.term;
}

const char *log_of(uint32_t id)
{
    static char text[256];
    const struct raft_log *log = &raft_of(id)->log;
    text[0] = '\0';
    for (uint64_t index = 1; index <= log->last; index++)
        snprintf(text + strlen(text), sizeof text - strlen(text), index > 1 ? " %d" : "%d",
                 (int)raft_log_term(log, index));
    return text;
}

bool has_cell(uint32_t id, Store store, const char *key)
{
    struct keyspace *keyspace = core_of(id)->keyspace;
    struct cell cell;
    return keyspace->get(keyspace, store, bytes_of_string(key), &cell);
}

static bool take_turn(struct replica *replica)
{
    bool syncs = replica->batch_wanted && !replica->syncs_held;
    if (syncs) {
        replica->batch_wanted = false;
        replica->synced_hard_state = replica->core.hard_state;
        replica->core.synced_batch++;
        raft_synced(&replica->raft);
        registers_synced(&replica->registers);
    }
    while (raft_store_apply_next(&replica->store)) continue;
    registers_follow_members(&replica->registers);
    raft_store_flush(&replica->store);
    registers_flush(&replica->registers);
    return syncs || replica->store.has_work || registers_have_work(&replica->registers) ||
           (replica->batch_wanted && !replica->syncs_held);
}

void deliver(uint32_t from, uint32_t to, const RaftMessage *raft, const RegisterMessage *registers)
{
    if (raft != NULL) raft_receive(&replicas[to].raft, from, raft);
    if (registers != NULL) registers_receive(&replicas[to].registers, from, registers);
}

void finish_snapshot(uint32_t id, uint64_t index, uint64_t term, const struct membership *members)
{
    raft_restore(raft_of(id), index, term, members);
    raft_store_reload(&replicas[id].store);
}

static bool deliver_one(void)
{
    LIST_FOR_EACH (link, &in_flight) {
        const struct envelope *envelope = CONTAINER_OF(link, struct envelope, link);
        if (envelope->after_batch > replicas[envelope->from].core.synced_batch) continue;
        list_remove(link);
        if (filter == NULL ||
            !filter(envelope->from, envelope->to, envelope->raft, envelope->registers))
            deliver(envelope->from, envelope->to, envelope->raft, envelope->registers);
        return true;
    }
    return false;
}

void stabilize(void)
{
    for (size_t round = 0; round < STABILIZE_ROUNDS_MAX; round++) {
        bool moved = false;
        FOR_EACH_REPLICA (replica) moved |= take_turn(replica);
        if (!deliver_one() && !moved) return;
    }
    cr_assert_fail("the cluster never falls quiet");
}

void pass_time(uint64_t duration_ms)
{
    now_ms += duration_ms;
    FOR_EACH_REPLICA (replica) {
        replica->core.now_ms = now_ms;
        replica->core.wall_us = now_ms * 1000;
    }
}

void wait_ms(uint64_t duration_ms)
{
    for (uint64_t waited = 0; waited < duration_ms; waited += SCRIPT_TICK_MS) {
        pass_time(SCRIPT_TICK_MS);
        FOR_EACH_REPLICA (replica) {
            raft_tick(&replica->raft);
            raft_store_tick(&replica->store);
            registers_tick(&replica->registers);
        }
        stabilize();
    }
}

void time_out(uint32_t id)
{
    pass_time(2 * script_settings.election_timeout_ms);
    raft_tick(raft_of(id));
    stabilize();
}

void elect(uint32_t id)
{
    for (int tries = 0; tries < 3 && (tries == 0 || !leads(id)); tries++) time_out(id);
    cr_assert(leads(id), "replica %u was not elected", id);
}

void partition(const char *groups)
{
    FOR_EACH_REPLICA (replica) replica->group = 100 + replica->core.self;
    for (unsigned group = 1; *groups != '\0'; groups++) {
        if (*groups == '|') group++;
        if (*groups >= '1' && *groups <= '9') replicas[*groups - '0'].group = group;
    }
    update_links();
}

void heal(void)
{
    FOR_EACH_REPLICA (replica) replica->group = 0;
    update_links();
    stabilize();
}

void drop_messages(message_filter *new_filter)
{
    filter = new_filter;
}

static RegisterKind dropped_kind;

static bool is_of_dropped_kind(uint32_t from, uint32_t to, const RaftMessage *raft,
                               const RegisterMessage *registers)
{
    (void)from, (void)to, (void)raft;
    return registers != NULL && registers->kind == dropped_kind;
}

void drop_register_messages(RegisterKind kind)
{
    dropped_kind = kind;
    filter = is_of_dropped_kind;
}

void hold_syncs(uint32_t id, bool held)
{
    replicas[id].syncs_held = held;
    stabilize();
}

void restart(uint32_t id)
{
    struct replica *replica = &replicas[id];
    unsigned group = replica->group;
    replica->group = UINT32_MAX;
    update_links();
    shut_down(replica);
    boot(replica);
    replica->group = group;
    replica->syncs_held = false;
    update_links();
}

Request request_for(Store store, Action action, const char *key)
{
    Request request = REQUEST__INIT;
    request.client = CLIENT_ID_BIT;
    request.sequence = ++last_sequence;
    request.store = store;
    request.action = action;
    request.key = field_of_bytes(bytes_of_string(key));
    return request;
}

const struct answer *submit_without_waiting(uint32_t id, Request request)
{
    REQUIRE(answer_count < ANSWERS_MAX);
    struct caller caller = {
        .origin = answer_count++, .client = request.client, .sequence = request.sequence};
    if (request.store == STORE__RAFT) {
        raft_store_submit(&replicas[id].store, &caller, &request);
    } else {
        registers_submit(&replicas[id].registers, &caller, &request);
    }
    return &answers[caller.origin];
}

const struct answer *submit(uint32_t id, Request request)
{
    const struct answer *answer = submit_without_waiting(id, request);
    stabilize();
    return answer;
}

const struct answer *put(uint32_t id, Store store, const char *key, const char *value)
{
    Request request = request_for(store, ACTION__PUT, key);
    request.value = field_of_bytes(bytes_of_string(value));
    return submit(id, request);
}

const struct answer *get(uint32_t id, Store store, const char *key)
{
    return submit(id, request_for(store, ACTION__GET, key));
}

const char *result_of(const struct answer *answer)
{
    if (!answer->has_come) return "pending";
    return answer->value[0] != '\0' ? answer->value : outcome_name(answer->outcome);
}
