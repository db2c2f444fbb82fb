/* The text of a set of keys, in bytewise order. Only lists need it. */
#pragma once

#include "proto/schema/limits.h"
#include "proto/support/cursor.h"

struct key_reader {
    struct cursor input;
    size_t size;
    uint8_t text[KEY_SIZE_MAX];
};

/* All zeroes is empty. */
struct key_list {
    struct buffer unsorted; /* Keys with their sizes, as they were added. */
    struct bytes *blocks;
    size_t block_count, block_capacity;
    size_t sorted_size; /* Of the blocks. */
    size_t count;       /* A key that was added again counts twice until they are sorted. */

    /* Where the latest search ended, since the next one usually goes on from there. */
    bool is_reading;
    size_t block;
    struct key_reader reader;
};

typedef bool key_filter(void *context, struct bytes key);

void key_list_add(struct key_list *list, struct bytes key);
void key_list_sort(struct key_list *list);

/* The first key after `from`, or else equal to it if `is_inclusive`. Valid until the next call. */
bool key_list_next(struct key_list *list, struct bytes from, bool is_inclusive, struct bytes *key);

/* Keeps only the keys that pass: among all, or in the blocks from that of `first` to the one where
 * the latest search ended. */
void key_list_filter(struct key_list *list, key_filter *keeps, void *context);
void key_list_filter_searched(struct key_list *list, struct bytes first, key_filter *keeps,
                              void *context);
void key_list_free(struct key_list *list);
