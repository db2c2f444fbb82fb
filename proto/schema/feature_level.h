/* Feature levels let releases run side by side. Each release knows the levels up to some number,
 * and a cluster uses only what its own level offers. server/core/raft/feature_level.c raises it. */
#pragma once

#include "proto/schema/operation.h"

/* The numbers are sent and stored. */
enum feature_level {
    FEATURE_LEVEL_FIRST = 0, /* Release 0.1.0, which says nothing of levels. */
    FEATURE_LEVEL_0_2 = 1,   /* Release 0.2.0. */
    FEATURE_LEVEL_KNOWN = FEATURE_LEVEL_0_2,
};

#define FIRST_LEVEL_KEY_SIZE_MAX 511

/* What a valid request needs of the cluster. */
struct feature {
    uint32_t level;
    const char *name; /* For a sentence such as "NAME needs level 1". NULL at the first level. */
};

struct feature request_feature(const Request *request);
