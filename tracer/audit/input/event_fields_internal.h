/* From the members of one entry, however the format spells them, to an event. */
#pragma once

#include "tracer/audit/input/datum.h"
#include "tracer/audit/input/event_log.h"

enum field {
    FIELD_PROCESS,
    FIELD_TYPE,
    FIELD_F,
    FIELD_VALUE,
    FIELD_KEY,
    FIELD_CLOCK,
    FIELD_VERSION,
    FIELD_TIME,
};

struct event_fields {
    const struct datum *of[FIELD_TIME + 1]; /* NULL where absent. */
    uint32_t line;
};

struct event_builder {
    struct event_log *log;
    struct buffer scratch;
    /* Jepsen's independent form, in which each value is [key value], is assumed until an
     * invocation shows otherwise. The file is then read again. */
    bool is_independent, must_restart;
    uint32_t independent_read_line; /* Of a read that is invoked with a pair, or 0. */
    uint32_t keyless_read_line;     /* Of the first that is invoked with nothing, or 0. */
    bool has_read_pair;
    bool has_entries; /* Those of the nemesis count. */
};

bool event_fields_from_map(struct event_fields *fields, const struct datum *map,
                           struct error *error);
bool event_is_nemesis(const struct datum *process);
bool event_has_type(const struct event_fields *fields);
const char *event_function_name(enum event_function function);

/* Fails with "WHAT is DATUM, and must be WANTED". */
bool event_reject(struct event_builder *builder, const char *what, const struct datum *datum,
                  const char *wanted, struct error *error);

/* Also fails if it sets `must_restart`. */
bool event_builder_add(struct event_builder *builder, const struct event_fields *fields,
                       struct error *error);
