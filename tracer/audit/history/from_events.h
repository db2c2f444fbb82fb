/* Pairs the events of a history file into operations. */
#pragma once

#include "tracer/audit/history/history.h"
#include "tracer/audit/input/event_log.h"

/* `history` is empty before, and must be freed afterwards in any case. It takes the log's names.
 * `initial` is the number of the value that keys start with. An error starts with "line N: ". */
bool history_from_events(struct history *history, struct event_log *log, uint32_t initial,
                         struct error *error);
