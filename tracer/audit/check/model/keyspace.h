/* What each operation on Raft's keyspace means. Both checkers replay it with this one function, and
 * differ only in where they keep the keys. */
#pragma once

#include "tracer/audit/check/model/timeline.h"

/* A state is valid until the next call. The model adds to it what a result shows of the unknown. */
struct key_store {
    /* The key may be one that no operation has written. */
    struct key_state *(*look_up)(struct key_store *keys, struct bytes key);
    /* The key that was last looked up is about to be written. */
    struct key_state *(*edit)(struct key_store *keys);
    /* Looks up the first key known to be present that starts with `prefix` and follows `after`. */
    bool (*next_present)(struct key_store *keys, struct bytes prefix, struct bytes after,
                         struct bytes *key);
    bool may_lack_keys; /* Some may be present that `next_present` does not find. */
    struct timeline *timeline;
    /* The model has gone beyond the operation, and only checks its result. For an action with a
     * detail `look_up` still gives the latest state, and for any other the state of that time. */
    bool is_past;

    /* What `keyspace_apply` made of the operation. */
    bool is_partial;          /* Its detail could be checked only in part. */
    bool lacks_past;          /* It is about a state that is no longer kept. */
    struct error explanation; /* Of a wrong result: a sentence with no text of a key, or "". */
};

/* The aspect of a result that came while an import was unfinished. */
#define ASPECT_SHUT_OUT "place in the log"

/* Returns NULL if the result is the right one. Otherwise it returns what completes "it has the
 * wrong ...", about the key that was last looked up. Without `has_reply`, `reply` has only what
 * the operation's effect has. The request is not for a watch. */
const char *keyspace_apply(struct key_store *keys, const struct trace_request *request,
                           const struct trace_reply *reply, bool has_reply);

/* Whether the reply says more about the state before it than an effect does. */
bool keyspace_reply_shows_state(const struct trace_request *request, Outcome outcome);

/* Whether an expiry was executed from another log than that of the leader which proposed it. */
bool expiry_is_foreign(const struct trace_request *request, const struct trace_effect *effect);

/* The digest of a number's decimal text. */
struct value value_of_integer(int64_t number);
