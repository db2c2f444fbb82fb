/* What the two ways of exporting operations share. */
#pragma once

#include "tracer/audit/report/export.h"

struct exporter {
    struct output *output;
    const struct history *history;
    bool is_edn;
    bool has_keys, names_stores, has_versions;
    struct sequence operations;
    struct buffer scratch;
};

/* Appends an event's members up to its clock, and leaves the object open. */
void export_begin_event(struct exporter *exporter, uint32_t operation, size_t process,
                        bool is_response);

/* export_clocks.c: every event with its clock. */
bool export_with_clocks(struct exporter *exporter, struct error *error);
