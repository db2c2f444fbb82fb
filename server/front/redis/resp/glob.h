/* Redis's patterns, on arbitrary bytes: * ? [abc] [^a-z] and backslash escapes. */
#pragma once

#include "proto/support/base.h"

/* Takes at most the product of the two sizes in steps, and adds them to `steps`. */
bool glob_matches(struct bytes pattern, struct bytes text, size_t *steps);

/* What every match starts with. */
struct bytes glob_prefix(struct bytes pattern);
