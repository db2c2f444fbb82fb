/* What a soak covered and found, for people or as JSON. */
#pragma once

#include "tests/sim/random/soak.h"

void summary_put_text(struct buffer *out, const struct soak *soak);
void summary_put_json(struct buffer *out, const struct soak *soak);
