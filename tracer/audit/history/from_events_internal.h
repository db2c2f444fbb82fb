/* The steps from a history file's events to its operations. */
#pragma once

#include "tracer/audit/history/from_events.h"

/* event_clocks.c: checks the clocks, and makes a moment of each event. `sorted` gets the events in
 * the order of their moments. */
bool events_order(struct spacetime *spacetime, const struct event_log *log, struct sequence *sorted,
                  struct error *error);

/* pending_versions.c: gives each pending write the version that reads show it to have. Returns
 * false if only a search can tell. */
bool history_find_pending_versions(struct history *history);
