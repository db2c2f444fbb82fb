/* What the reader of a verdict must know about the input. All zeroes is an empty list. */
#pragma once

#include "proto/support/base.h"

#define REMARKS_MAX 32

enum remark_kind {
    REMARK_NOTE,     /* Changes no verdict. */
    REMARK_LOSS,     /* Something went unchecked, so no level can be said to hold. */
    REMARK_DISTRUST, /* The input may be untrue, so no level can be said to be violated either. */
    REMARK_KIND_COUNT,
};

struct remarks {
    struct remark {
        enum remark_kind kind;
        char *text; /* Whole sentences, safe to print. */
    } items[REMARKS_MAX];
    size_t count;
    size_t omitted;
    bool has[REMARK_KIND_COUNT];
};

void remarks_add(struct remarks *remarks, enum remark_kind kind, const char *format, ...)
    PRINTF_LIKE(3, 4);
void remarks_free(struct remarks *remarks);
