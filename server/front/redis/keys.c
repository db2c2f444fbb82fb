/* The plain commands on keys, each of which is one request. */
#include "proto/support/text.h"
#include "server/front/redis/internal.h"

struct steps call_steps(struct call *call, enum form form)
{
    call->form = form;
    call->request = (Request)REQUEST__INIT;
    return steps_begin(&call->client->front->command_arena, &call->request);
}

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
    struct expiry_option expiry = {0};
    for (size_t at = 3; at < call->word_count; at++) {
        if (!expiry_take_option(call, &at, "keepttl", &expiry) && !take_set_option(call, &at)) {
            resp_put_error(&call->writer, SYNTAX_ERROR);
            return;
        }
    }
    call->request.value = field_of_bytes(call->words[2]);
    if (expiry.unit == NULL && !expiry.has_flag) {
        ask(call, ACTION__PUT, call->request.return_previous ? FORM_VALUE : FORM_STORED);
    } else if (call_has_transactions(call, "expiry")) {
        expiry_set(call, &expiry);
    }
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
