/* The parts of kv-audit that concern a follower: --follow, and acknowledge. */
#pragma once

#include "proto/support/options.h"

#define FOLLOW_OPTION_COUNT 14

/* Rows for the plain audit's table, so that --help lists them. They only set `*is_given`. */
void follow_list_options(struct option_spec rows[FOLLOW_OPTION_COUNT], bool *is_given);

/* Whether the command line is for `follow_main`, which returns the exit code. */
bool follow_is_asked(int argc, char **argv);
int follow_main(int argc, char **argv);
