/* What the reader of a verdict must know about the input. All zeroes is an empty list. */
#pragma once

#include "proto/support/base.h"

#define DIAGNOSTICS_MAX 32

enum diagnostic_kind {
    DIAGNOSTIC_NOTE,     /* Changes no verdict. */
    DIAGNOSTIC_LOSS,     /* Something went unchecked, so no level can be said to hold. */
    DIAGNOSTIC_DISTRUST, /* The input may be untrue, so no level can be said to be violated either.
                          */
    DIAGNOSTIC_KIND_COUNT,
};

struct diagnostics {
    struct diagnostic {
        enum diagnostic_kind kind;
        char *text; /* Whole sentences, safe to print. */
    } items[DIAGNOSTICS_MAX];
    size_t count;
    size_t omitted;
    bool has[DIAGNOSTIC_KIND_COUNT];
};

void diagnostics_add(struct diagnostics *diagnostics, enum diagnostic_kind kind, const char *format,
                     ...) PRINTF_LIKE(3, 4);
void diagnostics_free(struct diagnostics *diagnostics);
