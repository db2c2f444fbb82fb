/* The table of commands, which drives dispatch, arity, roles and COMMAND. */
#include "server/front/redis/internal.h"

#define NO_TRANSACTIONS "Lightcone has no transactions"

static void command_command(struct call *call);

/* clang-format off */
static const struct command commands[] = {
    {"get",     2,  ACCESS_READ,  1, 1,  1, command_get,     "Get the value of a key"},
    {"set",     -3, ACCESS_WRITE, 1, 1,  1, command_set,     "Set a key, with NX, XX, IFEQ or GET"},
    {"incr",    2,  ACCESS_WRITE, 1, 1,  1, command_incr,    "Add one to an integer"},
    {"incrby",  3,  ACCESS_WRITE, 1, 1,  1, command_incr,    "Add to an integer"},
    {"decr",    2,  ACCESS_WRITE, 1, 1,  1, command_decr,    "Take one from an integer"},
    {"decrby",  3,  ACCESS_WRITE, 1, 1,  1, command_decr,    "Take from an integer"},
    {"del",     -2, ACCESS_WRITE, 1, -1, 1, command_del,     "Delete keys"},
    {"exists",  -2, ACCESS_READ,  1, -1, 1, command_exists,  "Count the keys that exist"},
    {"setnx",   3,  ACCESS_WRITE, 1, 1,  1, command_setnx,   "Set a key if it does not exist"},
    {"mget",    -2, ACCESS_READ,  1, -1, 1, command_mget,    "Get several keys at one moment"},
    {"mset",    -3, ACCESS_WRITE, 1, -1, 2, command_mset,    "Set several keys at one moment"},
    {"scan",    -2, ACCESS_READ,  0, 0,  0, command_scan,    "List keys, a page at a time"},
    {"select",  2,  ACCESS_READ,  0, 0,  0, command_select,  "Choose the store"},
    {"ping",    -1, ACCESS_READ,  0, 0,  0, command_ping,    "Test the connection"},
    {"echo",    2,  ACCESS_READ,  0, 0,  0, command_echo,    "Return the argument"},
    {"client",  -2, ACCESS_READ,  0, 0,  0, command_client,  "Name or describe the connection"},
    {"command", -1, ACCESS_READ,  0, 0,  0, command_command, "Describe the commands"},
    {"config",  -2, ACCESS_READ,  0, 0,  0, command_config,  "Get settings"},
    {"info",    -1, ACCESS_READ,  0, 0,  0, command_info,    "Describe the replica"},
    {"hello",   -1, ACCESS_NONE,  0, 0,  0, command_hello,   "Choose the protocol version"},
    {"auth",    -2, ACCESS_NONE,  0, 0,  0, command_auth,    "Show a token"},
    {"quit",    -1, ACCESS_NONE,  0, 0,  0, command_quit,    "Close the connection"},
};
/* clang-format on */

static const struct command *find_command(struct bytes name)
{
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (resp_word_is(name, commands[i].name)) return &commands[i];
    }
    return NULL;
}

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

static void put_description(struct resp_writer *writer, const struct command *command)
{
    if (command == NULL) {
        resp_put_null(writer);
        return;
    }
    resp_begin_array(writer, 10);
    resp_put_string(writer, command->name);
    resp_put_integer(writer, command->arity);
    bool has_keys = command->first_key != 0;
    resp_begin_array(writer, has_keys);
    if (has_keys) resp_put_status(writer, command->access == ACCESS_WRITE ? "write" : "readonly");
    resp_put_integer(writer, command->first_key);
    resp_put_integer(writer, command->last_key);
    resp_put_integer(writer, command->key_step);
    /* No categories, tips, key specifications or subcommands. */
    for (int i = 0; i < 4; i++) resp_begin_array(writer, 0);
}

static void put_docs(struct resp_writer *writer, const struct command *command)
{
    resp_put_string(writer, command->name);
    resp_begin_map(writer, 3);
    resp_put_string(writer, "summary");
    resp_put_string(writer, command->summary);
    resp_put_string(writer, "since");
    resp_put_string(writer, "0.1.0");
    resp_put_string(writer, "group");
    resp_put_string(writer, command->first_key != 0 ? "string" : "generic");
}

static void command_command(struct call *call)
{
    struct resp_writer *writer = &call->writer;
    struct bytes subcommand = call->word_count > 1 ? call->words[1] : bytes_of_string("info");
    bool is_all = call->word_count <= 2;
    size_t count = is_all ? COUNT_OF(commands) : call->word_count - 2;
    if (resp_word_is(subcommand, "count") && is_all) {
        resp_put_integer(writer, (int64_t)count);
    } else if (resp_word_is(subcommand, "list") && is_all) {
        resp_begin_array(writer, count);
        for (size_t i = 0; i < count; i++) resp_put_string(writer, commands[i].name);
    } else if (resp_word_is(subcommand, "info")) {
        resp_begin_array(writer, count);
        for (size_t i = 0; i < count; i++)
            put_description(writer, is_all ? &commands[i] : find_command(call->words[2 + i]));
    } else if (resp_word_is(subcommand, "docs")) {
        size_t known = 0;
        for (size_t i = 0; i < count; i++) known += is_all || find_command(call->words[2 + i]);
        resp_begin_map(writer, known);
        for (size_t i = 0; i < count; i++) {
            const struct command *command =
                is_all ? &commands[i] : find_command(call->words[2 + i]);
            if (command != NULL) put_docs(writer, command);
        }
    } else {
        call_refuse_subcommand(call, "command");
    }
}

/* Clients send a transaction's commands without waiting to hear that MULTI failed. They must not
 * run one by one. Returns whether the command was part of a transaction. */
static bool refuse_transaction(struct call *call)
{
    struct redis_client *client = call->client;
    struct bytes name = call->words[0];
    if (!client->is_in_multi && !resp_word_is(name, "multi")) return false;
    if (resp_word_is(name, "quit")) return false;
    client->is_in_multi = !resp_word_is(name, "exec") && !resp_word_is(name, "discard");
    if (client->is_in_multi) {
        resp_put_error(&call->writer,
                       "ERR " NO_TRANSACTIONS ": nothing runs from MULTI until EXEC or DISCARD");
    } else if (resp_word_is(name, "exec")) {
        resp_put_error(&call->writer, "EXECABORT " NO_TRANSACTIONS ": nothing was applied");
    } else {
        resp_put_status(&call->writer, "OK");
    }
    return true;
}

static void refuse_unknown(struct call *call)
{
    /* A web page can make a browser post to this port, with commands in the body. */
    if (resp_word_is(call->words[0], "post") || resp_word_is(call->words[0], "host:")) {
        resp_put_error(&call->writer, "ERR this port speaks the Redis protocol, not HTTP");
        call->client->is_quitting = true;
    } else {
        resp_put_error(&call->writer,
                       "ERR unknown command '%.*s': COMMAND LIST names those that Lightcone has",
                       QUOTED(call->words[0]));
    }
}

static void refuse_unauthenticated(struct call *call)
{
    bool has_tokens = admission_policy(call->link)->token_count > 0;
    resp_put_error(&call->writer, "NOAUTH %s",
                   has_tokens ? "Authentication required." : "a client certificate is required");
}

static void check_request(struct call *call)
{
    struct node *node = call->client->front->node;
    struct error why;
    Outcome outcome = OUTCOME__UNAVAILABLE;
    call->request.store = call->client->store;
    if (!request_validate(&call->request, &why)) {
        outcome = OUTCOME__INVALID;
    } else if (!node_status(node).is_formed) {
        node_describe_wait(node, &why);
    } else {
        outcome = client_check_feature(&call->client->base, &call->request, &why);
    }
    if (outcome == OUTCOME__OK) return;
    resp_put_error(&call->writer, "%s %s",
                   outcome == OUTCOME__INVALID ? "ERR" : "TRYAGAIN not applied:", why.message);
    call->form = FORM_TEXT;
}

static bool has_arity(const struct command *command, size_t word_count)
{
    return command->arity > 0 ? word_count == (size_t)command->arity
                              : word_count >= (size_t)-command->arity;
}

void command_run(struct call *call)
{
    if (refuse_transaction(call)) return;
    const struct command *command = find_command(call->words[0]);
    struct error why;
    if (command == NULL) {
        refuse_unknown(call);
    } else if (!has_arity(command, call->word_count)) {
        call_refuse_arity(call, command->name);
    } else if (access_allows(call->link->access, command->access, &why)) {
        command->run(call);
        if (call->form != FORM_TEXT) check_request(call);
    } else if (call->link->access == ACCESS_NONE) {
        admission_count_denial(call->link);
        refuse_unauthenticated(call);
    } else {
        admission_count_denial(call->link);
        resp_put_error(&call->writer, "NOPERM %s", why.message);
    }
}
