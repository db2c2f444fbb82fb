#include "proto/wire/address.h"

#include "proto/support/text.h"

#include <ctype.h>
#include <stdio.h>

static bool is_host(struct bytes host, bool bracketed)
{
    for (size_t i = 0; i < host.size; i++) {
        int c = host.data[i];
        bool ipv6_only = c == ':' || c == '%';
        if (!isalnum(c) && c != '.' && c != '-' && c != '_' && !(ipv6_only && bracketed))
            return false;
    }
    return host.size > 0 && host.size <= HOST_SIZE_MAX;
}

bool address_parse(struct bytes text, struct address *address, struct error *error)
{
    const uint8_t *colon = text.size > 0 ? memrchr(text.data, ':', text.size) : NULL;
    const char *shown = text.size > 0 ? (const char *)text.data : "";
    int shown_size = (int)min_u64(text.size, ADDRESS_TEXT_MAX);
    if (colon == NULL || text.size >= ADDRESS_TEXT_MAX)
        return error_set(error, "'%.*s' is not HOST:PORT", shown_size, shown);

    struct bytes host = bytes_of(text.data, (size_t)(colon - text.data));
    uint64_t port;
    if (!text_parse_u64(bytes_of(colon + 1, text.size - host.size - 1), &port) || port == 0 ||
        port > UINT16_MAX)
        return error_set(error, "'%.*s' needs a port from 1 to 65535", shown_size, shown);

    bool bracketed = host.size >= 2 && host.data[0] == '[' && host.data[host.size - 1] == ']';
    if (bracketed) host = bytes_of(host.data + 1, host.size - 2);
    if (!is_host(host, bracketed))
        return error_set(error, "'%.*s' needs a host name or address; write IPv6 as [::1]:7400",
                         shown_size, shown);

    *address = (struct address){0};
    bytes_copy_to(address->text, text);
    bytes_copy_to(address->host, host);
    snprintf(address->port, sizeof address->port, "%u", (uint16_t)port);
    return true;
}

bool address_check_url(const char *url, struct error *error)
{
    size_t start = strncmp(url, "http://", 7) == 0 ? 7 : strncmp(url, "https://", 8) == 0 ? 8 : 0;
    if (start == 0) return error_set(error, "a URL is http://HOST:PORT or https://HOST:PORT");
    struct address address;
    return address_parse(bytes_of_string(url + start), &address, error);
}
