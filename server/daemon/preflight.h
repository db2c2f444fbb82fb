#pragma once

#include "server/daemon/daemon.h"

struct preflight {
    bool is_first_start;   /* The data directory belongs to no cluster yet. */
    struct address listen; /* As far as the flags tell. Otherwise empty. */
};

/* Finds the mistakes in the settings that it can, and creates nothing. An address that only the log
 * or the cluster knows is checked when the daemon comes to listen on it. */
enum daemon_exit preflight_check(const struct daemon_options *options, struct preflight *found,
                                 struct error *error);

/* Whether the certificate, if there is one, is that replica's. */
bool preflight_check_certificate(const struct security *security, uint32_t id, struct error *error);
