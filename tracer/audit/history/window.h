/* The window of a trace that begins in mid-life. */
#pragma once

#include "tracer/audit/history/history.h"

/* Sets aside what began before the window, and adds the writes that must be taken as given.
 * `orphan_timestamps` are those that each register store chose for writes whose requests are
 * missing. */
void window_apply(struct history *history, struct keyed_list orphan_timestamps[STORE_COUNT]);

/* Puts in doubt each read that a delete from before the window may explain, if that landed late and
 * was purged unread. `catch_ups` are the receives of anti-entropy, keyed by axis and tick. */
void window_allow_for_late_deletes(struct history *history, struct keyed_list *catch_ups);
