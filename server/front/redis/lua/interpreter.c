/* The interpreter's loop. Each script gets a new Lua state, so none can leave anything behind. */
#include "proto/support/text.h"
#include "server/front/redis/lua/internal.h"

#include <errno.h>
#include <openssl/sha.h>
#include <stdio.h>
#include <unistd.h>

#define READ_SIZE (64 * KIB)

/* A reply to a script's call is at most a listing. */
#define INPUT_SIZE_MAX (2 * SCRIPT_MESSAGE_SIZE_MAX)

static struct buffer input;
static struct resp_parser parser;

/* A request of the replica, and its answer. */
struct task {
    struct run run;
    bool only_checks, has_compiled;
    struct buffer body;
    struct resp_writer reply;
};

void script_digest(struct bytes body, char digest[SCRIPT_DIGEST_SIZE + 1])
{
    uint8_t sum[SHA_DIGEST_LENGTH];
    REQUIRE(SHA1(body.data, body.size, sum) != NULL);
    for (size_t i = 0; i < sizeof sum; i++) snprintf(digest + 2 * i, 3, "%02x", sum[i]);
}

void interpreter_send(struct buffer *message)
{
    if (message->size > SCRIPT_MESSAGE_SIZE_MAX) _exit(INTERPRETER_MESSAGE_TOO_LARGE);
    for (size_t sent = 0; sent < message->size;) {
        ssize_t count = write(STDIN_FILENO, message->data + sent, message->size - sent);
        if (count < 0 && errno != EINTR) _exit(0);
        if (count > 0) sent += (size_t)count;
    }
    message->size = 0;
}

static void receive(void)
{
    if (parser.is_complete) {
        buffer_drop_front(&input, parser.size);
        resp_next(&parser);
    }
    enum resp_result result;
    while ((result = resp_parse(&parser, buffer_bytes(&input), INPUT_SIZE_MAX)) ==
           RESP_INCOMPLETE) {
        ssize_t count = read(STDIN_FILENO, buffer_reserve(&input, READ_SIZE), READ_SIZE);
        if (count == 0 || (count < 0 && errno != EINTR)) _exit(0);
        if (count > 0) input.size += (size_t)count;
    }
    if (result != RESP_COMPLETE || parser.word_count < 2) _exit(1);
}

struct bytes interpreter_receive_reply(void)
{
    receive();
    REQUIRE(resp_word_is(parser.words[0], "reply"));
    return parser.words[1];
}

static void set_array(lua_State *lua, const char *name, const struct bytes *words, size_t count)
{
    lua_pushstring(lua, name);
    lua_createtable(lua, (int)count, 0);
    for (size_t i = 0; i < count; i++) {
        push_bytes(lua, words[i]);
        lua_rawseti(lua, -2, (int)i + 1);
    }
    lua_rawset(lua, LUA_GLOBALSINDEX);
}

static void set_arguments(lua_State *lua)
{
    uint64_t key_count;
    REQUIRE(parser.word_count >= 3 && text_parse_u64(parser.words[2], &key_count) &&
            key_count <= parser.word_count - 3);
    set_array(lua, "KEYS", parser.words + 3, key_count);
    set_array(lua, "ARGV", parser.words + 3 + key_count, parser.word_count - 3 - key_count);
}

/* Makes {err, source, line} of whatever was raised. */
static int locate_error(lua_State *lua)
{
    if (!lua_istable(lua, 1)) {
        lua_pushliteral(lua, "ERR ");
        lua_getglobal(lua, "tostring");
        lua_pushvalue(lua, 1);
        lua_call(lua, 1, 1);
        lua_concat(lua, 2);
        push_error(lua, string_at(lua, -1));
    }
    lua_Debug frame;
    bool is_found = lua_getstack(lua, 1, &frame) && lua_getinfo(lua, "Sl", &frame);
    if (is_found && strcmp(frame.what, "C") == 0)
        is_found = lua_getstack(lua, 2, &frame) && lua_getinfo(lua, "Sl", &frame);
    if (is_found) {
        lua_pushliteral(lua, "source");
        lua_pushfstring(lua, "%s:%d", frame.source, frame.currentline);
        lua_rawset(lua, -3);
    }
    return 1;
}

static void put_failure(lua_State *lua, struct task *task)
{
    struct buffer *text = &task->run.text;
    char digest[SCRIPT_DIGEST_SIZE + 1];
    script_digest(buffer_bytes(&task->body), digest);
    text->size = 0;
    if (!lua_istable(lua, -1)) {
        buffer_printf(text, "ERR Error running script %s, %.100s", digest,
                      lua_isstring(lua, -1) ? lua_tostring(lua, -1) : "execution failure");
    } else {
        bool has_text = push_field(lua, "err") == LUA_TSTRING;
        buffer_put_string(text, has_text ? lua_tostring(lua, -1) : "ERR unknown error");
        lua_pop(lua, 1);
        if (push_field(lua, "source") == LUA_TSTRING)
            buffer_printf(text, " script: %s, on %s.", digest, lua_tostring(lua, -1));
    }
    put_line(task->reply.out, '-', buffer_bytes(text));
}

/* Pushes the function, or says why not. The replica has read a first line of flags. */
static bool compile(lua_State *lua, struct task *task)
{
    struct bytes code = buffer_bytes(&task->body);
    if (bytes_start_with(code, bytes_of_string("#!"))) {
        for (; code.size > 0 && code.data[0] != '\n'; code.size--) code.data++;
    }
    if (bytes_start_with(code, bytes_of(LUA_SIGNATURE, 1))) {
        lua_pushliteral(lua, "bytecode is not accepted");
    } else if (luaL_loadbuffer(lua, (const char *)code.data, code.size, "@user_script") == 0) {
        return true;
    }
    buffer_printf(&task->run.text, "ERR Error compiling script (new function): %s",
                  lua_tostring(lua, -1));
    put_line(task->reply.out, '-', buffer_bytes(&task->run.text));
    return false;
}

static int perform(lua_State *lua)
{
    struct task *task = lua_touserdata(lua, 1);
    lua_pushcfunction(lua, locate_error);
    task->has_compiled = compile(lua, task);
    if (!task->has_compiled || task->only_checks) return 0;
    library_open(lua, &task->run);
    set_arguments(lua);
    if (lua_pcall(lua, 0, 1, -2) == 0) {
        put_result(lua, &task->run, &task->reply);
    } else {
        put_failure(lua, task);
    }
    return 0;
}

static void serve(void)
{
    struct buffer reply = {0};
    struct task task = {
        .run.version = 2,
        .only_checks = resp_word_is(parser.words[0], "check"),
        .reply = {&reply, resp_word_is(parser.words[0], "run3") ? 3 : 2},
    };
    buffer_put(&task.body, parser.words[1]);
    limit_time(true);
    lua_State *lua = limited_state();
    if (lua_cpcall(lua, perform, &task) != 0) _exit(1);
    lua_close(lua);
    limit_time(false);

    struct resp_writer message = {&task.run.message, 2};
    message.out->size = 0;
    resp_begin_array(&message, 2);
    resp_put_string(&message, task.has_compiled ? "done" : "invalid");
    resp_put_bulk(&message, buffer_bytes(&reply));
    interpreter_send(message.out);
    buffer_free(&reply);
    buffer_free(&task.body);
    buffer_free(&task.run.message);
    buffer_free(&task.run.text);
}

void interpreter_main(void)
{
    confine_process();
    for (;;) {
        receive();
        serve();
    }
}
