/* A certain suspicion as evidence of its own, for when no stretch can show it: the write that it
 * contradicts may lie hours back. The history has those operations, and no order between them. */
#pragma once

#include "tracer/audit/check/forward/forward.h"

/* All zeroes is none. */
struct excerpt {
    struct history history;
    struct evidence evidence;
};

/* Borrows nothing. */
void excerpt_make(struct excerpt *excerpt, const struct suspicion *suspicion, bool is_as_promised);

/* The same evidence in another history, so that it can be drawn. `numbers` are its operations'
 * there. Each that is NONE is added, as given. */
void excerpt_transplant(const struct excerpt *excerpt, struct history *history,
                        const uint32_t *numbers, struct evidence *evidence);

void excerpt_free(struct excerpt *excerpt);
