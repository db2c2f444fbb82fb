/* The sequential specifications of the stores. Each takes operations in the order of a
 * linearization, and says whether the result is the one that the operation must have there. They
 * share no code with the server, and know nothing of clocks or of how the order was found. */
#pragma once

#include "tracer/audit/check/model/keyspace.h"

/* Why a result is wrong. */
struct fault {
    uint32_t key;
    uint32_t writer;    /* The key's last write before it, or NONE. */
    const char *aspect; /* Completes "it has the wrong ...". */
    /* NULL, or a sentence on what the model expected. It lasts until the model's next step. */
    const char *explanation;
};

/* One key of a register store or of a history file with versions. */
struct register_model {
    bool is_present;
    struct value value;
    uint64_t position;
    uint32_t writer;
};

struct register_model register_model_initial(const struct history *history);
bool register_model_step(struct register_model *model, const struct history *history,
                         uint32_t operation, struct fault *fault);

/* The same for an operation that is in no history. Returns NULL, or the aspect that is wrong. */
const char *register_apply(struct register_model *model, const struct trace_request *request,
                           const struct trace_reply *reply, bool has_reply);

/* Raft's keyspace (keyspace.h) over the keys of a history. Positions must not fall from one step to
 * the next. */
struct keyspace;

struct keyspace *keyspace_create(const struct history *history);
bool keyspace_step(struct keyspace *keyspace, uint32_t operation, struct fault *fault);
void keyspace_destroy(struct keyspace *keyspace);
struct timeline *keyspace_timeline(struct keyspace *keyspace);

/* How many of the steps so far could be checked only in part. */
size_t keyspace_partial_count(const struct keyspace *keyspace);

/* history_watches.c. The gravest fault of any delivery. */
struct delivery_fault {
    enum { DELIVERY_RIGHT, DELIVERY_UNHEARD, DELIVERY_EARLY, DELIVERY_WRONG } kind;
    uint32_t delivery;
    /* UNHEARD: a write that it shows and has not heard of. EARLY: one that began after it was
     * sent. WRONG: the one concerned, or NONE. */
    uint32_t write;
    const char *aspect; /* WRONG: these two are as in `struct fault`. */
    struct error explanation;
};

/* `order` has been replayed to its end, and may have operations of other stores too. Returns how
 * many deliveries could be checked only in part. */
size_t deliveries_check(const struct history *history, struct timeline *timeline,
                        const struct sequence *order, struct delivery_fault *fault);

/* Has an entry of its own in Raft's log, and so a position that no other operation may take. */
static inline bool operation_is_logged(const struct operation *operation)
{
    switch ((Consistency)operation->consistency) {
    case CONSISTENCY__LOG: return true;
    case CONSISTENCY__LINEARIZABLE:
    case CONSISTENCY__LEASE:
    case CONSISTENCY__STALE: return !operation_is_read(operation);
    case ANY_UNKNOWN(CONSISTENCY): break;
    }
    REQUIRE(false);
}
