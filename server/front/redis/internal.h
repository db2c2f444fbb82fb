/* The parts of the Redis front.
 *
 * A command comes to one of three things. A reply, if it needs no key. A request, which pipeline.c
 * runs beside others. Or it needs a view of the store, and txn.c runs it alone. Inside EXEC or a
 * script the same code runs, and the view takes the requests too. */
#pragma once

#include "proto/support/id_map.h"
#include "server/front/redis/redis.h"
#include "server/front/redis/resp/cursors.h"
#include "server/front/redis/resp/resp.h"
#include "server/front/redis/script_cache.h"
#include "server/front/redis/view/steps.h"
#include "server/front/redis/view/view.h"

/* The Redis whose replies these are. Clients choose features by it. */
#define REDIS_VERSION "7.0.0"
#define CLIENT_NAME_SIZE_MAX 256

#define SYNTAX_ERROR "ERR syntax error"
#define NOT_AN_INTEGER "ERR value is not an integer or out of range"

struct scripts {
    struct script_host *host;
    struct script_cache cache;
    struct txn *running; /* The one that the interpreter serves. */
    struct list queue;
    struct buffer input, output;
    struct resp_parser parser;
};

struct redis_front {
    struct front front;
    struct node *node;
    struct cursors cursors;
    struct scripts scripts;
    struct list at_gate;        /* Clients that wait for the feature level. */
    struct arena command_arena; /* For the command that is being taken. */
    struct arena read_arena;    /* For a piggybacked read, which may run meanwhile. */
};

/* How a reply is put to the client. */
enum form {
    FORM_TEXT,   /* It needs no operation, and is written already. */
    FORM_LATER,  /* It needs a view, or waits for that or for a script. It is run again. */
    FORM_VALUE,  /* GET, and SET with GET. */
    FORM_VALUES, /* MGET */
    FORM_STORED, /* OK, or null if the condition failed. */
    FORM_COUNT,  /* How many keys were there, or were set. */
    FORM_NUMBER,
    FORM_PAGE,
    FORM_LENGTH,

    /* By the result of a transaction's first step. */
    FORM_FIRST_VALUE,
    FORM_STORED_IF,
    FORM_ONE_IF,
    FORM_TYPE,
    FORM_SIZE,
    FORM_TTL,
    FORM_TTL_MS,
    FORM_DEADLINE,
    FORM_DEADLINE_MS,
};

/* A command, and what it comes to: a request, or else a reply in `writer`. */
struct call {
    struct link *link;
    struct redis_client *client;
    const struct bytes *words;
    size_t word_count;
    const struct command *command;

    struct txn *txn; /* NULL if it has no view. */
    bool is_from_script;
    bool waits_at_gate;    /* It has come to nothing, and is run again at the next tick. */
    bool only_looks_ahead; /* It is to want its keys, and do no more. */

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

/* From MULTI until EXEC. */
struct multi {
    bool is_open;
    bool is_refused; /* EXEC will run nothing. */
    struct buffer commands;
    size_t count;
};

struct watched {
    struct buffer keys; /* Each sized, with the varints of its mod revision and the store's. */
    bool is_lost;       /* A WATCH failed, so EXEC must too. */
    bool is_searching;  /* The history, which it has seen up to `searched`. */
    struct point searched;
};

struct words {
    struct bytes *at;
    size_t count, capacity;
};

struct txn {
    struct redis_client *client;
    struct buffer commands; /* See `commands_append`. */
    size_t command_count;
    bool is_exec, is_watch;
    struct watched watched;

    enum {
        TXN_BEGINNING,
        TXN_CHECKING_WATCHES,
        TXN_RUNNING,
        TXN_COMMITTING,
        TXN_ENDING,
        TXN_ENDED
    } stage;
    unsigned attempt_count, conflict_count;
    bool awaits_reply;
    bool holds_writes; /* It has sent a marker, and no write since. */

    /* Of this attempt. */
    struct view view;
    size_t next, after_next, looked_through; /* Offsets in `commands`. */
    struct words words;                      /* Of the next, once it has begun. */
    struct buffer reply;
    struct {
        struct list in_queue;
        bool only_reads;
    } script;
};

struct redis_client {
    struct client base;
    struct redis_front *front;

    struct buffer input;
    size_t input_taken;
    struct resp_parser parser;
    struct pipeline pipeline;
    struct multi multi;
    struct watched watched;
    struct txn *txn; /* No other command is taken while there is one. */

    struct list at_gate;
    uint64_t reached_gate_us;

    unsigned version;
    Store store;
    char name[CLIENT_NAME_SIZE_MAX + 1];
    bool has_spoken;
    bool is_quitting, is_paused;
};

enum command_flag {
    NEEDS_TXN = 1,     /* It is for the raft store, from feature level 1. */
    NOT_IN_SCRIPT = 2, /* These two are refused there. */
    NOT_IN_MULTI = 4,
    NEVER_QUEUED = 8, /* After MULTI it runs at once. */
    RUNS_SCRIPT = 16,
};

struct command {
    const char *name;
    int arity;          /* Words with the name; negative for at least so many. */
    enum access access; /* The least. */
    int first_key, last_key, key_step;
    unsigned flags;
    void (*run)(struct call *call);
    const char *summary;
};

/* command_table.c */
const struct command *command_find(struct bytes name);
/* What kind of thing a command of Redis works on that Lightcone lacks, or NULL. */
const char *command_lacking_kind(struct bytes name);

/* commands.c. A call that comes to no reply changes nothing, so it may be run again later. */
void command_run(struct call *call);
/* It ends as FORM_TEXT or FORM_LATER. */
void command_run_on_view(struct call *call);
void command_look_ahead(struct call *call);
/* False after an error, which names `what`, or if the call waits at the gate. */
bool call_has_transactions(struct call *call, const char *what);
void call_refuse_arity(struct call *call, const char *name);
void call_refuse_subcommand(struct call *call, const char *name);

/* For "%.*s": the start of a client's word. */
#define QUOTED(word) (int)min_u64((word).size, 128), (const char *)(word).data

/* keys.c */
/* Makes the call a transaction, with no steps yet. */
struct steps call_steps(struct call *call, enum form form);
void command_get(struct call *call);
void command_set(struct call *call);
void command_setnx(struct call *call);
void command_del(struct call *call);
void command_exists(struct call *call);
void command_incr(struct call *call);
void command_decr(struct call *call);
void command_mget(struct call *call);
void command_mset(struct call *call);

/* strings.c */
void command_getdel(struct call *call);
void command_getset(struct call *call);
void command_strlen(struct call *call);
void command_getrange(struct call *call);
void command_append(struct call *call);
void command_setrange(struct call *call);
void command_incrbyfloat(struct call *call);
void command_msetnx(struct call *call);

/* keyspace.c */
void command_type(struct call *call);
void command_rename(struct call *call);
void command_keys(struct call *call);
void command_dbsize(struct call *call);
void command_flushdb(struct call *call);
void command_scan(struct call *call);
/* Whether the words from `at` on are SYNC, ASYNC or none. */
bool call_has_only_flush_mode(const struct call *call, size_t at);

/* expiry.c */
struct expiry_option {
    const struct time_unit *unit; /* NULL if no time is given. */
    struct bytes time;
    bool has_flag; /* KEEPTTL or PERSIST. */
};

/* Takes the option at `*at`, and moves onto its argument. False if it is none that fits. */
bool expiry_take_option(const struct call *call, size_t *at, const char *flag,
                        struct expiry_option *option);
/* Makes a transaction of the put that the call's request describes. */
void expiry_set(struct call *call, const struct expiry_option *option);
void command_setex(struct call *call);
void command_getex(struct call *call);
void command_expire(struct call *call);
void command_persist(struct call *call);
void command_ttl(struct call *call);

/* multi.c */
void command_multi(struct call *call);
void command_exec(struct call *call);
void command_discard(struct call *call);
void command_watch(struct call *call);
void command_unwatch(struct call *call);
void multi_queue(struct call *call);
/* Each ends the transaction and the watch. */
void multi_discard(struct redis_client *client);
void multi_hand_over(struct redis_client *client, struct txn *txn);

enum watch_verdict { WATCHED_UNTOUCHED, WATCHED_TOUCHED, WATCHED_UNDECIDED };

void watched_begin_check(struct watched *watched, struct view *view);
/* Once the view has fetched the keys. While it is undecided, call it again in the next turn. */
enum watch_verdict watched_check(struct watched *watched, struct view *view, struct client *client);

/* txn.c */
void commands_append(struct buffer *commands, const struct call *call);
/* Each gives NULL, and makes the call FORM_LATER, until there is a view that has the answer. */
struct view_key *call_read(struct call *call, struct bytes key);
const struct listing *call_list(struct call *call, struct bytes pattern, struct bytes after,
                                bool counts_only);
/* For a call that is FORM_LATER. False if it must wait for earlier commands. */
bool txn_start(struct call *call);
/* True once it has answered and is gone. Until then the link is woken whenever it can go on. */
bool txn_continue(struct txn *txn);
void txn_reply(struct txn *txn, const Reply *reply);
void txn_free(struct txn *txn);
size_t txn_size(const struct txn *txn);
struct call txn_call(struct txn *txn, const struct bytes *words, size_t word_count,
                     struct resp_writer writer);

/* scripts.c */
void scripts_init(struct scripts *scripts, struct script_host *host);
void scripts_free(struct scripts *scripts);
/* Stops its script, if it has one that runs or waits. */
void script_abandon(struct txn *txn);
void command_eval(struct call *call);
void command_evalsha(struct call *call);
void command_script(struct call *call);

/* replies.c */
/* False if the outcome is no error to Redis. */
bool reply_put_failure(struct resp_writer *writer, const Reply *reply);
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
void command_time(struct call *call);

/* pipeline.c */
void pipeline_init(struct pipeline *pipeline);
void pipeline_free(struct pipeline *pipeline);
/* Call before each run of commands that no flush comes between. */
void pipeline_begin_batch(struct link *link);
bool pipeline_has_room(const struct link *link);
void pipeline_add_text(struct link *link, struct bytes text);
/* False if it must wait for earlier commands. The link is woken as they end. */
bool pipeline_start(struct call *call);
/* For a transaction, which gets the reply. Nothing else is running. */
void pipeline_submit_alone(struct link *link, Request *request);
void pipeline_reply(struct client *client, const struct caller *caller, Reply *reply);
