/* Gives each distinct byte string a number, from 0. All zeroes is an empty table. */
#pragma once

#include "proto/support/arena.h"

struct names {
    struct bytes *texts;
    size_t count, capacity;
    struct name_slot *slots;
    size_t slot_count;
    struct arena arena;
};

/* Copies `text` if it is new. The copy stays in place until the table is freed. */
uint32_t names_add(struct names *names, struct bytes text);

/* The same for several, whose cache misses then overlap. That saves 11% of the CPU time of auditing
 * a cluster's trace of 1.5 million operations on 100,000 keys. */
#define NAMES_BATCH_MAX 64
void names_add_batch(struct names *names, const struct bytes *texts, size_t count,
                     uint32_t *numbers);

/* UINT32_MAX if it was never added. */
uint32_t names_number(const struct names *names, struct bytes text);
void names_free(struct names *names);
