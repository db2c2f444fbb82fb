/* The changes that a history keeps, in order. Each has a number, which counts from 1 and means
 * nothing outside this process. They are added at one end and dropped at the other, and lie in
 * chunks, so that no call takes time in proportion to their count and a dump can share them. */
#pragma once

#include "proto/support/base.h"

struct state_block;

/* Where a record lies. */
struct place {
    struct state_block *block; /* NULL for nowhere. */
    uint32_t offset, size;
};

enum change_kind { CHANGE_CREATE, CHANGE_UPDATE, CHANGE_DELETE };

struct change {
    uint64_t revision;
    struct place replaced;     /* The key's record before the change. */
    struct state_block *block; /* With `offset`, of the change's own record. */
    uint32_t offset;
    /* How far back the key's previous change is, and its last one of an earlier epoch. The second
     * lets a read of the past leap over the changes of a busy key. Either is 0 if there is none. */
    uint32_t previous, leap;
    uint16_t key_size;
    uint8_t kind;
};

#define CHANGES_PER_CHUNK 256

struct change_chunk {
    size_t user_count;
    uint64_t weight; /* For the history: see `change_weight`. */
    struct change changes[CHANGES_PER_CHUNK];
};

#define CHANGE_LIST_EMPTY ((struct change_list){.first = 1, .end = 1})

struct change_list {
    uint64_t first, end;
    struct change_chunk **ring; /* NULL where there is no chunk. */
    size_t ring_size;           /* 0 or a power of two. */
};

static inline struct change_chunk **change_list_slot(const struct change_list *list,
                                                     uint64_t number)
{
    return &list->ring[number / CHANGES_PER_CHUNK & (list->ring_size - 1)];
}

static inline struct change *change_at(const struct change_list *list, uint64_t number)
{
    REQUIRE(number >= list->first && number < list->end);
    return &(*change_list_slot(list, number))->changes[number % CHANGES_PER_CHUNK];
}

/* Its number is the `end` from before the call. The caller fills it in. */
struct change *change_list_add(struct change_list *list);
void change_list_drop_first(struct change_list *list);

/* The number of the first change of a later revision, or `end`. No revision may be missing. */
uint64_t change_list_after(const struct change_list *list, uint64_t revision);

/* A list of the same changes from `first` on, which outlives their being dropped from this one. */
struct change_list change_list_share(const struct change_list *list, uint64_t first);
void change_list_free(struct change_list *list);
