/* The top of the page, as page/summary.js reads it: the verdict, the levels and the coverage. */
#pragma once

#include "tracer/audit/report/html/html.h"

/* Adds members to the object that is open. */
void summary_put(struct json_writer *json, const struct html_report *report);
