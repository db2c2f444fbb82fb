/* HOST:PORT, where HOST is a name, an IPv4 address or an IPv6 address in brackets. */
#pragma once

#include "proto/support/error.h"

#define HOST_SIZE_MAX 253
#define ADDRESS_TEXT_MAX (HOST_SIZE_MAX + sizeof "[]:65535")

#define URL_TEXT_MAX (sizeof "https://" + ADDRESS_TEXT_MAX)

struct address {
    char text[ADDRESS_TEXT_MAX]; /* As given. */
    char host[HOST_SIZE_MAX + 1];
    char port[sizeof "65535"];
};

bool address_parse(struct bytes text, struct address *address, struct error *error);

/* http://HOST:PORT or https://HOST:PORT, which is shorter than URL_TEXT_MAX. */
bool address_check_url(const char *url, struct error *error);
