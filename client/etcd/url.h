/* Where one member of etcd serves its clients. */
#pragma once

#include "proto/wire/address.h"

struct etcd_url {
    struct address address;
    enum { SCHEME_NONE, SCHEME_HTTP, SCHEME_HTTPS } scheme;
};

/* Takes http://HOST:PORT, https://HOST:PORT or HOST:PORT, each with or without a last slash. */
bool etcd_url_parse(struct bytes text, struct etcd_url *url, struct error *error);
