/* Watches in the streaming verifier. They have no line in a certificate, so their replies are
 * sorted by the position at which their replica sent them, and checked as the replay passes it. */
#pragma once

#include "tracer/audit/check/certificate/stream_internal.h"
#include "tracer/audit/check/model/timeline.h"

struct proof_watches *proof_watches_create(struct stream_verifier *verifier);
void proof_watches_destroy(struct proof_watches *watches);

/* While the trace is read. The second returns whether the reply is a watch's. */
void proof_watches_take_request(struct proof_watches *watches, uint64_t client,
                                const struct merge_step *step);
bool proof_watches_take_reply(struct proof_watches *watches, uint64_t client,
                              const struct merge_step *step);

/* Checks the replies from below the position. `timeline` and `writes` have every write up to there,
 * and no later one. UINT64_MAX checks all that are left. It may end the proof. */
void proof_watches_check(struct proof_watches *watches, uint64_t position,
                         struct timeline *timeline, struct needs *writes);
