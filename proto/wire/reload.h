/* On SIGHUP a daemon reads its certificate, key, authority and tokens again. It takes all of them
 * or none, since they change together, and refuses what would shut it out of its own cluster. */
#pragma once

#include "proto/wire/security.h"

struct reloader {
    struct security *security;
    /* Whether the certificate of `fresh` is this daemon's. */
    bool (*check_owner)(void *owner, const struct security *fresh, struct error *error);
    void (*reloaded)(void *owner); /* Optional. */
    void *owner;
    uv_signal_t signal;
};

/* Fill in all but `signal` first, and close that to stop. It does not keep the loop alive. */
void reloader_start(struct reloader *reloader, uv_loop_t *loop);
