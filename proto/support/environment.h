/* The KV_ variables that stand for options, and warnings about those that stand for none. */
#pragma once

#include "proto/support/options.h"

#define VARIABLE_NAME_SIZE 64

/* KV_DATA_DIR for "data-dir". */
void environment_name_for(const char *option, char name[VARIABLE_NAME_SIZE]);

/* False, with a warning that suggests the nearest name, if `setting` (NAME=VALUE) begins with KV_
 * and means nothing to any of our programs. The warning never holds the value. */
bool environment_check(const struct program_spec *program, const char *setting,
                       struct error *warning);

/* Checks the whole environment. A daemon warns in its log, and a command on standard error. */
enum warning_channel { WARN_IN_LOG, WARN_ON_STDERR };
void environment_warn(const struct program_spec *program, enum warning_channel channel);
