/* Gives a run's traces to the real auditor. Its headers and the server's use the same names for
 * different things, so only audit.c sees them. */
#pragma once

#include "proto/schema/limits.h"
#include "proto/support/buffer.h"
#include "tests/sim/world/traces.h"

enum finding { FINDING_HOLDS, FINDING_VIOLATED, FINDING_UNKNOWN };

/* R1 to R3 are of each object: the keyspace on raft, and each key elsewhere. */
enum audit_level { AUDIT_R1, AUDIT_R2, AUDIT_R3, AUDIT_R3_WHOLE, AUDIT_LEVEL_COUNT };

struct store_audit {
    enum finding findings[AUDIT_LEVEL_COUNT];
    /* By the streaming checker: strictly, and judging each operation by what it was promised. */
    enum finding streamed[AUDIT_LEVEL_COUNT], as_promised[AUDIT_LEVEL_COUNT];
    size_t completed_count;
    bool blames_weak_request;
};

struct run_audit {
    struct store_audit stores[STORE_COUNT];
    struct error refusal;      /* Why the auditor could not read the traces, or empty. */
    struct error disagreement; /* How the two checkers contradict each other, or empty. */
};

/* `report` may be NULL. */
struct run_audit audit_world(const struct world *world, enum trace_edition edition,
                             struct buffer *report);

const char *audit_level_name(enum audit_level level);
const char *finding_name(enum finding finding);
