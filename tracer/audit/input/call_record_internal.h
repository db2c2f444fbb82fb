/* Records that hold a whole operation, with the times of its call and its return. */
#pragma once

#include "tracer/audit/input/event_fields_internal.h"

bool call_record_is_one(const struct datum *entry);

/* Adds its invocation, and its completion if it has a known outcome. */
bool call_record_add(struct event_builder *builder, const struct datum *record, uint32_t line,
                     struct error *error);
