/* Name lookups that the caller can abandon.
 *
 * getaddrinfo cannot be interrupted, and libuv's pool of threads makes a process wait for it at
 * exit, and hangs the exit of a forked child. So each lookup has a detached thread, which nothing
 * waits for. Callers that want the same name share the lookup that is under way, so a resolver that
 * hangs costs one thread for each name. */
#pragma once

#include "proto/wire/address.h"

#include <uv.h>

#define RESOLVED_ADDRESSES_MAX 32

union socket_address {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
};

struct resolved {
    int status; /* 0, or libuv's number for the error. */
    size_t count;
    union socket_address addresses[RESOLVED_ADDRESSES_MAX];
};

/* False if the host is a name. It never blocks. */
bool resolver_parse_numeric(const struct address *address, struct resolved *resolved);

struct resolution;

/* Called once, from the loop. The resolution is then gone. */
typedef void resolver_callback(void *owner, const struct resolved *resolved);

struct resolution *resolver_start(uv_loop_t *loop, const struct address *address,
                                  resolver_callback *callback, void *owner);

/* The callback will not run. The memory goes when the loop next runs. */
void resolver_cancel(struct resolution *resolution);
