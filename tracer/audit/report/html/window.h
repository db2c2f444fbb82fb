/* Which operations of a long run the page shows. */
#pragma once

#include "tracer/audit/check/base/findings.h"

struct window {
    bool has_key, has_centre;
    uint32_t key;
    uint32_t centre;    /* An operation. */
    const char *around; /* As it was typed. Borrowed. */
};

/* From --key and --around, either of which may be NULL. */
bool window_parse(struct window *window, const struct history *history, const char *key,
                  const char *around, struct error *error);

/* The first operation whose response knows of the event, or else the last. */
uint32_t window_centre_at(const struct history *history, struct stamp event);

/* Adds, in ascending order, the operations of the stores in the mask that are nearest the centre.
 * Returns whether that is all of them. */
bool window_choose(const struct window *window, const struct history *history, unsigned store_mask,
                   size_t limit, struct sequence *chosen);
