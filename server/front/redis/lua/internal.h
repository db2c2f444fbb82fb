/* The parts of the interpreter. */
#pragma once

#include "server/front/redis/lua/interpreter.h"
#include "server/front/redis/resp/resp.h"

#include <lauxlib.h>
#include <lua.h>

/* One run of one script. It owns every buffer, since a Lua error unwinds with longjmp. */
struct run {
    unsigned version; /* Of RESP, for the commands that it calls. */
    unsigned log_count;
    struct buffer message, text;
};

/* interpreter.c. Sending empties the message. What is received lasts until the next is. */
void interpreter_send(struct buffer *message);
struct bytes interpreter_receive_reply(void);

/* confinement.c */
void confine_process(void);
void limit_time(bool is_on);
/* With the limit on memory, and no library. */
lua_State *limited_state(void);

/* library.c. The run must outlive the state. */
void library_open(lua_State *lua, struct run *run);

/* conversion.c */
struct bytes string_at(lua_State *lua, int index);
void push_bytes(lua_State *lua, struct bytes bytes);
/* Pushes the field of the table at the top, without its metatable, and returns its type. */
int push_field(lua_State *lua, const char *name);
/* Pushes {err = text}. The text starts with a code. */
void push_error(lua_State *lua, struct bytes text);
void push_reply(lua_State *lua, struct bytes reply);
/* A status or an error, on one line whatever the text holds. */
void put_line(struct buffer *out, char type, struct bytes text);
/* Pops a script's result. */
void put_result(lua_State *lua, const struct run *run, struct resp_writer *writer);
