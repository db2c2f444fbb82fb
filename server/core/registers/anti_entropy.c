/* Catching up in the background. A replica shows a peer its versions, a page at a time, and gets
 * back whatever is newer. It does so after each outage, after turning a write away, and in each
 * new epoch. */
#include "server/core/registers/internal.h"

static struct sweep *sweep_of(struct registers *registers, uint32_t peer)
{
    for (size_t i = 0; i < MEMBERS_MAX; i++) {
        if (registers->sweeps[i].peer == peer) return &registers->sweeps[i];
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

static bool show_version(void *context, struct bytes key, const struct cell *cell)
{
    struct page *page = context;
    page_add(page, key, cell->version);
    return !page_is_full(page);
}

static void ask(struct registers *registers, struct sweep *sweep)
{
    struct core *core = registers->core;
    sweep->request_id = core_new_id(core);
    sweep->asked_ms = core->now_ms;
    struct page page;
    page_begin(&page, registers, REGISTER_KIND__ANTI_ENTROPY, sweep->request_id, sweep->store);
    core->keyspace->scan(core->keyspace, sweep->store, key_bytes(&sweep->after), show_version,
                         &page);
    page.message.key = field_of_bytes(key_bytes(&sweep->after));
    page.message.whole = !page_is_full(&page);
    register_send(registers, sweep->peer, &page.message, 0);
}

struct comparison {
    struct page reply;
    const RegisterMessage *shown;
    size_t next_shown, visited;
    uint64_t batch;
    bool cut_short;
};

static bool compare_cell(void *context, struct bytes key, const struct cell *cell)
{
    struct comparison *comparison = context;
    const RegisterMessage *shown = comparison->shown;
    struct registers *registers = comparison->reply.registers;
    int order = 1;
    for (; comparison->next_shown < shown->n_cells; comparison->next_shown++) {
        order = bytes_compare(key, bytes_of_field(shown->cells[comparison->next_shown]->key));
        if (order <= 0) break;
    }
    if (order > 0 && !shown->whole) return false;

    uint64_t theirs = order == 0 ? shown->cells[comparison->next_shown]->version : 0;
    if (cell->version > theirs && !replica_is_purged(registers, shown->store, cell)) {
        RegisterCell *newer = page_add(&comparison->reply, key, cell->version);
        newer->deleted = cell->deleted;
        newer->value = field_of_bytes(cell->value);
        comparison->reply.size += cell->value.size;
        comparison->batch = max_u64(comparison->batch, cell->batch);
    }
    comparison->cut_short =
        page_is_full(&comparison->reply) ||
        ++comparison->visited > 2 * registers->core->settings.anti_entropy_page_max;
    if (comparison->cut_short)
        comparison->reply.message.key = field_of_bytes(arena_copy(&registers->scratch, key));
    return !comparison->cut_short;
}

void sweep_answer(struct registers *registers, uint32_t from, const RegisterMessage *message)
{
    if (message->n_cells == 0 && !message->whole) return;
    struct keyspace *keyspace = registers->core->keyspace;
    struct comparison comparison = {.shown = message, .batch = registers->epoch_batch};
    page_begin(&comparison.reply, registers, REGISTER_KIND__ANTI_ENTROPY_REPLY, message->id,
               message->store);
    keyspace->scan(keyspace, message->store, bytes_of_field(message->key), compare_cell,
                   &comparison);

    RegisterMessage *reply = &comparison.reply.message;
    reply->whole = message->whole && !comparison.cut_short;
    if (!message->whole && !comparison.cut_short)
        reply->key = message->cells[message->n_cells - 1]->key;
    register_send(registers, from, reply, comparison.batch);
}

/* Storage would take any other cell for damage when it read it back. */
static bool is_storable(const RegisterCell *cell)
{
    return cell->key.len > 0 && cell->key.len <= KEY_SIZE_MAX && cell->value.len <= VALUE_SIZE_MAX;
}

void sweep_receive_reply(struct registers *registers, uint32_t from, const RegisterMessage *message)
{
    struct sweep *sweep = sweep_of(registers, from);
    if (sweep == NULL || !sweep->running || sweep->request_id != message->id) return;
    if (registers->core->congested) return; /* It is asked for again. */
    for (size_t i = 0; i < message->n_cells; i++) {
        const RegisterCell *newer = message->cells[i];
        if (!is_storable(newer)) return;
        struct cell cell = {newer->version, newer->deleted, bytes_of_field(newer->value), 0};
        replica_write(registers, sweep->store, bytes_of_field(newer->key), &cell);
        registers->core->stats[STAT_ANTI_ENTROPY_FETCH]++;
    }
    key_set(&sweep->after, message->whole ? (struct bytes){0} : bytes_of_field(message->key));
    if (message->whole && ++sweep->store == STORE_COUNT) {
        sweep->running = false;
        sweep->done_generation = sweep->generation;
        /* What was not fetched because it is here already may not be synced yet, either. */
        registers->swept_batch = registers->core->port->save_hard_state(registers->core->driver);
        return;
    }
    ask(registers, sweep);
}

void sweep_tick(struct registers *registers)
{
    const struct core *core = registers->core;
    if (registers->resweep_at_ms != 0 && core->now_ms >= registers->resweep_at_ms) {
        registers->resweep_at_ms = 0;
        sweep_everybody(registers);
    }
    for (size_t i = 0; i < MEMBERS_MAX; i++) {
        struct sweep *sweep = &registers->sweeps[i];
        if (!core->linked[sweep->peer]) continue;
        if (sweep->due && !sweep->running) {
            sweep->due = false;
            sweep->running = true;
            sweep->generation = registers->generation;
            sweep->store = STORE__ABD;
            sweep->after.size = 0;
            ask(registers, sweep);
        } else if (sweep->running &&
                   core->now_ms - sweep->asked_ms >= core->settings.election_timeout_ms) {
            ask(registers, sweep);
        }
    }
}

void sweep_everybody(struct registers *registers)
{
    for (size_t i = 0; i < MEMBERS_MAX; i++)
        registers->sweeps[i].due = registers->sweeps[i].peer != 0;
}

/* By then the write has come again, or has ended without this replica and is on the others. */
void sweep_note_missed_write(struct registers *registers)
{
    const struct core *core = registers->core;
    registers->resweep_at_ms = core->now_ms + 2 * core->settings.election_timeout_ms;
}

void sweep_begin_epoch(struct registers *registers)
{
    const struct membership *members = &registers->members;
    registers->epoch_generation = ++registers->generation;
    memset(registers->sweeps, 0, sizeof registers->sweeps);
    for (size_t i = 0; own_vote(registers) != 0 && i < members->count; i++) {
        if (members->members[i].learner || members->members[i].id == registers->core->self)
            continue;
        registers->sweeps[i] = (struct sweep){.peer = members->members[i].id, .due = true};
    }
}

size_t sweep_count_done(const struct registers *registers, uint64_t generation)
{
    size_t count = own_vote(registers) != 0;
    for (size_t i = 0; i < MEMBERS_MAX; i++)
        count += registers->sweeps[i].done_generation >= generation;
    return count;
}

uint64_t registers_refresh(struct registers *registers)
{
    sweep_everybody(registers);
    return ++registers->generation;
}

bool registers_are_fresh(const struct registers *registers, uint64_t ticket)
{
    return sweep_count_done(registers, ticket) >= membership_majority(&registers->members);
}
