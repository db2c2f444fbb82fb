/* The table of commands, which drives dispatch, arity, roles and COMMAND. */
#include "server/front/redis/internal.h"

static void command_command(struct call *call);

/* The most used come first. */
static const struct command commands[] = {
    {"get", 2, ACCESS_READ, 1, 1, 1, 0, command_get, "Get the value of a key"},
    {"set", -3, ACCESS_WRITE, 1, 1, 1, 0, command_set, "Set a key, with a condition or an expiry"},
    {"incr", 2, ACCESS_WRITE, 1, 1, 1, 0, command_incr, "Add one to an integer"},
    {"incrby", 3, ACCESS_WRITE, 1, 1, 1, 0, command_incr, "Add to an integer"},
    {"decr", 2, ACCESS_WRITE, 1, 1, 1, 0, command_decr, "Take one from an integer"},
    {"decrby", 3, ACCESS_WRITE, 1, 1, 1, 0, command_decr, "Take from an integer"},
    {"del", -2, ACCESS_WRITE, 1, -1, 1, 0, command_del, "Delete keys"},
    {"exists", -2, ACCESS_READ, 1, -1, 1, 0, command_exists, "Count the keys that exist"},
    {"setnx", 3, ACCESS_WRITE, 1, 1, 1, 0, command_setnx, "Set a key if it does not exist"},
    {"mget", -2, ACCESS_READ, 1, -1, 1, 0, command_mget, "Get several keys at one moment"},
    {"mset", -3, ACCESS_WRITE, 1, -1, 2, 0, command_mset, "Set several keys at one moment"},
    {"ping", -1, ACCESS_READ, 0, 0, 0, 0, command_ping, "Test the connection"},
    {"echo", 2, ACCESS_READ, 0, 0, 0, 0, command_echo, "Return the argument"},
    {"multi", 1, ACCESS_READ, 0, 0, 0, NOT_IN_SCRIPT | NEVER_QUEUED, command_multi,
     "Begin a transaction"},
    {"exec", 1, ACCESS_READ, 0, 0, 0, NOT_IN_SCRIPT | NEVER_QUEUED, command_exec,
     "Run the transaction"},
    {"discard", 1, ACCESS_READ, 0, 0, 0, NOT_IN_SCRIPT | NEVER_QUEUED, command_discard,
     "Drop the transaction"},
    {"watch", -2, ACCESS_READ, 1, -1, 1, NEEDS_TXN | NOT_IN_SCRIPT | NEVER_QUEUED, command_watch,
     "Make EXEC fail if keys change"},
    {"unwatch", 1, ACCESS_READ, 0, 0, 0, NOT_IN_SCRIPT, command_unwatch, "Forget the watched keys"},
    {"eval", -3, ACCESS_READ, 0, 0, 0, NEEDS_TXN | NOT_IN_SCRIPT | RUNS_SCRIPT, command_eval,
     "Run a script"},
    {"evalsha", -3, ACCESS_READ, 0, 0, 0, NEEDS_TXN | NOT_IN_SCRIPT | RUNS_SCRIPT, command_evalsha,
     "Run a script by its digest"},
    {"eval_ro", -3, ACCESS_READ, 0, 0, 0, NEEDS_TXN | NOT_IN_SCRIPT | RUNS_SCRIPT, command_eval,
     "Run a script that only reads"},
    {"evalsha_ro", -3, ACCESS_READ, 0, 0, 0, NEEDS_TXN | NOT_IN_SCRIPT | RUNS_SCRIPT,
     command_evalsha, "Run a script that only reads, by its digest"},
    {"script", -2, ACCESS_READ, 0, 0, 0, NEEDS_TXN | NOT_IN_SCRIPT, command_script,
     "Load, find or forget scripts"},
    {"setex", 4, ACCESS_WRITE, 1, 1, 1, NEEDS_TXN, command_setex, "Set a key for some seconds"},
    {"psetex", 4, ACCESS_WRITE, 1, 1, 1, NEEDS_TXN, command_setex,
     "Set a key for some milliseconds"},
    {"getex", -2, ACCESS_WRITE, 1, 1, 1, NEEDS_TXN, command_getex,
     "Get a key and change its expiry"},
    {"expire", -3, ACCESS_WRITE, 1, 1, 1, NEEDS_TXN, command_expire,
     "Expire a key in some seconds"},
    {"pexpire", -3, ACCESS_WRITE, 1, 1, 1, NEEDS_TXN, command_expire, "The same in milliseconds"},
    {"expireat", -3, ACCESS_WRITE, 1, 1, 1, NEEDS_TXN, command_expire,
     "Expire a key at a Unix time"},
    {"pexpireat", -3, ACCESS_WRITE, 1, 1, 1, NEEDS_TXN, command_expire, "The same in milliseconds"},
    {"persist", 2, ACCESS_WRITE, 1, 1, 1, NEEDS_TXN, command_persist, "Remove a key's expiry"},
    {"ttl", 2, ACCESS_READ, 1, 1, 1, NEEDS_TXN, command_ttl, "Get the seconds that a key has left"},
    {"pttl", 2, ACCESS_READ, 1, 1, 1, NEEDS_TXN, command_ttl,
     "Get the milliseconds that a key has left"},
    {"expiretime", 2, ACCESS_READ, 1, 1, 1, NEEDS_TXN, command_ttl,
     "Get the Unix time of an expiry"},
    {"pexpiretime", 2, ACCESS_READ, 1, 1, 1, NEEDS_TXN, command_ttl, "The same in milliseconds"},
    {"getdel", 2, ACCESS_WRITE, 1, 1, 1, NEEDS_TXN, command_getdel, "Get a key and delete it"},
    {"getset", 3, ACCESS_WRITE, 1, 1, 1, NEEDS_TXN, command_getset, "Get a key and set it"},
    {"append", 3, ACCESS_WRITE, 1, 1, 1, NEEDS_TXN, command_append, "Add to the end of a value"},
    {"strlen", 2, ACCESS_READ, 1, 1, 1, NEEDS_TXN, command_strlen, "Get the length of a value"},
    {"getrange", 4, ACCESS_READ, 1, 1, 1, NEEDS_TXN, command_getrange, "Get part of a value"},
    {"setrange", 4, ACCESS_WRITE, 1, 1, 1, NEEDS_TXN, command_setrange, "Set part of a value"},
    {"incrbyfloat", 3, ACCESS_WRITE, 1, 1, 1, NEEDS_TXN, command_incrbyfloat, "Add to a number"},
    {"msetnx", -3, ACCESS_WRITE, 1, -1, 2, NEEDS_TXN, command_msetnx, "Set keys if none exists"},
    {"unlink", -2, ACCESS_WRITE, 1, -1, 1, NEEDS_TXN, command_del, "Delete keys"},
    {"rename", 3, ACCESS_WRITE, 1, 2, 1, NEEDS_TXN, command_rename, "Rename a key"},
    {"renamenx", 3, ACCESS_WRITE, 1, 2, 1, NEEDS_TXN, command_rename,
     "Rename a key to a free name"},
    {"type", 2, ACCESS_READ, 1, 1, 1, NEEDS_TXN, command_type, "Get the type of a key"},
    {"scan", -2, ACCESS_READ, 0, 0, 0, 0, command_scan, "List keys, a page at a time"},
    {"keys", 2, ACCESS_READ, 0, 0, 0, NEEDS_TXN, command_keys, "List the keys that match"},
    {"dbsize", 1, ACCESS_READ, 0, 0, 0, NEEDS_TXN, command_dbsize, "Count the keys"},
    {"flushdb", -1, ACCESS_WRITE, 0, 0, 0, NEEDS_TXN, command_flushdb, "Delete every key"},
    {"select", 2, ACCESS_READ, 0, 0, 0, NOT_IN_SCRIPT | NOT_IN_MULTI, command_select,
     "Choose the store"},
    {"client", -2, ACCESS_READ, 0, 0, 0, NOT_IN_SCRIPT, command_client,
     "Name or describe the connection"},
    {"command", -1, ACCESS_READ, 0, 0, 0, NOT_IN_SCRIPT, command_command, "Describe the commands"},
    {"config", -2, ACCESS_READ, 0, 0, 0, NOT_IN_SCRIPT, command_config, "Get settings"},
    {"info", -1, ACCESS_READ, 0, 0, 0, NOT_IN_SCRIPT, command_info, "Describe the replica"},
    {"time", 1, ACCESS_READ, 0, 0, 0, 0, command_time, "Read the replica's clock"},
    {"hello", -1, ACCESS_NONE, 0, 0, 0, NOT_IN_SCRIPT | NOT_IN_MULTI, command_hello,
     "Choose the protocol version"},
    {"auth", -2, ACCESS_NONE, 0, 0, 0, NOT_IN_SCRIPT | NOT_IN_MULTI, command_auth, "Show a token"},
    {"quit", -1, ACCESS_NONE, 0, 0, 0, NOT_IN_SCRIPT | NEVER_QUEUED, command_quit,
     "Close the connection"},
};

const struct command *command_find(struct bytes name)
{
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        if (resp_word_is(name, commands[i].name)) return &commands[i];
    }
    return NULL;
}

const char *command_lacking_kind(struct bytes name)
{
    static const char *const kinds[][2] = {
        {"hashes", "hdel hexists hget hgetall hincrby hincrbyfloat hkeys hlen hmget hmset "
                   "hrandfield hscan hset hsetnx hstrlen hvals "},
        {"lists", "blmove blmpop blpop brpop brpoplpush lindex linsert llen lmove lmpop lpop lpos "
                  "lpush lpushx lrange lrem lset ltrim rpop rpoplpush rpush rpushx "},
        {"sets", "sadd scard sdiff sdiffstore sinter sintercard sinterstore sismember smembers "
                 "smismember smove spop srandmember srem sscan sunion sunionstore "},
        {"sorted sets",
         "bzmpop bzpopmax bzpopmin zadd zcard zcount zdiff zdiffstore zincrby zinter zintercard "
         "zinterstore zlexcount zmpop zmscore zpopmax zpopmin zrandmember zrange zrangebylex "
         "zrangebyscore zrangestore zrank zrem zremrangebylex zremrangebyrank zremrangebyscore "
         "zrevrange zrevrangebylex zrevrangebyscore zrevrank zscan zscore zunion zunionstore "},
        {"streams", "xack xadd xautoclaim xclaim xdel xgroup xinfo xlen xpending xrange xread "
                    "xreadgroup xrevrange xtrim "},
        {"pub/sub", "psubscribe publish pubsub punsubscribe spublish ssubscribe subscribe "
                    "sunsubscribe unsubscribe "},
    };
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        for (const char *at = kinds[i][1]; *at != '\0'; at = strchr(at, ' ') + 1) {
            if (strcspn(at, " ") == name.size &&
                strncasecmp(at, (const char *)name.data, name.size) == 0)
                return kinds[i][0];
        }
    }
    return NULL;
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
            put_description(writer, is_all ? &commands[i] : command_find(call->words[2 + i]));
    } else if (resp_word_is(subcommand, "docs")) {
        size_t known = 0;
        for (size_t i = 0; i < count; i++) known += is_all || command_find(call->words[2 + i]);
        resp_begin_map(writer, known);
        for (size_t i = 0; i < count; i++) {
            const struct command *command =
                is_all ? &commands[i] : command_find(call->words[2 + i]);
            if (command != NULL) put_docs(writer, command);
        }
    } else {
        call_refuse_subcommand(call, "command");
    }
}
