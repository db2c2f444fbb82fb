/* Audits of histories that a test spells out. They leave their findings in `audit`. */
#pragma once

#include "tests/unit/audit/story.h"

extern struct error text_error;
extern enum event_order text_order;

/* The four levels, or NULL for bad input. */
const char *audit_bytes(struct bytes contents, const char *initial);

/* For legibility the tests write ' for ". */
const char *audit_text(const char *text);
void assert_reads_as(const char *text, const char *levels, size_t operation_count);
void assert_refused(const char *text, const char *message);
