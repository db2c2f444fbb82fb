/* Anti-entropy (Dynamo, section 4.7): catching up in the background on keys that nobody reads.
 *
 * A replica sends a peer its keys and timestamps, a page at a time, and gets back whatever is newer
 * there. Unlike Dynamo it keeps no Merkle trees, since a pass runs only for a reason: after an
 * outage, after turning a write away, and in each new epoch. */
#include "server/core/registers/internal.h"

static struct anti_entropy_pass *pass_of(struct registers *registers, uint32_t peer)
{
    for (size_t i = 0; i < MEMBERS_MAX; i++) {
        if (registers->anti_entropy.passes[i].peer == peer)
            return &registers->anti_entropy.passes[i];
    }
    return NULL;
}

struct page {
    struct registers *registers;
    RegisterMessage message;
    size_t size;
};

static void page_begin(struct page *page, struct registers *registers, RegisterKind kind,
                       uint64_t id, Store store)
{
    arena_reset(&registers->scratch);
    *page = (struct page){registers, register_message(registers, kind, id), 0};
    page->message.store = store;
    page->message.cells =
        arena_allocate(&registers->scratch,
                       registers->core->settings.anti_entropy_page_max * sizeof(RegisterCell *));
}

static RegisterCell *page_add(struct page *page, struct bytes key, uint64_t version)
{
    REQUIRE(page->message.n_cells < page->registers->core->settings.anti_entropy_page_max);
    RegisterCell *cell = arena_allocate(&page->registers->scratch, sizeof *cell);
    register_cell__init(cell);
    cell->key = field_of_bytes(arena_copy(&page->registers->scratch, key));
    cell->version = version;
    page->message.cells[page->message.n_cells++] = cell;
    page->size += key.size;
    return cell;
}

static bool page_is_full(const struct page *page)
{
    const struct core_settings *limits = &page->registers->core->settings;
    return page->message.n_cells == limits->anti_entropy_page_max ||
           page->size >= limits->message_size_max;
}

static bool add_timestamp(void *context, struct bytes key, const struct cell *cell)
{
    struct page *page = context;
    page_add(page, key, cell->version);
    return !page_is_full(page);
}

static void request_page(struct registers *registers, struct anti_entropy_pass *pass)
{
    REQUIRE(pass->running && store_has_registers(pass->store));
    struct core *core = registers->core;
    pass->request_id = core_new_id(core);
    pass->requested_ms = core->now_ms;
    struct page page;
    page_begin(&page, registers, REGISTER_KIND__ANTI_ENTROPY, pass->request_id, pass->store);
    core->keyspace->scan_keys(core->keyspace, pass->store, key_bytes(&pass->after), add_timestamp,
                              &page);
    page.message.key = field_of_bytes(key_bytes(&pass->after));
    page.message.whole = !page_is_full(&page);
    register_send(registers, pass->peer, &page.message, 0);
}

struct comparison {
    struct page reply;
    const RegisterMessage *request;
    size_t next_cell, visited;
    uint64_t batch;
    bool cut_short;
};

/* One step of a merge of two sorted lists: this replica's keys, and those of the request. */
static bool compare_cell(void *context, struct bytes key, const struct cell *cell)
{
    struct comparison *comparison = context;
    const RegisterMessage *request = comparison->request;
    struct registers *registers = comparison->reply.registers;
    int order = 1;
    for (; comparison->next_cell < request->n_cells; comparison->next_cell++) {
        order = bytes_compare(key, bytes_of_field(request->cells[comparison->next_cell]->key));
        if (order <= 0) break;
    }
    if (order > 0 && !request->whole) return false; /* Past the page. The next one covers it. */

    uint64_t theirs = order == 0 ? request->cells[comparison->next_cell]->version : 0;
    if (cell->version > theirs && !replica_is_purged(registers, request->store, cell)) {
        RegisterCell *newer = page_add(&comparison->reply, key, cell->version);
        newer->deleted = cell->deleted;
        newer->value = field_of_bytes(replica_read(registers, request->store, key).value);
        comparison->reply.size += newer->value.len;
        comparison->batch = max_u64(comparison->batch, cell->batch);
    }
    comparison->cut_short =
        page_is_full(&comparison->reply) ||
        ++comparison->visited > 2 * registers->core->settings.anti_entropy_page_max;
    if (comparison->cut_short)
        comparison->reply.message.key = field_of_bytes(arena_copy(&registers->scratch, key));
    return !comparison->cut_short;
}

void anti_entropy_answer(struct registers *registers, uint32_t from, const RegisterMessage *message)
{
    REQUIRE(message->n_cells > 0 || message->whole);
    struct keyspace *keyspace = registers->core->keyspace;
    struct comparison comparison = {.request = message, .batch = registers->epoch_batch};
    page_begin(&comparison.reply, registers, REGISTER_KIND__ANTI_ENTROPY_REPLY, message->id,
               message->store);
    keyspace->scan_keys(keyspace, message->store, bytes_of_field(message->key), compare_cell,
                        &comparison);

    RegisterMessage *reply = &comparison.reply.message;
    reply->whole = message->whole && !comparison.cut_short;
    if (!message->whole && !comparison.cut_short)
        reply->key = message->cells[message->n_cells - 1]->key;
    register_send(registers, from, reply, comparison.batch);
}

void anti_entropy_receive_reply(struct registers *registers, uint32_t from,
                                const RegisterMessage *message)
{
    struct anti_entropy_pass *pass = pass_of(registers, from);
    if (pass == NULL || !pass->running || pass->request_id != message->id) return;
    if (registers->core->congested) return; /* It is asked for again. */
    if (!message->whole &&
        bytes_compare(bytes_of_field(message->key), key_bytes(&pass->after)) <= 0)
        return; /* The pass would never end. */
    for (size_t i = 0; i < message->n_cells; i++) {
        const RegisterCell *newer = message->cells[i];
        struct cell cell = {.version = newer->version,
                            .deleted = newer->deleted,
                            .value = bytes_of_field(newer->value)};
        /* The pass goes on all the same, since the tombstones further on may make room. */
        bool is_stored =
            replica_write(registers, pass->store, bytes_of_field(newer->key), &cell).batch !=
            BATCH_NEVER;
        pass->has_skipped |= !is_stored;
        registers->core->stats[STAT_ANTI_ENTROPY_FETCH] += is_stored;
    }
    key_set(&pass->after, message->whole ? (struct bytes){0} : bytes_of_field(message->key));
    if (message->whole) pass->store = next_register_store(pass->store);
    if (pass->store == STORE_COUNT) {
        REQUIRE(pass->generation >= pass->done_generation);
        pass->running = false;
        if (!pass->has_skipped) pass->done_generation = pass->generation;
        /* What was not fetched because it is here already may not be synced yet, either. */
        registers->anti_entropy.done_batch =
            registers->core->port->save_hard_state(registers->core->driver);
        return;
    }
    request_page(registers, pass);
}

void anti_entropy_tick(struct registers *registers)
{
    const struct core *core = registers->core;
    if (registers->anti_entropy.awaits_room && !space_is_full(core->space.own)) {
        registers->anti_entropy.awaits_room = false;
        if (registers->anti_entropy.missed_write_at_ms == 0)
            anti_entropy_note_missed_write(registers);
    }
    if (registers->anti_entropy.missed_write_at_ms != 0 &&
        core->now_ms >= registers->anti_entropy.missed_write_at_ms) {
        registers->anti_entropy.missed_write_at_ms = 0;
        anti_entropy_schedule_all(registers);
    }
    for (size_t i = 0; i < MEMBERS_MAX; i++) {
        struct anti_entropy_pass *pass = &registers->anti_entropy.passes[i];
        if (!core->linked[pass->peer]) continue;
        if (pass->due && !pass->running) {
            pass->due = pass->has_skipped = false;
            pass->running = true;
            pass->generation = registers->anti_entropy.generation;
            pass->store = next_register_store(STORE__RAFT);
            pass->after.size = 0;
            request_page(registers, pass);
        } else if (pass->running && core_is_overdue(core, pass->peer, pass->requested_ms,
                                                    core->settings.election_timeout_ms)) {
            request_page(registers, pass);
        }
    }
}

void anti_entropy_schedule_all(struct registers *registers)
{
    for (size_t i = 0; i < MEMBERS_MAX; i++)
        registers->anti_entropy.passes[i].due = registers->anti_entropy.passes[i].peer != 0;
}

/* By then the write has come again, or has ended without this replica and is on the others. */
void anti_entropy_note_missed_write(struct registers *registers)
{
    const struct core *core = registers->core;
    registers->anti_entropy.missed_write_at_ms =
        core->now_ms + 2 * core->settings.election_timeout_ms;
}

void anti_entropy_note_lack_of_room(struct registers *registers)
{
    registers->anti_entropy.awaits_room = true;
}

void anti_entropy_begin_epoch(struct registers *registers)
{
    const struct membership *members = &registers->members;
    registers->anti_entropy.epoch_generation = ++registers->anti_entropy.generation;
    memset(registers->anti_entropy.passes, 0, sizeof registers->anti_entropy.passes);
    for (size_t i = 0; own_vote(registers) != 0 && i < members->count; i++) {
        if (members->members[i].learner || members->members[i].id == registers->core->self)
            continue;
        registers->anti_entropy.passes[i] =
            (struct anti_entropy_pass){.peer = members->members[i].id, .due = true};
    }
}

size_t anti_entropy_count_done(const struct registers *registers, uint64_t generation)
{
    REQUIRE(generation > 0 && generation <= registers->anti_entropy.generation);
    size_t count = own_vote(registers) != 0;
    for (size_t i = 0; i < MEMBERS_MAX; i++)
        count += registers->anti_entropy.passes[i].done_generation >= generation;
    return count;
}

uint64_t registers_refresh(struct registers *registers)
{
    anti_entropy_schedule_all(registers);
    return ++registers->anti_entropy.generation;
}

bool registers_are_fresh(const struct registers *registers, uint64_t generation)
{
    return anti_entropy_count_done(registers, generation) >=
           membership_majority(&registers->members);
}

bool registers_lack_room(const struct registers *registers)
{
    return registers->anti_entropy.awaits_room;
}
