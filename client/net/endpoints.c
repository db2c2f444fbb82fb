#include "client/net/endpoints.h"

static struct bytes bare_address(const char *start, const char *end)
{
    start += strspn(start, " ");
    size_t digits = strspn(start, "0123456789");
    if (digits > 0 && start[digits] == '=') start += digits + 1;
    while (end > start && end[-1] == ' ') end--;
    return bytes_of(start, (size_t)(end - start));
}

bool endpoints_add(struct endpoints *endpoints, struct bytes text, struct error *error)
{
    for (size_t i = 0; i < endpoints->count; i++) {
        if (bytes_equal(text, bytes_of_string(endpoints->addresses[i].text))) return true;
    }
    if (endpoints->count == CLIENT_ENDPOINTS_MAX)
        return error_set(error, "there are more than %d", CLIENT_ENDPOINTS_MAX);
    if (!address_parse(text, &endpoints->addresses[endpoints->count], error)) return false;
    endpoints->count++;
    return true;
}

bool endpoints_parse(const char *text, struct endpoints *endpoints, struct error *error)
{
    endpoints->count = 0;
    for (;;) {
        const char *end = text + strcspn(text, ",");
        if (!endpoints_add(endpoints, bare_address(text, end), error))
            return error_wrap(error, "endpoints");
        if (*end == '\0') return true;
        text = end + 1;
    }
}
