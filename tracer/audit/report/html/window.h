/* Which operations of a long run the page shows. */
#pragma once

#include "tracer/audit/check/base/findings.h"

struct window {
    bool has_key, has_centre;
    uint32_t key;
    uint32_t centre;    /* An operation. */
    const char *around; /* As it was typed. Borrowed. */
};

/* What --around names. */
struct place {
    enum { PLACE_NUMBER, PLACE_SHARE, PLACE_EVENT, PLACE_LINE } kind;
    uint64_t number; /* Of an operation or a line, from 1. Of a share, in percent. */
    uint64_t replica, counter;
};

bool place_parse(struct place *place, const char *around, bool is_trace, struct error *error);

/* Turns a share into a number. Fails if a number is not that of an operation. */
bool place_resolve(struct place *place, const char *around, uint64_t operation_count,
                   struct error *error);

/* From --key and --around, either of which may be NULL. */
bool window_parse(struct window *window, const struct history *history, const char *key,
                  const char *around, struct error *error);

/* The first operation whose response knows of the event, or else the last. */
uint32_t window_centre_at(const struct history *history, struct stamp event);

/* Adds, in ascending order, the operations of the stores in the mask that are nearest the centre.
 * Returns whether that is all of them. */
bool window_choose(const struct window *window, const struct history *history, unsigned store_mask,
                   size_t limit, struct sequence *chosen);
