/* Decides the four levels for each store of a history, and for all of them together. */
#pragma once

#include "tracer/audit/check/base/findings.h"
#include "tracer/audit/check/base/options.h"

void check_history(const struct history *history, const struct check_options *options,
                   struct findings *findings);
