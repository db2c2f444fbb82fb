#pragma once

#include "server/daemon/daemon.h"

/* Finds the mistakes in the settings that it can, and creates nothing. An address that only the log
 * or the cluster knows is checked when the daemon comes to listen on it. */
enum daemon_exit preflight_check(const struct daemon_options *options, struct error *error);
