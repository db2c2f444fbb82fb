/* SCAN's cursors. Clients hold them in 64-bit integers, or in doubles, where no key fits. So the
 * replica remembers the key behind each of the latest ones, for all its connections. */
#pragma once

#include "proto/support/buffer.h"

#define CURSORS_MAX 16384

/* All zeroes is empty. */
struct cursors {
    struct cursor_entry *entries;
    size_t next;
};

/* Never 0. `noise` keeps one replica's cursors from meaning anything to another. */
uint64_t cursors_add(struct cursors *cursors, struct bytes key, uint64_t noise);

/* `key` is valid until the next `cursors_add`. */
bool cursors_find(const struct cursors *cursors, uint64_t cursor, struct bytes *key);
void cursors_free(struct cursors *cursors);
