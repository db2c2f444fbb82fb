/* Tells the events in a Jepsen log from its other lines. */
#pragma once

#include "proto/support/buffer.h"

/* "PROCESS :TYPE :F VALUE", at the start of the line or after the name of a jepsen.* logger. NULL
 * if the line has no event in that form. */
const uint8_t *log_line_find_event(struct bytes line);

/* Whether a line without one may be an event in some other form, so that skipping it is unsafe. */
bool log_line_resembles_event(struct bytes line);

/* From here on Jepsen prints its results, which quote operations. */
bool log_line_begins_analysis(struct bytes line);
bool log_line_is_blank_or_comment(struct bytes line);
