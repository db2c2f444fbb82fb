/* Runs the streaming checker on a run's traces, as a follower that is restarted would, and holds it
 * to what the in-memory checker found. */
#pragma once

#include "tracer/audit/check/forward/forward.h"

/* `seed` chooses when it settles, and when its state is saved and restored. `listener` may be NULL.
 */
bool stream_traces(const struct trace_set *traces, const struct forward_options *options,
                   const struct forward_listener *listener, uint64_t seed,
                   struct forward_findings *findings, struct error *error);

/* Each level must have the reference's verdict, or be unknown. */
bool check_same_verdicts(const struct findings *streamed, const struct findings *reference,
                         struct error *error);
bool check_same_counts(const struct findings *streamed, const struct findings *reference,
                       struct error *error);
