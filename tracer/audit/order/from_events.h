/* Pairs the events of a history file into operations. */
#pragma once

#include "tracer/audit/input/event_log.h"
#include "tracer/audit/order/history.h"

/* `history` is empty before, and must be freed afterwards in any case. It takes the log's names.
 * `initial` is the number of the value that keys start with. An error starts with "line N: ". */
bool history_from_events(struct history *history, struct event_log *log, uint32_t initial,
                         struct error *error);

/* event_clocks.c: checks the clocks, and makes a moment of each event. `sorted` gets the events in
 * the order of their moments. */
bool events_place(struct spacetime *spacetime, const struct event_log *log, struct sequence *sorted,
                  struct error *error);

/* pending_versions.c: gives each pending write the version that reads show it to have. Returns
 * false if only a search can tell. */
bool history_find_pending_versions(struct history *history);
