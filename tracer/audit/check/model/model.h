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
