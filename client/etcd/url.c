#include "client/etcd/url.h"

#include <strings.h>

static bool take_prefix(struct bytes *text, const char *prefix)
{
    size_t size = strlen(prefix);
    if (text->size < size || strncasecmp((const char *)text->data, prefix, size) != 0) return false;
    *text = bytes_of(text->data + size, text->size - size);
    return true;
}

static bool has(struct bytes text, char wanted)
{
    return text.size > 0 && memchr(text.data, wanted, text.size) != NULL;
}

bool etcd_url_parse(struct bytes text, struct etcd_url *url, struct error *error)
{
    url->scheme = take_prefix(&text, "https://")  ? SCHEME_HTTPS
                  : take_prefix(&text, "http://") ? SCHEME_HTTP
                                                  : SCHEME_NONE;
    if (text.size > 0 && text.data[text.size - 1] == '/') text.size--;
    /* This comes first, so that no message shows a password. */
    if (has(text, '@')) return error_set(error, "a user goes in --from-user, and not in the URL");
    if (has(text, ',')) return error_set(error, "give the URL of one member of etcd, not a list");
    if (has(text, '/'))
        return error_set(error, "a URL is http://HOST:PORT or https://HOST:PORT, with no path");
    return address_parse(text, &url->address, error);
}
