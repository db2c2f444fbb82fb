#include "server/core/machine/machine.h"

#include "proto/support/text.h"
#include "server/core/settings.h"

#include <inttypes.h>
#include <stdio.h>

struct execution {
    struct keyspace *keyspace;
    const Request *request;
    struct arena *arena;
    Reply *reply;
    size_t work;
};

/* A missing key has version 0. */
static struct cell look_up(struct execution *run, ProtobufCBinaryData key)
{
    struct cell cell;
    bool found = run->keyspace->get(run->keyspace, STORE__RAFT, bytes_of_field(key), &cell);
    run->work += KEY_WORK + (found ? cell.value.size : 0);
    return found ? cell : (struct cell){0};
}

/* The same without the value, which may be large. */
static struct cell look_up_version(struct execution *run, ProtobufCBinaryData key)
{
    struct cell cell;
    bool found = run->keyspace->get_key(run->keyspace, STORE__RAFT, bytes_of_field(key), &cell);
    run->work += KEY_WORK;
    return found ? cell : (struct cell){0};
}

static void store(struct execution *run, ProtobufCBinaryData key, struct bytes value)
{
    REQUIRE(run->reply->position > 0); /* Version 0 means a missing key. */
    REQUIRE(key.len > 0 && key.len <= KEY_SIZE_MAX && value.size <= VALUE_SIZE_MAX);
    run->reply->version = run->reply->position;
    run->work += KEY_WORK + key.len + value.size;
    run->keyspace->put(run->keyspace, STORE__RAFT, bytes_of_field(key),
                       &(struct cell){.version = run->reply->position, .value = value});
}

static bool erase(struct execution *run, ProtobufCBinaryData key)
{
    if (look_up_version(run, key).version == 0) return false;
    run->keyspace->erase(run->keyspace, STORE__RAFT, bytes_of_field(key));
    return true;
}

static void run_get(struct execution *run)
{
    struct cell cell = look_up(run, run->request->key);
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
    if (request->condition != CONDITION__ALWAYS || request->return_previous) {
        bool needs_value = request->return_previous || request->condition == CONDITION__IF_VALUE;
        struct cell cell =
            needs_value ? look_up(run, request->key) : look_up_version(run, request->key);
        if (request->return_previous && cell.version != 0) {
            run->reply->has_value = true;
            run->reply->value = field_of_bytes(arena_copy(run->arena, cell.value));
        }
        if (!condition_holds(request, &cell)) {
            run->reply->outcome = OUTCOME__MISMATCH;
            run->reply->version = cell.version;
            return;
        }
    }
    store(run, request->key, bytes_of_field(request->value));
}

static void run_incr(struct execution *run)
{
    Reply *reply = run->reply;
    struct cell cell = look_up(run, run->request->key);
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
        store(run, run->request->key, bytes_of_string(text));
    }
}

static Item *add_item(struct execution *run, struct bytes key, uint64_t version)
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
    uint32_t limit = run->request->limit;
    if (!bytes_start_with(key, bytes_of_field(run->request->key))) return false;
    run->reply->more = run->reply->n_items == (limit == 0 ? ITEMS_MAX : min_u64(limit, ITEMS_MAX));
    if (!run->reply->more) add_item(run, key, cell->version);
    return !run->reply->more;
}

static void run_list(struct execution *run)
{
    struct bytes prefix = bytes_of_field(run->request->key);
    struct bytes after = bytes_of_field(run->request->after);
    if (bytes_compare(after, prefix) < 0) { /* The prefix may itself be a key. */
        struct cell cell = look_up_version(run, run->request->key);
        if (cell.version != 0) add_item(run, prefix, cell.version);
        after = prefix;
    }
    run->keyspace->scan_keys(run->keyspace, STORE__RAFT, after, list_key, run);
}

static void run_get_many(struct execution *run)
{
    size_t size = 0;
    for (size_t i = 0; i < run->request->n_items && size <= ITEMS_SIZE_MAX; i++) {
        ProtobufCBinaryData key = run->request->items[i]->key;
        struct cell cell = look_up(run, key);
        add_item(run, bytes_of_field(key), cell.version)->value = field_of_bytes(cell.value);
        size += key.len + cell.value.size;
    }
    if (size <= ITEMS_SIZE_MAX) return;
    reply__init(run->reply);
    run->reply->outcome = OUTCOME__INVALID;
    run->reply->message = "those values come to more than 4 MiB: ask for fewer keys";
}

size_t machine_execute(struct keyspace *keyspace, const Request *request, uint64_t position,
                       struct arena *arena, Reply *reply)
{
    struct execution run = {keyspace, request, arena, reply, 0};
    reply->position = position;
    switch (request->action) {
    case ACTION__GET: run_get(&run); break;
    case ACTION__PUT: run_put(&run); break;
    case ACTION__DEL:
        reply->outcome = erase(&run, request->key) ? OUTCOME__OK : OUTCOME__NOT_FOUND;
        break;
    case ACTION__INCR: run_incr(&run); break;
    case ACTION__LIST: run_list(&run); break;
    case ACTION__GET_MANY: run_get_many(&run); break;
    case ACTION__PUT_MANY:
        for (size_t i = 0; i < request->n_items; i++)
            store(&run, request->items[i]->key, bytes_of_field(request->items[i]->value));
        break;
    case ACTION__DEL_MANY:
        for (size_t i = 0; i < request->n_items; i++)
            reply->number += erase(&run, request->items[i]->key);
        break;
    case ANY_UNKNOWN(ACTION): REQUIRE(!"a validated action");
    }
    return run.work;
}
