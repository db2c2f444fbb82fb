/* Dispatch: what a command must pass before it runs, from a client, in EXEC or from a script. */
#include "server/front/redis/internal.h"

#define GATE_WAIT_MAX_US 5000000

void call_refuse_arity(struct call *call, const char *name)
{
    resp_put_error(&call->writer, "ERR wrong number of arguments for '%s' command", name);
}

void call_refuse_subcommand(struct call *call, const char *name)
{
    resp_put_error(&call->writer,
                   "ERR unknown subcommand or wrong number of arguments for '%s %.*s'", name,
                   QUOTED(call->words[1]));
}

static void refuse_unknown(struct call *call)
{
    struct bytes name = call->words[0];
    const char *kind = command_lacking_kind(name);
    if (kind != NULL) {
        resp_put_error(&call->writer,
                       "ERR unknown command '%.*s': Lightcone has no %s, only keys with strings",
                       QUOTED(name), kind);
    } else if (call->is_from_script) {
        resp_put_error(&call->writer, "ERR Unknown Redis command called from script");
    } else if (resp_word_is(name, "post") || resp_word_is(name, "host:")) {
        /* A web page can make a browser post to this port, with commands in the body. */
        resp_put_error(&call->writer, "ERR this port speaks the Redis protocol, not HTTP");
        call->client->is_quitting = true;
    } else {
        resp_put_error(&call->writer,
                       "ERR unknown command '%.*s': COMMAND LIST names those that Lightcone has",
                       QUOTED(name));
    }
}

static void refuse_word_count(struct call *call)
{
    if (call->is_from_script) {
        resp_put_error(&call->writer, "ERR Wrong number of args calling Redis command from script");
    } else if (call->command->run == command_exec) {
        resp_put_error(&call->writer, "EXECABORT Transaction discarded because of: wrong number of "
                                      "arguments for 'exec' command");
        multi_discard(call->client);
    } else {
        call_refuse_arity(call, call->command->name);
    }
}

static void refuse_access(struct call *call, const struct error *why)
{
    admission_count_denial(call->link);
    if (call->link->access != ACCESS_NONE) {
        resp_put_error(&call->writer, "NOPERM %s", why->message);
    } else if (admission_policy(call->link)->token_count > 0) {
        resp_put_error(&call->writer, "NOAUTH Authentication required.");
    } else {
        resp_put_error(&call->writer, "NOAUTH a client certificate is required");
    }
}

/* A new cluster raises its level just after its first election, and Redis clients do not retry. */
static bool may_wait_at_gate(struct redis_client *client)
{
    uint64_t now_us = node_wall_us(client->front->node);
    if (client->reached_gate_us == 0) client->reached_gate_us = now_us;
    return client->txn == NULL && now_us - client->reached_gate_us < GATE_WAIT_MAX_US;
}

/* Each check is false after an error. */
static bool check_request(struct call *call, Request *request)
{
    struct node *node = call->client->front->node;
    struct error why;
    Outcome outcome = OUTCOME__UNAVAILABLE;
    request->store = call->client->store;
    if (!request_validate(request, &why)) {
        outcome = OUTCOME__INVALID;
    } else if (!node_status(node).is_formed) {
        node_describe_wait(node, &why);
    } else {
        outcome = client_check_feature(&call->client->base, request, &why);
        call->waits_at_gate = outcome == OUTCOME__UNAVAILABLE && may_wait_at_gate(call->client);
    }
    if (outcome == OUTCOME__OK) return true;
    resp_put_error(&call->writer, "%s %s",
                   outcome == OUTCOME__INVALID ? "ERR" : "TRYAGAIN not applied:", why.message);
    call->form = FORM_TEXT;
    return false;
}

bool call_has_transactions(struct call *call, const char *what)
{
    if (call->client->store != STORE__RAFT) {
        resp_put_error(&call->writer, "ERR the %s store has no %s: use the raft store (SELECT 0)",
                       store_name(call->client->store), what);
        return false;
    }
    Request empty = REQUEST__INIT;
    empty.action = ACTION__READ_TXN;
    return call->txn != NULL || check_request(call, &empty);
}

static bool has_arity(const struct command *command, size_t word_count)
{
    return command->arity > 0 ? word_count == (size_t)command->arity
                              : word_count >= (size_t)-command->arity;
}

static bool check_command(struct call *call)
{
    const struct command *command = call->command = command_find(call->words[0]);
    struct error why;
    if (command == NULL) {
        refuse_unknown(call);
    } else if (!has_arity(command, call->word_count)) {
        refuse_word_count(call);
    } else if (call->is_from_script && (command->flags & NOT_IN_SCRIPT)) {
        resp_put_error(&call->writer, "ERR This Redis command is not allowed from script");
    } else if (!access_allows(call->link->access, command->access, &why)) {
        refuse_access(call, &why);
    } else if (call->is_from_script && call->txn->script.only_reads &&
               command->access == ACCESS_WRITE) {
        resp_put_error(&call->writer, "ERR Write commands are not allowed from read-only scripts.");
    } else if (call->client->multi.is_open && (command->flags & NOT_IN_MULTI)) {
        resp_put_error(&call->writer, "ERR Command not allowed inside a transaction");
    } else {
        return true;
    }
    return false;
}

/* A view takes valid keys only. */
static bool check_keys(struct call *call)
{
    const struct command *command = call->command;
    size_t last = command->last_key < 0 ? call->word_count - 1 : (size_t)command->last_key;
    for (size_t i = (size_t)command->first_key; i > 0 && i <= last;
         i += (size_t)command->key_step) {
        size_t size = call->words[i].size;
        if (size >= 1 && size <= KEY_SIZE_MAX) continue;
        resp_put_error(&call->writer, "ERR a key must be 1 to %d bytes, and this one is %zu",
                       KEY_SIZE_MAX, size);
        return false;
    }
    return true;
}

/* Returns whether it has come to a valid request. */
static bool run(struct call *call)
{
    const struct command *command = call->command;
    if ((command->flags & NEEDS_TXN) &&
        (!call_has_transactions(call, command->name) || !check_keys(call)))
        return false;
    command->run(call);
    return call->form != FORM_TEXT && call->form != FORM_LATER &&
           check_request(call, &call->request);
}

void command_run(struct call *call)
{
    struct multi *multi = &call->client->multi;
    if (!check_command(call)) {
        multi->is_refused = multi->is_open;
    } else if (multi->is_open && !(call->command->flags & NEVER_QUEUED)) {
        multi_queue(call);
    } else {
        run(call);
    }
}

void command_run_on_view(struct call *call)
{
    struct redis_front *front = call->client->front;
    if (check_command(call) && run(call)) {
        Reply reply;
        bool has_run =
            view_execute(&call->txn->view, &call->request, &front->command_arena, &reply);
        if (has_run) reply_put(front, &call->writer, call->form, call->pattern, &reply);
        call->form = has_run ? FORM_TEXT : FORM_LATER;
    }
    arena_reset(&front->command_arena);
}

/* Commands with no keys are left alone, since they would have their effect. */
void command_look_ahead(struct call *call)
{
    const struct command *command = call->command = command_find(call->words[0]);
    REQUIRE(command != NULL && has_arity(command, call->word_count));
    call->only_looks_ahead = true;
    if ((command->first_key != 0 || (command->flags & RUNS_SCRIPT)) && run(call))
        view_want_for(&call->txn->view, &call->request);
}
