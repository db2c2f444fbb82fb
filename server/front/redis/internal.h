/* The parts of the Redis front. */
#pragma once

#include "proto/support/id_map.h"
#include "server/front/redis/cursors.h"
#include "server/front/redis/redis.h"
#include "server/front/redis/resp.h"

/* The Redis whose replies these are. Clients choose features by it. */
#define REDIS_VERSION "7.0.0"
#define CLIENT_NAME_SIZE_MAX 256

#define SYNTAX_ERROR "ERR syntax error"
#define NOT_AN_INTEGER "ERR value is not an integer or out of range"

struct redis_front {
    struct front front;
    struct node *node;
    struct cursors cursors;
    struct arena command_arena; /* For the command that is being taken. */
    struct arena read_arena;    /* For a piggybacked read, which may run meanwhile. */
};

/* How a reply is put to the client. */
enum form {
    FORM_TEXT,   /* It needs no operation, and is written already. */
    FORM_VALUE,  /* GET, and SET with GET. */
    FORM_VALUES, /* MGET */
    FORM_STORED, /* OK, or null if the condition failed. */
    FORM_COUNT,  /* How many keys were there, or were set. */
    FORM_NUMBER,
    FORM_PAGE,
};

/* A command, and what it comes to: a request, or else a reply in `writer`. */
struct call {
    struct link *link;
    struct redis_client *client;
    const struct bytes *words;
    size_t word_count;

    struct resp_writer writer;
    enum form form;
    Request request;
    struct bytes pattern; /* For FORM_PAGE. */
};

/* The commands that have been taken and not answered. */
struct pipeline {
    struct list slots;
    size_t slot_count;
    size_t held_size;      /* Of replies that wait for their turn. */
    struct id_map running; /* By sequence, and on a register store by key too. */
    uint64_t sequence, settled;

    /* Those that are running. They are all on one store. */
    Store store;
    size_t read_count, write_count;
    size_t swap_count; /* Of the writes, those that return the old value. */
    uint64_t last_write;
    bool can_piggyback; /* The last write has not left this replica. */
    bool is_draining;   /* A write has failed, and those that follow it have not ended. */
    size_t deletes_due;

    size_t read_size_expected;
    uint64_t quorum_version; /* The newest seen there. */
};

struct redis_client {
    struct client base;
    struct redis_front *front;

    struct buffer input;
    size_t input_taken;
    struct resp_parser parser;
    struct pipeline pipeline;

    unsigned version;
    Store store;
    char name[CLIENT_NAME_SIZE_MAX + 1];
    bool has_spoken;
    bool is_in_multi, is_quitting, is_paused;
};

struct command {
    const char *name;
    int arity;          /* Words with the name; negative for at least so many. */
    enum access access; /* The least. */
    int first_key, last_key, key_step;
    void (*run)(struct call *call);
    const char *summary;
};

/* commands.c. A call that comes to a request changes nothing, so it may be run again later. */
void command_run(struct call *call);
void call_refuse_arity(struct call *call, const char *name);
void call_refuse_subcommand(struct call *call, const char *name);

/* For "%.*s": the start of a client's word. */
#define QUOTED(word) (int)min_u64((word).size, 128), (const char *)(word).data

/* keys.c */
void command_get(struct call *call);
void command_set(struct call *call);
void command_setnx(struct call *call);
void command_del(struct call *call);
void command_exists(struct call *call);
void command_incr(struct call *call);
void command_decr(struct call *call);
void command_mget(struct call *call);
void command_mset(struct call *call);
void command_scan(struct call *call);

/* replies.c */
void reply_put(struct redis_front *front, struct resp_writer *writer, enum form form,
               struct bytes pattern, const Reply *reply);

/* greeting.c */
void command_ping(struct call *call);
void command_echo(struct call *call);
void command_hello(struct call *call);
void command_auth(struct call *call);
void command_select(struct call *call);
void command_client(struct call *call);
void command_quit(struct call *call);

/* info.c */
void command_info(struct call *call);
void command_config(struct call *call);

/* pipeline.c */
void pipeline_init(struct pipeline *pipeline);
void pipeline_free(struct pipeline *pipeline);
/* Call before each run of commands that no flush comes between. */
void pipeline_begin_batch(struct link *link);
bool pipeline_has_room(const struct link *link);
void pipeline_add_text(struct link *link, struct bytes text);
/* False if it must wait for earlier commands. The link is woken as they end. */
bool pipeline_start(struct call *call);
void pipeline_reply(struct client *client, const struct caller *caller, Reply *reply);
