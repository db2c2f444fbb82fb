/* The times of a history's events: reading them, and ordering the events by them. */
#pragma once

#include "tracer/audit/input/datum.h"
#include "tracer/audit/input/event_log.h"

/* A decimal number in any unit, or a date and time as in RFC 3339. Digits past the ninth of the
 * fraction are dropped, and a whole part past INT64_MAX becomes that. */
bool event_time_parse(const struct datum *datum, struct event_time *time);

static inline bool event_time_is_before(struct event_time a, struct event_time b)
{
    return a.whole != b.whole ? a.whole < b.whole : a.billionths < b.billionths;
}

/* Puts the events in the order that was asked for, or notes where lines and times disagree. */
bool event_log_apply_order(struct event_log *log, enum event_order order, struct error *error);
