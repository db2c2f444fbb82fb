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
    if (has_long_key(request))
        return (struct feature){FEATURE_LEVEL_0_2, "a key of more than 511 bytes"};
    return (struct feature){FEATURE_LEVEL_FIRST, NULL};
}
