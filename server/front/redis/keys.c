/* The commands on keys, as requests. */
#include "proto/support/text.h"
#include "server/front/redis/glob.h"
#include "server/front/redis/internal.h"

#define SCAN_COUNT_DEFAULT 10

static void ask(struct call *call, Action action, enum form form)
{
    call->request.action = action;
    call->request.key = field_of_bytes(call->words[1]);
    call->form = form;
}

/* Each key is followed by a value if `step` is 2. */
static void ask_of_all(struct call *call, Action one, Action many, size_t step, enum form form)
{
    Request *request = &call->request;
    size_t count = (call->word_count - 1) / step;
    if (count == 1) {
        ask(call, one, form);
        if (step == 2) request->value = field_of_bytes(call->words[2]);
        return;
    }
    if (call->client->store != STORE__RAFT) {
        resp_put_error(&call->writer,
                       "ERR the %s store takes one key a command: only raft (SELECT 0) is atomic "
                       "over several",
                       store_name(call->client->store));
        return;
    }
    struct arena *arena = &call->client->front->command_arena;
    Item *items = arena_allocate(arena, count * sizeof *items);
    request->items = arena_allocate(arena, count * sizeof(Item *));
    for (size_t i = 0; i < count; i++) {
        item__init(request->items[i] = &items[i]);
        items[i].key = field_of_bytes(call->words[1 + i * step]);
        if (step == 2) items[i].value = field_of_bytes(call->words[2 + i * step]);
    }
    request->n_items = count;
    request->action = many;
    call->form = form;
}

void command_get(struct call *call)
{
    ask(call, ACTION__GET, FORM_VALUE);
}

static bool is_expiry_option(struct bytes word)
{
    static const char *const options[] = {"ex", "px", "exat", "pxat", "keepttl"};
    for (size_t i = 0; i < COUNT_OF(options); i++) {
        if (resp_word_is(word, options[i])) return true;
    }
    return false;
}

/* Takes the option at `*at`, and moves onto its argument if it has one. */
static bool take_set_option(struct call *call, size_t *at)
{
    Request *request = &call->request;
    struct bytes word = call->words[*at];
    Condition condition;
    if (resp_word_is(word, "get")) {
        request->return_previous = true;
        return true;
    }
    if (resp_word_is(word, "nx")) {
        condition = CONDITION__IF_ABSENT;
    } else if (resp_word_is(word, "xx")) {
        condition = CONDITION__IF_PRESENT;
    } else if (resp_word_is(word, "ifeq") && *at + 1 < call->word_count &&
               request->condition == CONDITION__ALWAYS) {
        condition = CONDITION__IF_VALUE;
        request->expected_value = field_of_bytes(call->words[++*at]);
    } else {
        return false;
    }
    bool agrees = request->condition == CONDITION__ALWAYS || request->condition == condition;
    request->condition = condition;
    return agrees;
}

void command_set(struct call *call)
{
    for (size_t at = 3; at < call->word_count; at++) {
        if (is_expiry_option(call->words[at])) {
            resp_put_error(&call->writer, "ERR keys do not expire in Lightcone: SET takes no %.*s",
                           QUOTED(call->words[at]));
            return;
        }
        if (!take_set_option(call, &at)) {
            resp_put_error(&call->writer, SYNTAX_ERROR);
            return;
        }
    }
    call->request.value = field_of_bytes(call->words[2]);
    ask(call, ACTION__PUT, call->request.return_previous ? FORM_VALUE : FORM_STORED);
}

void command_setnx(struct call *call)
{
    call->request.condition = CONDITION__IF_ABSENT;
    call->request.value = field_of_bytes(call->words[2]);
    ask(call, ACTION__PUT, FORM_COUNT);
}

void command_del(struct call *call)
{
    ask_of_all(call, ACTION__DEL, ACTION__DEL_MANY, 1,
               call->word_count > 2 ? FORM_NUMBER : FORM_COUNT);
}

void command_exists(struct call *call)
{
    ask_of_all(call, ACTION__GET, ACTION__GET_MANY, 1, FORM_COUNT);
}

static void add(struct call *call, int64_t sign)
{
    int64_t amount = 1;
    if (call->word_count == 3 && !text_parse_i64(call->words[2], &amount)) {
        resp_put_error(&call->writer, NOT_AN_INTEGER);
    } else if (__builtin_mul_overflow(amount, sign, &call->request.delta)) {
        resp_put_error(&call->writer, "ERR decrement would overflow");
    } else {
        ask(call, ACTION__INCR, FORM_NUMBER);
    }
}

void command_incr(struct call *call)
{
    add(call, 1);
}

void command_decr(struct call *call)
{
    add(call, -1);
}

void command_mget(struct call *call)
{
    ask_of_all(call, ACTION__GET, ACTION__GET_MANY, 1, FORM_VALUES);
}

void command_mset(struct call *call)
{
    if (call->word_count % 2 == 0) {
        call_refuse_arity(call, "mset");
    } else {
        ask_of_all(call, ACTION__PUT, ACTION__PUT_MANY, 2, FORM_STORED);
    }
}

/* Returns the error, or NULL. */
static const char *take_scan_options(struct call *call, bool *wants_strings)
{
    for (size_t at = 2; at < call->word_count; at += 2) {
        if (at + 1 == call->word_count) return SYNTAX_ERROR;
        struct bytes argument = call->words[at + 1];
        int64_t count;
        if (resp_word_is(call->words[at], "match")) {
            if (argument.size > KEY_SIZE_MAX) return "ERR a pattern may be no longer than a key";
            call->pattern = argument;
        } else if (resp_word_is(call->words[at], "type")) {
            *wants_strings = resp_word_is(argument, "string");
        } else if (!resp_word_is(call->words[at], "count")) {
            return SYNTAX_ERROR;
        } else if (!text_parse_i64(argument, &count)) {
            return NOT_AN_INTEGER;
        } else {
            if (count < 1) return SYNTAX_ERROR;
            call->request.limit = (uint32_t)min_u64((uint64_t)count, ITEMS_MAX);
        }
    }
    return NULL;
}

void command_scan(struct call *call)
{
    Request *request = &call->request;
    uint64_t cursor;
    struct bytes after = {0};
    bool wants_strings = true;
    call->pattern = bytes_of_string("*");
    request->limit = SCAN_COUNT_DEFAULT;
    const char *problem = text_parse_u64(call->words[1], &cursor)
                              ? take_scan_options(call, &wants_strings)
                              : "ERR invalid cursor";
    if (problem == NULL && cursor != 0 &&
        !cursors_find(&call->client->front->cursors, cursor, &after))
        problem = "ERR invalid cursor: it is too old, or another replica's. Start again from 0";
    if (problem != NULL) {
        resp_put_error(&call->writer, "%s", problem);
        return;
    }
    if (!wants_strings) { /* There is no other type. */
        resp_begin_array(&call->writer, 2);
        resp_put_string(&call->writer, "0");
        resp_begin_array(&call->writer, 0);
        return;
    }
    request->action = ACTION__LIST;
    request->key = field_of_bytes(glob_prefix(call->pattern));
    request->after = field_of_bytes(after);
    call->form = FORM_PAGE;
}
