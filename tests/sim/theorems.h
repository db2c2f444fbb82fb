/* The table of what each protocol gives, from real runs. */
#pragma once

#include "tests/sim/random/soak.h"

/* Prints it on standard output. Rows that hold run `options`' seeds. With a `trace_path`, each
 * scripted run leaves its traces in a directory below it. False if the table could not be made. */
bool theorems_print(const struct soak_options *options, const char *trace_path, bool shows_evidence,
                    bool *all_confirmed, struct error *error);
