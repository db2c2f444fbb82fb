/* Checks the certificate of a trace of any length, in memory that follows the live keys. Like
 * verify.h it shares the models with the checks and none of their ranking, and it takes the order
 * from the certificate alone.
 *
 * One sort on disk brings each line together with the records of its operation. A second puts the
 * operations in the certificate's order, in which they are replayed. */
#pragma once

#include "tracer/audit/check/certificate/verify.h"
#include "tracer/audit/input/progress.h"
#include "tracer/audit/order/merge.h"

enum proof {
    PROOF_VALID,
    PROOF_INVALID,
    /* It takes what only verify.h has, such as the order of a client's own events. */
    PROOF_UNDECIDED,
    PROOF_FAILED, /* A file could not be read or written. */
};

struct proof_event {
    uint32_t replica; /* 0 for none. */
    uint64_t counter;
};

struct proof_result {
    enum proof proof;
    struct error why; /* If there is a culprit, it completes "this operation ...". */
    bool has_culprit;
    uint64_t client;
    struct trace_request request;
    struct proof_event received, answered;

    uint64_t listed_count;
    unsigned stores_present, stores_answered; /* Masks. */
    struct diagnostics diagnostics;
};

struct stream_verifier;

struct stream_verifier *stream_verifier_create(void);

/* For each line of the certificate, in order. */
void stream_verifier_list(struct stream_verifier *verifier, struct operation_name name,
                          uint64_t line);

/* Once, after the last line. The result lasts as long as the verifier. */
const struct proof_result *stream_verifier_run(struct stream_verifier *verifier,
                                               const struct certificate *certificate,
                                               const struct trace_set *traces,
                                               const struct progress *progress);
void stream_verifier_destroy(struct stream_verifier *verifier);
