#include "proto/support/text.h"
#include "server/core/machine/execution_internal.h"

#include <inttypes.h>
#include <stdio.h>

static struct bytes key_of(const struct execution *run)
{
    return bytes_of_field(run->request->key);
}

static void store(struct execution *run, struct bytes key, const struct cell *previous,
                  struct bytes value, int64_t lease)
{
    run->reply->version = run->reply->position;
    execution_put(run, key, previous, value, lease);
}

static void run_get(struct execution *run)
{
    struct cell cell = execution_look_up(run, key_of(run), true);
    run->reply->version = cell.version;
    run->reply->has_value = cell.version != 0;
    run->reply->value = field_of_bytes(cell.value);
    if (cell.version == 0) run->reply->outcome = OUTCOME__NOT_FOUND;
}

static bool condition_holds(const Request *request, const struct cell *cell)
{
    switch (request->condition) {
    case CONDITION__ALWAYS: return true;
    case CONDITION__IF_ABSENT: return cell->version == 0;
    case CONDITION__IF_PRESENT: return cell->version != 0;
    case CONDITION__IF_VERSION: return cell->version == request->expected_version;
    case CONDITION__IF_VALUE:
        return cell->version != 0 &&
               bytes_equal(cell->value, bytes_of_field(request->expected_value));
    case ANY_UNKNOWN(CONDITION): break;
    }
    require_failed("a validated condition", __FILE__, __LINE__);
}

static void run_put(struct execution *run)
{
    const Request *request = run->request;
    bool needs_value = request->return_previous || request->condition == CONDITION__IF_VALUE;
    struct cell cell = execution_look_up(run, key_of(run), needs_value);
    if (request->return_previous && cell.version != 0) {
        run->reply->has_value = true;
        run->reply->value = field_of_bytes(arena_copy(run->arena, cell.value));
    }
    if (condition_holds(request, &cell)) {
        store(run, key_of(run), &cell, bytes_of_field(request->value),
              PLANTED(PUT_KEEPS_LEASE) ? cell.lease : 0);
    } else {
        run->reply->outcome = OUTCOME__MISMATCH;
        run->reply->version = cell.version;
    }
}

/* Unlike a put it keeps the key's lease, so that a counter can expire. */
static void run_incr(struct execution *run)
{
    Reply *reply = run->reply;
    struct cell cell = execution_look_up(run, key_of(run), true);
    int64_t number = 0;
    reply->version = cell.version;
    if (cell.version != 0 && !text_parse_i64(cell.value, &number)) {
        reply->outcome = OUTCOME__NOT_INTEGER;
    } else if (__builtin_add_overflow(number, run->request->delta, &reply->number)) {
        reply->outcome = OUTCOME__OUT_OF_RANGE;
        reply->number = number;
    } else {
        char text[sizeof "-9223372036854775808"];
        snprintf(text, sizeof text, "%" PRId64, reply->number);
        store(run, key_of(run), &cell, bytes_of_string(text), cell.lease);
    }
}

Item *execution_add_item(struct execution *run, struct bytes key, uint64_t version)
{
    REQUIRE(run->reply->n_items < ITEMS_MAX);
    if (run->reply->items == NULL)
        run->reply->items = arena_allocate(run->arena, ITEMS_MAX * sizeof(Item *));
    Item *item = arena_allocate(run->arena, sizeof *item);
    item__init(item);
    item->key = field_of_bytes(arena_copy(run->arena, key));
    item->version = version;
    run->work += KEY_WORK + key.size;
    run->reply->items[run->reply->n_items++] = item;
    return item;
}

static bool list_key(void *context, struct bytes key, const struct cell *cell)
{
    struct execution *run = context;
    if (!bytes_start_with(key, key_of(run))) return false;
    run->reply->more = run->reply->n_items == execution_page_size(run);
    if (!run->reply->more) execution_add_item(run, key, cell->version);
    return !run->reply->more;
}

static void run_list(struct execution *run)
{
    struct keyspace *keyspace = run->machine->keyspace;
    struct bytes prefix = key_of(run);
    struct bytes after = bytes_of_field(run->request->after);
    if (bytes_compare(after, prefix) < 0) { /* The prefix may itself be a key. */
        uint64_t version = execution_look_up(run, prefix, false).version;
        if (version != 0) execution_add_item(run, prefix, version);
        after = prefix;
    }
    keyspace->scan_keys(keyspace, TABLE_RAFT, after, list_key, run);
}

static void run_get_many(struct execution *run)
{
    size_t size = 0;
    for (size_t i = 0; i < run->request->n_items && size <= ITEMS_SIZE_MAX; i++) {
        struct bytes key = bytes_of_field(run->request->items[i]->key);
        struct cell cell = execution_look_up(run, key, true);
        execution_add_item(run, key, cell.version)->value = field_of_bytes(cell.value);
        size += key.size + cell.value.size;
    }
    if (size <= ITEMS_SIZE_MAX) return;
    reply__init(run->reply);
    run->reply->outcome = OUTCOME__INVALID;
    run->reply->message = "those values come to more than 4 MiB: ask for fewer keys";
}

static void run_put_many(struct execution *run)
{
    for (size_t i = 0; i < run->request->n_items; i++) {
        const Item *item = run->request->items[i];
        struct cell previous = execution_look_up(run, bytes_of_field(item->key), false);
        store(run, bytes_of_field(item->key), &previous, bytes_of_field(item->value), 0);
    }
}

static void run_del_many(struct execution *run)
{
    for (size_t i = 0; i < run->request->n_items; i++)
        run->reply->number += execution_erase(run, bytes_of_field(run->request->items[i]->key));
}

static void run_compact(struct execution *run)
{
    struct revisions *revisions = revisions_of(run);
    uint64_t revision = run->request->revision;
    if (revisions->was_compacted && revision <= revisions->compacted) {
        run->reply->outcome = OUTCOME__COMPACTED;
        run->reply->number = (int64_t)revisions->compacted;
    } else if (revision > revisions->current) {
        run->reply->outcome = OUTCOME__FUTURE_REVISION;
    } else {
        revisions->compact(revisions, revision);
    }
}

static bool run_action(struct execution *run)
{
    switch (run->request->action) {
    case ACTION__GET: run_get(run); break;
    case ACTION__PUT: run_put(run); break;
    case ACTION__DEL:
        if (!execution_erase(run, key_of(run))) run->reply->outcome = OUTCOME__NOT_FOUND;
        break;
    case ACTION__INCR: run_incr(run); break;
    case ACTION__LIST: run_list(run); break;
    case ACTION__GET_MANY: run_get_many(run); break;
    case ACTION__PUT_MANY: run_put_many(run); break;
    case ACTION__DEL_MANY: run_del_many(run); break;
    case ACTION__TXN:
    case ACTION__READ_TXN: return transaction_continue(run);
    case ACTION__COMPACT: run_compact(run); break;
    case ACTION__IMPORT: import_run(run); break;
    case ACTION__LEASE_GRANT: lease_run_grant(run); break;
    case ACTION__LEASE_RENEW: lease_run_renew(run); break;
    case ACTION__LEASE_REVOKE:
    case ACTION__LEASE_EXPIRE: return lease_end_continue(run);
    case ACTION__LEASE_GET: lease_run_get(run); break;
    case ACTION__LEASE_LIST: lease_run_list(run); break;
    case ACTION__WATCH:
    case ACTION__WATCH_CANCEL:
    case ACTION__WATCH_PROGRESS:
    case ANY_UNKNOWN(ACTION): REQUIRE(!"an action of the state machine");
    }
    return true;
}

static bool repeat(struct execution *run)
{
    Action action = run->request->action;
    if (run->reply->outcome != OUTCOME__OK) return true;
    if (action == ACTION__LEASE_GRANT || action == ACTION__LEASE_RENEW) lease_describe_again(run);
    return action != ACTION__TXN || transaction_continue(run);
}

bool execution_continue(struct execution *run, size_t work_max)
{
    REQUIRE(work_max > 0);
    run->work = 0;
    run->work_max = work_max;
    if (run->is_repeat) return repeat(run);
    if (!run_action(run)) return false;
    if (run->request->action == ACTION__READ_TXN) return true; /* It has its own revision. */
    struct revisions *revisions = revisions_of(run);
    if (PLANTED(SKIPPED_REVISION) && run->request->action == ACTION__TXN &&
        revisions->open_count == 0) {
        struct bytes unseen = bytes_of_string("\1");
        struct cell previous = execution_look_up(run, unseen, false);
        execution_put(run, unseen, &previous, unseen, 0);
    }
    if (revisions->open_count > 0) {
        REQUIRE(!action_is_read(run->request->action));
        revisions->commit(revisions);
    }
    if (outcome_is_result(run->reply->outcome)) run->reply->revision = revisions->current;
    return true;
}

size_t machine_execute(struct machine *machine, const Request *request, uint64_t position,
                       struct arena *arena, Reply *reply)
{
    struct execution run = {.machine = machine, .request = request, .arena = arena, .reply = reply};
    reply->position = position;
    bool is_done = execution_continue(&run, SIZE_MAX);
    REQUIRE(is_done);
    return run.work;
}
