/* The commands about the connection itself. */
#include "proto/support/log.h"
#include "proto/support/text.h"
#include "server/front/redis/internal.h"

#include <inttypes.h>

void command_ping(struct call *call)
{
    if (call->word_count == 1) {
        resp_put_status(&call->writer, "PONG");
    } else if (call->word_count == 2) {
        command_echo(call);
    } else {
        call_refuse_arity(call, "ping");
    }
}

void command_echo(struct call *call)
{
    resp_put_bulk(&call->writer, call->words[1]);
}

void command_quit(struct call *call)
{
    resp_put_status(&call->writer, "OK");
    call->client->is_quitting = true;
}

void command_select(struct call *call)
{
    int64_t index = -1;
    bool is_number = text_parse_i64(call->words[1], &index);
    for (Store store = 0; store < STORE_COUNT; store++) {
        if (resp_word_is(call->words[1], store_name(store))) index = store;
    }
    if (index >= 0 && index < STORE_COUNT) {
        call->client->store = (Store)index;
        resp_put_status(&call->writer, "OK");
    } else {
        resp_put_error(&call->writer, is_number ? "ERR DB index is out of range" : NOT_AN_INTEGER);
    }
}

/* A token says who the client is, so a user name is passed over. False after an error. */
static bool authenticate(struct call *call, struct bytes token)
{
    struct link *link = call->link;
    const struct access_policy *policy = admission_policy(link);
    if (policy->token_count == 0) {
        resp_put_error(&call->writer, "ERR AUTH called, but this replica has no --token-file");
        return false;
    }
    struct error why;
    enum access access = admission_authenticate(link, token, &why);
    if (access == ACCESS_NONE) {
        admission_log_denial(link, why.message);
        resp_put_error(&call->writer,
                       "WRONGPASS invalid username-password pair or user is disabled.");
        return false;
    }
    if (admission_admit_client(link, access, &why)) return true;
    resp_put_error(&call->writer, "ERR max number of clients reached");
    call->client->is_quitting = true;
    return false;
}

void command_auth(struct call *call)
{
    if (call->word_count > 3) {
        resp_put_error(&call->writer, SYNTAX_ERROR);
    } else if (authenticate(call, call->words[call->word_count - 1])) {
        resp_put_status(&call->writer, "OK");
    }
}

/* False after an error. */
static bool set_name(struct call *call, struct bytes name)
{
    bool is_plain = true;
    for (size_t i = 0; i < name.size; i++) is_plain &= name.data[i] >= '!' && name.data[i] <= '~';
    if (!is_plain) {
        resp_put_error(&call->writer,
                       "ERR Client names cannot contain spaces, newlines or special characters.");
    } else if (name.size > CLIENT_NAME_SIZE_MAX) {
        resp_put_error(&call->writer, "ERR a client's name may be at most %d bytes",
                       CLIENT_NAME_SIZE_MAX);
    } else {
        bytes_copy_to(call->client->name, name);
        call->client->name[name.size] = '\0';
        return true;
    }
    return false;
}

/* False after an error. */
static bool take_hello_options(struct call *call)
{
    for (size_t at = 2; at < call->word_count; at++) {
        size_t left = call->word_count - at - 1;
        if (resp_word_is(call->words[at], "auth") && left >= 2) {
            if (!authenticate(call, call->words[at += 2])) return false;
        } else if (resp_word_is(call->words[at], "setname") && left >= 1) {
            if (!set_name(call, call->words[++at])) return false;
        } else {
            resp_put_error(&call->writer, "ERR Syntax error in HELLO option '%.*s'",
                           QUOTED(call->words[at]));
            return false;
        }
    }
    if (call->link->access != ACCESS_NONE) return true;
    resp_put_error(&call->writer, "NOAUTH HELLO needs an authenticated client, or its AUTH option");
    return false;
}

void command_hello(struct call *call)
{
    struct resp_writer *writer = &call->writer;
    int64_t version = writer->version;
    if (call->word_count > 1 && !text_parse_i64(call->words[1], &version)) {
        resp_put_error(writer, "ERR Protocol version is not an integer or out of range");
        return;
    }
    if (version != 2 && version != 3) {
        resp_put_error(writer, "NOPROTO unsupported protocol version");
        return;
    }
    if (!take_hello_options(call)) return;
    writer->version = call->client->version = (unsigned)version;

    resp_begin_map(writer, 7);
    resp_put_string(writer, "server");
    resp_put_string(writer, "lightcone");
    resp_put_string(writer, "version");
    resp_put_string(writer, REDIS_VERSION);
    resp_put_string(writer, "proto");
    resp_put_integer(writer, version);
    resp_put_string(writer, "id");
    resp_put_integer(writer, (int64_t)call->link->id);
    resp_put_string(writer, "mode");
    resp_put_string(writer, "standalone");
    resp_put_string(writer, "role");
    resp_put_string(writer, "master");
    resp_put_string(writer, "modules");
    resp_begin_array(writer, 0);
}

static void describe_client(struct call *call)
{
    const struct link *link = call->link;
    struct buffer text = {0};
    buffer_printf(&text,
                  "id=%" PRIu64 " addr=%s name=%s db=%d resp=%u user=%s trace-id=%016" PRIx64
                  /* Clients expect these, which mean nothing here. */
                  " age=0 idle=0 sub=0 psub=0 multi=-1 qbuf=0 qbuf-free=0 obl=0 oll=0 omem=0"
                  " argv-mem=0 tot-mem=0\n",
                  link->id, link->name, call->client->name, (int)call->client->store,
                  call->client->version, access_name(link->access), call->client->base.id);
    resp_put_text(&call->writer, buffer_bytes(&text));
    buffer_free(&text);
}

void command_client(struct call *call)
{
    struct resp_writer *writer = &call->writer;
    struct bytes subcommand = call->words[1];
    size_t count = call->word_count - 2;
    if (resp_word_is(subcommand, "setname") && count == 1) {
        if (set_name(call, call->words[2])) resp_put_status(writer, "OK");
    } else if (resp_word_is(subcommand, "getname") && count == 0) {
        if (call->client->name[0] == '\0') {
            resp_put_null(writer);
        } else {
            resp_put_string(writer, call->client->name);
        }
    } else if (resp_word_is(subcommand, "setinfo") && count == 2) {
        log_debug("%s says that its %.*s is %.*s", call->link->name, QUOTED(call->words[2]),
                  QUOTED(call->words[3]));
        resp_put_status(writer, "OK");
    } else if (resp_word_is(subcommand, "id") && count == 0) {
        resp_put_integer(writer, (int64_t)call->link->id);
    } else if (resp_word_is(subcommand, "info") && count == 0) {
        describe_client(call);
    } else {
        call_refuse_subcommand(call, "client");
    }
}
