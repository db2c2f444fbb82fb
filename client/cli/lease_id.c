#include "client/cli/lease_id.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>

struct lease_id lease_id_format(int64_t lease)
{
    struct lease_id id;
    snprintf(id.text, sizeof id.text, "%s%" PRIx64, lease < 0 ? "-" : "",
             lease < 0 ? 0 - (uint64_t)lease : (uint64_t)lease);
    return id;
}

bool lease_id_parse(struct bytes text, int64_t *lease, struct error *error)
{
    *lease = 0;
    size_t at = 0;
    for (; at < text.size && isxdigit(text.data[at]) && *lease <= INT64_MAX / 16; at++)
        *lease = *lease * 16 +
                 (isdigit(text.data[at]) ? text.data[at] - '0' : tolower(text.data[at]) - 'a' + 10);
    return (at > 0 && at == text.size) ||
           error_set(
               error,
               "'%.*s' is not a lease's id, a positive hexadecimal number such as 400000000000002a",
               (int)min_u64(text.size, 64), text.data);
}
