/* The front for Redis clients. docs/using/redis.md says what it promises. */
#pragma once

#include "server/node/service.h"

/* A byte stream to the process of lua/interpreter.h. Neither calls back at once. */
struct script_host {
    /* Starts the process if there is none. */
    bool (*send)(struct script_host *host, struct bytes bytes, struct error *error);
    /* Ends it, if there is one. Nothing more is heard of it. */
    void (*stop)(struct script_host *host);
};

/* The host must outlive the front. With NULL, scripts are refused. */
struct front *redis_front_open(struct node *node, struct script_host *script_host);

/* Call with each `node_tick`. */
void redis_front_tick(struct front *front);

/* What the host reports. `why` is a constant. */
void redis_front_script_said(struct front *front, struct bytes bytes);
void redis_front_script_ended(struct front *front, const char *why);
