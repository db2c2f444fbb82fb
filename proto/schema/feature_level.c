#include "proto/schema/feature_level.h"

static bool has_long_key(const Request *request)
{
    size_t longest = max_u64(request->key.len, request->after.len);
    for (size_t i = 0; i < request->n_items; i++)
        longest = max_u64(longest, request->items[i]->key.len);
    return longest > FIRST_LEVEL_KEY_SIZE_MAX;
}

struct feature request_feature(const Request *request)
{
    switch (request->action) {
    case ACTION__GET:
    case ACTION__PUT:
    case ACTION__DEL:
    case ACTION__INCR:
    case ACTION__LIST:
    case ACTION__GET_MANY:
    case ACTION__PUT_MANY:
    case ACTION__DEL_MANY:
    case ANY_UNKNOWN(ACTION): break;
    case ACTION__TXN:
    case ACTION__READ_TXN: return (struct feature){FEATURE_LEVEL_0_2, "a transaction or a range"};
    case ACTION__COMPACT: return (struct feature){FEATURE_LEVEL_0_2, "compaction"};
    case ACTION__LEASE_GRANT:
    case ACTION__LEASE_RENEW:
    case ACTION__LEASE_REVOKE:
    case ACTION__LEASE_EXPIRE:
    case ACTION__LEASE_GET:
    case ACTION__LEASE_LIST: return (struct feature){FEATURE_LEVEL_0_2, "a lease"};
    case ACTION__WATCH:
    case ACTION__WATCH_CANCEL:
    case ACTION__WATCH_PROGRESS: return (struct feature){FEATURE_LEVEL_0_2, "a watch"};
    case ACTION__IMPORT: return (struct feature){FEATURE_LEVEL_0_2, "an import"};
    }
    if (has_long_key(request))
        return (struct feature){FEATURE_LEVEL_0_2, "a key of more than 511 bytes"};
    return (struct feature){FEATURE_LEVEL_FIRST, NULL};
}
