/* No message from a peer may stop a replica. A peer that lies can make the cluster lose data, so
 * the random test demands only that no assertion fails and that every request is still answered. */
#include "tests/unit/proto/fixtures.h"
#include "tests/unit/server/script.h"

#define RUNS 200
#define STEPS 60
#define REPLICAS 4
#define ENTRIES_MAX 3

SCRIPTED(bad_messages);

static struct random dice;
static struct arena arena;
static uint8_t filler[8 * MIB];

static uint64_t below(uint64_t bound)
{
    return random_below(&dice, bound);
}

/* Mostly close to the truth, since only those get past the first checks. */
static uint64_t near(uint64_t number)
{
    if (below(16) > 0) return number + below(5) - 2;
    const uint64_t edges[] = {0, UINT64_MAX, INT64_MAX, (uint64_t)1 << 62, fixture_number(&dice)};
    return edges[below(COUNT_OF(edges))];
}

static ProtobufCBinaryData some_key(void)
{
    const struct bytes keys[] = {bytes_of_string("x"),
                                 bytes_of_string("y"),
                                 {0},
                                 {filler, KEY_SIZE_MAX},
                                 {filler, KEY_SIZE_MAX + 1}};
    return field_of_bytes(keys[below(2) ? 0 : below(COUNT_OF(keys))]);
}

static ProtobufCBinaryData packed(const ProtobufCMessage *message)
{
    uint8_t *bytes = arena_allocate(&arena, protobuf_c_message_get_packed_size(message) + 1);
    return (ProtobufCBinaryData){protobuf_c_message_pack(message, bytes), bytes};
}

static Configuration *some_configuration(uint32_t to, uint64_t index)
{
    Configuration *message = membership_to_message(&raft_of(to)->members, &arena);
    message->index = below(8) ? index : near(index);
    message->epoch = near(message->epoch);
    message->settled = below(2);
    if (below(4) == 0) message->n_members = below(message->n_members + 1);
    if (below(4) == 0) message->writer = (uint32_t)near(1);
    if (below(4) == 0) message->writer_generation = (uint32_t)near(1);
    if (below(4) == 0) message->sealed[below(STORE_COUNT)] = near(3);
    if (below(4) == 0) message->purged[below(STORE_COUNT)] = near(3);
    for (size_t i = 0; i < message->n_members; i++) {
        if (below(8) == 0) message->members[i]->learner = below(2);
        if (below(16) == 0) message->members[i]->id = (uint32_t)near(REPLICAS);
    }
    return message;
}

static Request some_request(void)
{
    Request request = request_for((Store)below(STORE_COUNT), (Action)below(below(4) ? 3 : 9), "");
    request.key = some_key();
    request.value = field_of_bytes(bytes_of_string("1"));
    request.consistency = (Consistency)(below(4) ? 0 : below(5));
    request.client += below(3);
    request.session_floor = near(5);
    if (below(4) == 0) request.min_version = near(1001);
    if (below(8) == 0) request.quorum = (uint32_t)near(2);
    if (below(8) == 0) request.follows = near(request.sequence);
    return request;
}

static void add_entries(RaftMessage *message, uint32_t to)
{
    message->n_entries = below(ENTRIES_MAX + 1);
    message->entries = arena_allocate(&arena, ENTRIES_MAX * sizeof(Entry *));
    for (size_t i = 0; i < message->n_entries; i++) {
        Entry *entry = message->entries[i] = arena_allocate(&arena, sizeof *entry);
        entry__init(entry);
        entry->term = below(3) ? message->term : near(message->term);
        entry->kind = (EntryKind)below(5);
        Request request = some_request();
        request.sequence = near(request.sequence);
        request.settled = below(4) ? 0 : near(request.sequence);
        entry->data = entry->kind == ENTRY_KIND__MEMBERSHIP
                          ? packed(&some_configuration(to, message->index + 1 + i)->base)
                          : packed(&request.base);
        if (below(8) == 0) entry->data.len = below(entry->data.len + 1);
    }
}

static void mutate_raft(RaftMessage *message, uint32_t to)
{
    uint64_t *numbers[] = {&message->term,   &message->index, &message->log_term,
                           &message->commit, &message->round, &message->hint};
    uint64_t *number = numbers[below(COUNT_OF(numbers))];
    *number = near(*number);
    if (below(4) == 0) message->kind = (RaftKind)below(13);
    if (below(4) == 0) message->ok = !message->ok;
    if (below(4) == 0) message->handed_over = true;
    if (below(2) == 0) add_entries(message, to);
}

static void mutate_register(RegisterMessage *message)
{
    uint64_t *numbers[] = {&message->id, &message->epoch, &message->version, &message->timeout_ms};
    uint64_t *number = numbers[below(COUNT_OF(numbers))];
    *number = near(*number);
    if (below(4) == 0) message->kind = (RegisterKind)below(12);
    if (below(4) == 0) message->store = (Store)near(2);
    if (below(4) == 0) message->outcome = (Outcome)near(below(11));
    if (below(4) == 0) message->key = some_key();
    if (below(4) == 0) message->whole = !message->whole;
    if (below(4) == 0) message->deleted = !message->deleted;
    if (below(4) > 0) return;
    RegisterCell *cell = arena_allocate(&arena, sizeof *cell);
    register_cell__init(cell);
    cell->key = some_key();
    cell->version = near(2001);
    cell->deleted = below(2);
    message->cells = arena_allocate(&arena, sizeof(RegisterCell *));
    message->cells[0] = cell;
    message->n_cells = below(2);
}

static uint64_t mutations_left;

static bool mutate_some(uint32_t from, uint32_t to, const RaftMessage *raft,
                        const RegisterMessage *registers)
{
    (void)from;
    if (mutations_left == 0 || below(6) > 0) return false;
    mutations_left--;
    if (raft != NULL) mutate_raft((RaftMessage *)raft, to);
    if (registers != NULL) mutate_register((RegisterMessage *)registers);
    return false;
}

/* Goes through the node's steps for a snapshot of one chunk. Returns whether it was installed. */
static bool receive_snapshot(uint32_t to, const RaftMessage *message)
{
    struct raft *raft = raft_of(to);
    struct membership members;
    if (raft_adopt_entry(raft, message->index, message->log_term)) return false;
    cr_assert(membership_from_message(message->chunk->configuration, &members));
    raft->installing_snapshot = true;
    wait_ms(SCRIPT_TICK_MS);
    finish_snapshot(to, message->index, message->log_term, &members);
    return true;
}

/* Returns whether a snapshot was installed. */
static bool invent_messages(uint32_t to)
{
    uint32_t from = (uint32_t)(below(8) ? 1 + below(REPLICAS) : near(0));
    RegisterMessage registers = REGISTER_MESSAGE__INIT;
    registers.kind = (RegisterKind)below(12);
    registers.id = near(core_of(to)->last_id);
    registers.epoch = registers_of(to)->members.epoch;
    registers.store = (Store)(1 + below(3));
    registers.key = some_key();
    registers.version = near(1000 * below(9));
    mutate_register(&registers);
    deliver(from, to, NULL, &registers);

    const struct raft_log *log = &raft_of(to)->log;
    RaftMessage message = RAFT_MESSAGE__INIT;
    message.kind = (RaftKind)(below(3) ? below(13) : 0);
    message.term = term_of(to) + below(2);
    message.index = log->last - below(min_u64(log->last - log->base, 3) + 1);
    message.log_term = raft_log_term(log, message.index);
    message.commit = message.hint = near(message.index);
    message.ok = below(2);
    SnapshotChunk chunk = SNAPSHOT_CHUNK__INIT;
    chunk.last = true;
    if (below(8) > 0) chunk.configuration = some_configuration(to, message.index);
    if (below(8) > 0) message.chunk = &chunk;
    mutate_raft(&message, to);
    return raft_receive(raft_of(to), from, &message) &&
           message.kind == RAFT_KIND__INSTALL_SNAPSHOT && receive_snapshot(to, &message);
}

static void disturb(uint32_t id, bool may_restart)
{
    struct error why;
    uint32_t other = 1 + (uint32_t)below(REPLICAS + 1);
    const char *const partitions[] = {"1 2 3 4", "1 2 3 4", "1 2 3", "2 3 4", "1 2|3 4"};
    switch (below(8)) {
    case 0: partition(partitions[below(COUNT_OF(partitions))]); break;
    case 1: hold_syncs(id, below(3) == 0); break;
    case 2: core_of(id)->congested = below(4) == 0; break;
    case 3: time_out(id); break;
    case 4: raft_remove_member(raft_of(id), other, &why); break;
    case 5: raft_add_member(raft_of(id), other, "new", &why); break;
    case 6:
        if (leads(id)) raft_transfer(raft_of(id), other, &why);
        break;
    default:
        if (may_restart) restart(id);
    }
}

static void run_with_bad_messages(void)
{
    script_settings.purge_interval_ms = 50;
    script_settings.anti_entropy_page_max = 2;
    script_settings.session_count_max = 2;
    start_cluster(REPLICAS);
    elect(1);
    drop_messages(mutate_some);
    bool has_snapshot[REPLICAS + 1] = {0};
    for (int step = 0; step < STEPS; step++) {
        uint32_t id = 1 + (uint32_t)below(REPLICAS);
        mutations_left = below(4);
        struct error why;
        Request request = some_request();
        if (request_validate(&request, &why)) submit(id, request);
        if (below(2) == 0) has_snapshot[id] |= invent_messages(id);
        if (below(3) == 0) disturb(id, !has_snapshot[id]);
        wait_ms(below(3) * SCRIPT_TICK_MS);
    }
    drop_messages(NULL);
    partition("");
    pass_time(REQUEST_TIMEOUT_MAX_ELECTIONS * script_settings.election_timeout_ms);
    wait_ms(SCRIPT_TICK_MS);
    for (uint32_t id = 1; id <= REPLICAS; id++) {
        cr_assert_eq(core_of(id)->pending_count, 0);
        cr_assert_eq(core_of(id)->pending_size, 0);
    }
}

Test(bad_messages, random_and_mutated_ones_stop_no_replica)
{
    dice = fixture_random();
    for (int run = 0; run < RUNS; run++) {
        run_with_bad_messages();
        script_tear_down();
        script_set_up();
        arena_free(&arena);
    }
}

/* AppendEntries from replica 1, with one entry. */
static void append_to_2(uint64_t term, uint64_t after, Entry entry)
{
    Entry *entries[] = {&entry};
    RaftMessage message = RAFT_MESSAGE__INIT;
    message.term = term;
    message.index = after;
    message.log_term = raft_log_term(&raft_of(2)->log, after);
    message.commit = UINT64_MAX;
    message.entries = entries;
    message.n_entries = 1;
    deliver(1, 2, &message, NULL);
}

Test(bad_messages, a_leader_cannot_take_back_what_it_has_sent)
{
    start_cluster(5);
    elect(1);
    for (uint32_t id = 3; id <= 5; id++) core_of(id)->congested = true; /* Nothing more commits. */
    restart(1);
    elect(1);
    put(1, STORE__RAFT, "x", "1");
    put(1, STORE__RAFT, "x", "2");
    assert_log(2, "1 2 2 2");
    cr_assert_lt(raft_of(2)->commit_index, 2);
    append_to_2(2, 1, (Entry){.term = 1});
    stabilize();
    assert_log(2, "1 2 2 2");
}

Test(bad_messages, a_membership_without_voters_does_not_enter_the_log)
{
    start_cluster(3);
    elect(1);
    struct membership nobody = {.index = 2, .epoch = 2};
    append_to_2(1, 1,
                (Entry){.term = 1,
                        .kind = ENTRY_KIND__MEMBERSHIP,
                        .data = packed(&membership_to_message(&nobody, &arena)->base)});
    assert_log(2, "1");
    arena_free(&arena);
}

Test(bad_messages, an_entry_too_large_to_send_on_does_not_enter_the_log)
{
    start_cluster(3);
    elect(1);
    Entry entry = {.term = 1, .data = {sizeof filler - KIB, filler}};
    append_to_2(1, 1, entry);
    assert_log(2, "1");
    RaftMessage forward = {
        .kind = RAFT_KIND__FORWARD, .term = 1, .entries = (Entry *[]){&entry}, .n_entries = 1};
    deliver(2, 1, &forward, NULL);
    assert_log(1, "1");
    entry.data.len = ITEMS_SIZE_MAX + 32 * (size_t)ITEMS_MAX; /* The largest request. */
    append_to_2(1, 1, entry);
    assert_log(2, "1 1");
}

Test(bad_messages, a_term_that_would_overflow_is_not_entered)
{
    start_cluster(3);
    elect(1);
    deliver(1, 2, &(RaftMessage){.kind = RAFT_KIND__TIMEOUT_NOW, .term = UINT64_MAX}, NULL);
    cr_assert_eq(term_of(2), 1);
}

Test(bad_messages, an_echo_of_a_round_yet_to_come_confirms_no_read)
{
    start_cluster(3);
    elect(1);
    RaftMessage echo = {.kind = RAFT_KIND__APPEND_ENTRIES_REPLY, .term = 1, .round = UINT64_MAX};
    deliver(2, 1, &echo, NULL);
    partition("");
    assert_result(get(1, STORE__RAFT, "x"), "pending");
}

static void write_version(uint64_t version)
{
    RegisterMessage write = {.kind = REGISTER_KIND__WRITE,
                             .epoch = 1,
                             .store = STORE__ABD,
                             .key = field_of_bytes(bytes_of_string("x")),
                             .value = field_of_bytes(bytes_of_string("planted")),
                             .version = version};
    deliver(2, 1, NULL, &write);
}

Test(bad_messages, a_timestamp_never_wraps_round)
{
    start_cluster(1);
    write_version(UINT64_MAX);
    assert_result(put(1, STORE__ABD, "x", "1"), "ok");
    assert_result(get(1, STORE__ABD, "x"), "1");
    write_version(INT64_MAX);
    assert_result(put(1, STORE__ABD, "x", "2"), "invalid");
}

static bool spoil_outcomes(uint32_t from, uint32_t to, const RaftMessage *raft,
                           const RegisterMessage *registers)
{
    (void)from, (void)to, (void)raft;
    if (registers != NULL) ((RegisterMessage *)registers)->outcome = (Outcome)1000000;
    return false;
}

Test(bad_messages, an_outcome_that_does_not_exist_reaches_no_client)
{
    start_cluster(3);
    drop_messages(spoil_outcomes);
    const struct answer *delegated = put(2, STORE__ABD_SINGLE, "x", "1");
    wait_ms(6000);
    assert_result(delegated, "unknown");
}
