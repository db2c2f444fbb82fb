/* What each operation on Raft's keyspace means. Both checkers replay it with this one function, and
 * differ only in where they keep the keys. */
#pragma once

#include "tracer/audit/history/history.h"

enum { KNOWS_PRESENCE = 1, KNOWS_VERSION = 2, KNOWS_VALUE = 4, KNOWS_TYPE = 8, KNOWS_ALL = 15 };

/* All zeroes is a key of which nothing is known. */
struct key_state {
    struct value value;
    uint64_t version;
    uint8_t knows;
    bool is_present, is_integer;
};

/* A state is valid until the next call. The model adds to it what a result shows of the unknown. */
struct key_store {
    struct key_state *(*look_up)(struct key_store *keys, struct bytes key);
    /* The key that was last looked up is about to be written. */
    struct key_state *(*edit)(struct key_store *keys);
    /* Looks up the first key known to be present that starts with `prefix` and follows `after`. */
    bool (*next_present)(struct key_store *keys, struct bytes prefix, struct bytes after,
                         struct bytes *key);
    bool may_lack_keys; /* Some may be present that `next_present` does not find. */
};

/* Returns NULL if the result is the right one. Otherwise it returns what completes "it has the
 * wrong ...", about the key that was last looked up. Without `has_reply`, only the position, the
 * outcome and the number are known, from the operation's effect. */
const char *keyspace_apply(struct key_store *keys, const struct trace_request *request,
                           const struct trace_reply *reply, bool has_reply);

/* Whether the reply says more about the state before it than an effect does. */
bool keyspace_reply_shows_state(const struct trace_request *request, Outcome outcome);

/* The digest of a number's decimal text. */
struct value value_of_integer(int64_t number);
