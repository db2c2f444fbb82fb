/* The replicas that a client is told about, and what it shows them. */
#pragma once

#include "client/core/client_core.h"
#include "client/net/credentials.h"

#define ENDPOINTS_DEFAULT "127.0.0.1:7400"

struct endpoints {
    struct address addresses[CLIENT_ENDPOINTS_MAX];
    size_t count;
    struct credentials credentials;
    uint64_t cluster_id; /* The first that was trusted, or 0. No other is ever used. */
};

/* "HOST:PORT,...". An entry may be written ID=HOST:PORT, as for kv-server's --cluster. */
bool endpoints_parse(const char *text, struct endpoints *endpoints, struct error *error);

/* One HOST:PORT, unless it is there already. */
bool endpoints_add(struct endpoints *endpoints, struct bytes text, struct error *error);
