/* The process's own clocks, entropy and set-up. Code that the simulator runs never calls these. */
#pragma once

#include "proto/support/error.h"

uint64_t system_monotonic_ns(void);
uint64_t system_wall_us(void);
uint64_t system_random(void);

/* Ignores SIGPIPE and SIGXFSZ, opens descriptors 0 to 2 if they are closed, and raises the limit
 * on open files as far as it may go. */
void system_prepare_process(void);

/* Creates the directory and its parents durably, private to the user. */
bool system_make_directory(const char *path, struct error *error);

/* Locks PATH/lock until the process ends or the returned descriptor is closed. -1 on failure. */
int system_lock_directory(const char *path, struct error *error);
