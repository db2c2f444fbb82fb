/* What a script can call: the harmless part of Lua's library, cjson, bit, and the table `redis`. */
#include "server/front/redis/lua/internal.h"

#include <lua-bitop.h>
#include <lua-cjson.h>
#include <lualib.h>
#include <stdio.h>

#define LOG_LINES_MAX 100
#define LOG_LINE_SIZE_MAX KIB

static struct run *run_of(lua_State *lua)
{
    return lua_touserdata(lua, lua_upvalueindex(1));
}

static int give_error(lua_State *lua, const char *text)
{
    push_error(lua, bytes_of_string(text));
    return 1;
}

static int raise_error(lua_State *lua, const char *text)
{
    give_error(lua, text);
    return lua_error(lua);
}

static struct resp_writer begin_message(struct run *run, const char *verb, size_t word_count)
{
    struct resp_writer writer = {&run->message, 2};
    run->message.size = 0;
    resp_begin_array(&writer, 1 + word_count);
    resp_put_string(&writer, verb);
    return writer;
}

static int redis_pcall(lua_State *lua)
{
    struct run *run = run_of(lua);
    int count = lua_gettop(lua);
    if (count == 0)
        return give_error(lua, "ERR Please specify at least one argument for this redis lib call");
    struct resp_writer writer =
        begin_message(run, run->version == 3 ? "call3" : "call2", (size_t)count);
    for (int i = 1; i <= count && run->message.size <= SCRIPT_MESSAGE_SIZE_MAX; i++) {
        char number[32]; /* Lua's own conversion keeps only 14 digits. */
        if (lua_type(lua, i) == LUA_TNUMBER) {
            snprintf(number, sizeof number, "%.17g", lua_tonumber(lua, i));
            resp_put_string(&writer, number);
        } else if (lua_type(lua, i) == LUA_TSTRING) {
            resp_put_bulk(&writer, string_at(lua, i));
        } else {
            return give_error(lua,
                              "ERR Lua redis lib command arguments must be strings or integers");
        }
    }
    interpreter_send(&run->message);
    push_reply(lua, interpreter_receive_reply());
    return 1;
}

static int redis_call(lua_State *lua)
{
    redis_pcall(lua);
    if (!lua_istable(lua, -1)) return 1;
    bool has_failed = push_field(lua, "err") == LUA_TSTRING;
    lua_pop(lua, 1);
    return has_failed ? lua_error(lua) : 1;
}

static bool has_one_string(lua_State *lua)
{
    return lua_gettop(lua) == 1 && lua_type(lua, 1) == LUA_TSTRING;
}

/* The first of several words is the code. */
static int redis_error_reply(lua_State *lua)
{
    if (!has_one_string(lua)) return give_error(lua, "ERR wrong number or type of arguments");
    const char *text = lua_tostring(lua, 1);
    text += *text == '-';
    struct bytes error =
        bytes_of_string(lua_pushfstring(lua, strchr(text, ' ') != NULL ? "%s" : "ERR %s", text));
    while (error.data[error.size - 1] == '\r' || error.data[error.size - 1] == '\n') error.size--;
    push_error(lua, error);
    return 1;
}

static int redis_status_reply(lua_State *lua)
{
    if (!has_one_string(lua)) return give_error(lua, "ERR wrong number or type of arguments");
    lua_newtable(lua);
    lua_pushvalue(lua, 1);
    lua_setfield(lua, -2, "ok");
    return 1;
}

static int redis_sha1hex(lua_State *lua)
{
    if (lua_gettop(lua) != 1) return raise_error(lua, "ERR wrong number of arguments");
    char digest[SCRIPT_DIGEST_SIZE + 1];
    script_digest(string_at(lua, 1), digest);
    lua_pushstring(lua, digest);
    return 1;
}

static int redis_log(lua_State *lua)
{
    struct run *run = run_of(lua);
    int count = lua_gettop(lua);
    if (count < 2) return raise_error(lua, "ERR redis.log() requires two arguments or more.");
    if (!lua_isnumber(lua, 1))
        return raise_error(lua, "ERR First argument must be a number (log level).");
    lua_Number level = lua_tonumber(lua, 1);
    if (!(level > -1 && level < 4)) return raise_error(lua, "ERR Invalid debug level.");
    if (run->log_count == LOG_LINES_MAX) return 0;
    run->log_count++;
    run->text.size = 0;
    for (int i = 2; i <= count && run->text.size < LOG_LINE_SIZE_MAX; i++) {
        if (i > 2) buffer_put_u8(&run->text, ' ');
        buffer_put(&run->text, string_at(lua, i));
    }
    struct resp_writer writer = begin_message(run, "log", 2);
    resp_put_string(&writer, level < 2 ? "debug" : level < 3 ? "info" : "warning");
    resp_put_bulk(&writer, bytes_of(run->text.data, min_u64(run->text.size, LOG_LINE_SIZE_MAX)));
    interpreter_send(&run->message);
    return 0;
}

static int redis_setresp(lua_State *lua)
{
    if (lua_gettop(lua) != 1) return raise_error(lua, "ERR redis.setresp() requires one argument.");
    lua_Number version = lua_tonumber(lua, 1);
    if (version != 2 && version != 3) return raise_error(lua, "ERR RESP version must be 2 or 3.");
    run_of(lua)->version = (unsigned)version;
    return 0;
}

/* Older scripts ask that their effects be replicated, and not they themselves. That is always so.
 */
static int redis_replicate_commands(lua_State *lua)
{
    lua_pushboolean(lua, true);
    return 1;
}

static void open_redis(lua_State *lua, struct run *run)
{
    static const luaL_Reg functions[] = {
        {"call", redis_call},
        {"pcall", redis_pcall},
        {"error_reply", redis_error_reply},
        {"status_reply", redis_status_reply},
        {"sha1hex", redis_sha1hex},
        {"log", redis_log},
        {"setresp", redis_setresp},
        {"replicate_commands", redis_replicate_commands},
    };
    static const char *const levels[] = {"LOG_DEBUG", "LOG_VERBOSE", "LOG_NOTICE", "LOG_WARNING"};
    lua_createtable(lua, 0, COUNT_OF(functions) + COUNT_OF(levels));
    for (size_t i = 0; i < COUNT_OF(functions); i++) {
        lua_pushlightuserdata(lua, run);
        lua_pushcclosure(lua, functions[i].func, 1);
        lua_setfield(lua, -2, functions[i].name);
    }
    for (size_t i = 0; i < COUNT_OF(levels); i++) {
        lua_pushnumber(lua, (lua_Number)i);
        lua_setfield(lua, -2, levels[i]);
    }
    lua_setglobal(lua, "redis");
}

/* As in Redis, it gives the text of an error that a command raised. */
static int pcall_for_text(lua_State *lua)
{
    luaL_checkany(lua, 1);
    bool has_failed = lua_pcall(lua, lua_gettop(lua) - 1, LUA_MULTRET, 0) != 0;
    if (has_failed && lua_istable(lua, -1))
        lua_remove(lua, push_field(lua, "err") == LUA_TSTRING ? -2 : -1);
    lua_pushboolean(lua, !has_failed);
    lua_insert(lua, 1);
    return lua_gettop(lua);
}

/* Lua does not verify bytecode, which can therefore reach any memory. */
static int load_text(lua_State *lua)
{
    size_t size;
    const char *text = luaL_checklstring(lua, 1, &size);
    if (text[0] == LUA_SIGNATURE[0]) {
        lua_pushliteral(lua, "bytecode is not accepted");
    } else if (luaL_loadbuffer(lua, text, size, luaL_optstring(lua, 2, text)) == 0) {
        return 1;
    }
    lua_pushnil(lua);
    lua_insert(lua, -2);
    return 2;
}

static int refuse_new_global(lua_State *lua)
{
    return luaL_error(lua, "Attempt to modify a readonly table");
}

/* Most scripts use no JSON, which is slow to set up. */
static int find_missing_global(lua_State *lua)
{
    const char *name = luaL_checkstring(lua, 2);
    if (strcmp(name, "cjson") != 0)
        return luaL_error(lua, "Script attempted to access nonexistent global variable '%s'", name);
    lua_pushcfunction(lua, luaopen_cjson);
    lua_call(lua, 0, 1);
    lua_pushvalue(lua, 2);
    lua_pushvalue(lua, -2);
    lua_rawset(lua, LUA_GLOBALSINDEX);
    return 1;
}

void library_open(lua_State *lua, struct run *run)
{
    static const lua_CFunction libraries[] = {luaopen_base, luaopen_table, luaopen_string,
                                              luaopen_math, luaopen_bit};
    static const char *const removed[] = {"dofile", "loadfile", "load", "print", "newproxy"};
    for (size_t i = 0; i < COUNT_OF(libraries); i++) {
        lua_pushcfunction(lua, libraries[i]);
        lua_call(lua, 0, 0);
    }
    for (size_t i = 0; i < COUNT_OF(removed); i++) {
        lua_pushnil(lua);
        lua_setglobal(lua, removed[i]);
    }
    lua_register(lua, "pcall", pcall_for_text);
    lua_register(lua, "loadstring", load_text);
    open_redis(lua, run);

    lua_createtable(lua, 0, 2);
    lua_pushcfunction(lua, find_missing_global);
    lua_setfield(lua, -2, "__index");
    lua_pushcfunction(lua, refuse_new_global);
    lua_setfield(lua, -2, "__newindex");
    lua_setmetatable(lua, LUA_GLOBALSINDEX);
}
