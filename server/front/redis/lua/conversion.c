/* Between Lua's values and replies, by Redis's rules. */
#include "proto/support/cursor.h"
#include "proto/support/text.h"
#include "server/front/redis/lua/internal.h"

#include <math.h>
#include <stdio.h>
#include <unistd.h>

#define NESTING_MAX 1000

struct bytes string_at(lua_State *lua, int index)
{
    size_t size = 0;
    const char *data = lua_tolstring(lua, index, &size);
    return bytes_of(data, size);
}

void push_bytes(lua_State *lua, struct bytes bytes)
{
    lua_pushlstring(lua, bytes.size > 0 ? (const char *)bytes.data : "", bytes.size);
}

int push_field(lua_State *lua, const char *name)
{
    lua_pushstring(lua, name);
    lua_rawget(lua, -2);
    return lua_type(lua, -1);
}

static void push_wrapped(lua_State *lua, const char *name, struct bytes text)
{
    lua_newtable(lua);
    push_bytes(lua, text);
    lua_setfield(lua, -2, name);
}

void push_error(lua_State *lua, struct bytes text)
{
    push_wrapped(lua, "err", text);
}

/* The replica wrote the reply, with only the types that commands in scripts use. */
// NOLINTNEXTLINE(misc-no-recursion): those nest two deep.
static void push_next(lua_State *lua, struct cursor *in)
{
    uint8_t type = cursor_u8(in);
    const uint8_t *end = memchr(in->at, '\r', in->left);
    REQUIRE(end != NULL);
    struct bytes line = cursor_take(in, (size_t)(end - in->at));
    cursor_take(in, 2);
    int64_t number = 0;
    if (type == '+' || type == '-') {
        push_wrapped(lua, type == '+' ? "ok" : "err", line);
    } else if (type == '_') {
        lua_pushnil(lua);
    } else if (!text_parse_i64(line, &number)) {
        require_failed("a reply that a script can get", __FILE__, __LINE__);
    } else if (type == ':') {
        lua_pushnumber(lua, (lua_Number)number);
    } else if (number < 0) {
        lua_pushboolean(lua, false);
    } else if (type == '$') {
        push_bytes(lua, cursor_take(in, (size_t)number));
        cursor_take(in, 2);
    } else {
        REQUIRE(type == '*');
        lua_newtable(lua);
        for (int i = 1; i <= number; i++) {
            push_next(lua, in);
            lua_rawseti(lua, -2, i);
        }
    }
}

void push_reply(lua_State *lua, struct bytes reply)
{
    struct cursor in = cursor_over(reply);
    push_next(lua, &in);
}

static void put_without_newlines(struct buffer *out, struct bytes text)
{
    for (size_t i = 0; i < text.size; i++)
        buffer_put_u8(out, text.data[i] == '\r' || text.data[i] == '\n' ? ' ' : text.data[i]);
}

void put_line(struct buffer *out, char type, struct bytes text)
{
    buffer_put_u8(out, (uint8_t)type);
    put_without_newlines(out, text);
    buffer_put_string(out, "\r\n");
}

/* What version 3 has a type for is a bulk string in version 2. */
static void put_typed(struct resp_writer *writer, char type, struct bytes text)
{
    if (writer->version == 2) buffer_printf(writer->out, "$%zu\r\n", text.size);
    if (writer->version == 3) buffer_put_u8(writer->out, (uint8_t)type);
    put_without_newlines(writer->out, text);
    buffer_put_string(writer->out, "\r\n");
}

static void put_double(struct resp_writer *writer, double number)
{
    char text[32];
    snprintf(text, sizeof text, "%.17g", number);
    put_typed(writer, ',', bytes_of_string(text));
}

static bool put_verbatim(lua_State *lua, struct resp_writer *writer)
{
    if (push_field(lua, "format") != LUA_TSTRING) return false;
    lua_pushvalue(lua, -2);
    if (push_field(lua, "string") != LUA_TSTRING) return false;
    struct bytes text = string_at(lua, -1);
    if (writer->version == 2) {
        resp_put_bulk(writer, text);
        return true;
    }
    buffer_printf(writer->out, "=%zu\r\n%-3.3s:", text.size + 4, lua_tostring(lua, -3));
    buffer_put(writer->out, text);
    buffer_put_string(writer->out, "\r\n");
    return true;
}

static bool has_field(lua_State *lua, int table, const char *name, int type)
{
    lua_settop(lua, table);
    return push_field(lua, name) == type;
}

// NOLINTBEGIN(misc-no-recursion): NESTING_MAX bounds it.
static void put_value(lua_State *lua, const struct run *run, struct resp_writer *writer, int depth);

static void put_pairs(lua_State *lua, const struct run *run, struct resp_writer *writer, int depth,
                      bool is_map)
{
    size_t count = 0;
    for (lua_pushnil(lua); lua_next(lua, -2); lua_pop(lua, 1)) count++;
    if (is_map) {
        resp_begin_map(writer, count);
    } else {
        buffer_printf(writer->out, "%c%zu\r\n", writer->version == 3 ? '~' : '*', count);
    }
    for (lua_pushnil(lua); lua_next(lua, -2);) {
        lua_pushvalue(lua, -2);
        put_value(lua, run, writer, depth);
        if (is_map) {
            put_value(lua, run, writer, depth);
        } else {
            lua_pop(lua, 1);
        }
    }
}

/* It ends at the first nil. */
static void put_array(lua_State *lua, const struct run *run, struct resp_writer *writer, int depth)
{
    int count = 0;
    for (bool has_next = true; has_next; count += has_next) {
        lua_rawgeti(lua, -1, count + 1);
        has_next = !lua_isnil(lua, -1);
        lua_pop(lua, 1);
    }
    resp_begin_array(writer, (size_t)count);
    for (int i = 1; i <= count; i++) {
        lua_rawgeti(lua, -1, i);
        put_value(lua, run, writer, depth);
    }
}

static void put_table(lua_State *lua, const struct run *run, struct resp_writer *writer, int depth)
{
    int table = lua_gettop(lua);
    if (has_field(lua, table, "err", LUA_TSTRING)) {
        put_line(writer->out, '-', bytes_of_string(lua_tostring(lua, -1)));
    } else if (has_field(lua, table, "ok", LUA_TSTRING)) {
        put_line(writer->out, '+', bytes_of_string(lua_tostring(lua, -1)));
    } else if (has_field(lua, table, "double", LUA_TNUMBER)) {
        put_double(writer, lua_tonumber(lua, -1));
    } else if (has_field(lua, table, "big_number", LUA_TSTRING)) {
        put_typed(writer, '(', string_at(lua, -1));
    } else if (has_field(lua, table, "verbatim_string", LUA_TTABLE) && put_verbatim(lua, writer)) {
        return;
    } else if (has_field(lua, table, "map", LUA_TTABLE)) {
        put_pairs(lua, run, writer, depth, true);
    } else if (has_field(lua, table, "set", LUA_TTABLE)) {
        put_pairs(lua, run, writer, depth, false);
    } else {
        lua_settop(lua, table);
        put_array(lua, run, writer, depth);
    }
}

static void put_boolean(const struct run *run, struct resp_writer *writer, bool value)
{
    if (run->version == 2 && !value) {
        resp_put_null(writer);
    } else if (run->version == 2 || writer->version == 2) {
        resp_put_integer(writer, value);
    } else {
        buffer_put_string(writer->out, value ? "#t\r\n" : "#f\r\n");
    }
}

static void put_value(lua_State *lua, const struct run *run, struct resp_writer *writer, int depth)
{
    int below = lua_gettop(lua) - 1;
    int type = lua_type(lua, -1);
    if (writer->out->size > SCRIPT_MESSAGE_SIZE_MAX) _exit(INTERPRETER_MESSAGE_TOO_LARGE);
    if (depth == NESTING_MAX || !lua_checkstack(lua, 8)) {
        resp_put_error(writer, "ERR reached lua stack limit");
    } else if (type == LUA_TSTRING) {
        resp_put_bulk(writer, string_at(lua, -1));
    } else if (type == LUA_TNUMBER) {
        double number = lua_tonumber(lua, -1);
        resp_put_integer(writer, fabs(number) < 0x1p63 ? (int64_t)number : INT64_MIN);
    } else if (type == LUA_TBOOLEAN) {
        put_boolean(run, writer, lua_toboolean(lua, -1));
    } else if (type == LUA_TTABLE) {
        put_table(lua, run, writer, depth + 1);
    } else {
        resp_put_null(writer);
    }
    lua_settop(lua, below);
}
// NOLINTEND(misc-no-recursion)

void put_result(lua_State *lua, const struct run *run, struct resp_writer *writer)
{
    put_value(lua, run, writer, 0);
}
