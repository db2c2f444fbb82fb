/* The changes of keys, in the order of the log: what past reads and watches are checked against.
 *
 * They are packed into pages of one size. One key is found by its hash. A page is sorted by key
 * when a range is first searched in it, so a run with no such reads pays only for appending. Its
 * owner may move old pages out of memory. */
#pragma once

#include "tracer/audit/check/model/key_state.h"

struct key_change {
    uint64_t revision, position;
    uint32_t step;    /* Of its transaction, or 0. */
    struct bytes key; /* Empty for deletes of keys that a mid-life model does not know. */
    struct key_state before, after;
};

#define PAGE_CHANGES_MAX 1024

struct change_page {
    uint16_t in_order[PAGE_CHANGES_MAX], by_key[PAGE_CHANGES_MAX]; /* Offsets in `data`. */
    uint16_t marks[PAGE_CHANGES_MAX]; /* In order: a short hash of each key, or 0 for none. */
    uint8_t data[58 * KIB];
};

struct page_summary {
    uint64_t first_revision, last_revision, first_position;
    uint32_t count, size;
    bool is_sorted : 1;
};

/* Room outside memory, such as a temporary file, for `page_count` pages. All zeroes is none. A
 * failure only loses history. */
struct spill {
    void *context;
    size_t page_count;
    bool (*write)(void *context, uint64_t offset, struct bytes bytes);
    bool (*read)(void *context, uint64_t offset, uint8_t *into, size_t size);
};

/* All zeroes is empty. Pages are numbered from 0: those from `first` on are kept, and those from
 * `first_in_memory` on have `page`. */
struct changes {
    struct held_page {
        struct page_summary summary;
        struct change_page *page;
    } * pages;
    size_t capacity;
    uint64_t first, first_in_memory, end;
    uint64_t kept_after; /* Every change of a later revision is kept. */

    struct spill spill;
    struct change_page *loaded;
    uint64_t loaded_number; /* From 1. */
    bool was_searched;
};

/* Revisions and positions do not fall. */
void changes_add(struct changes *changes, const struct key_change *change);

/* The change is borrowed. Returns whether to go on. */
typedef bool change_visitor(void *context, const struct key_change *change);

/* In order: the changes within the bounds, and those with no key, of the revisions after `after`
 * and through `through`. Returns false if some are no longer kept. */
bool changes_visit(struct changes *changes, struct key_bounds bounds, uint64_t after,
                   uint64_t through, change_visitor *visit, void *context);

/* The revision of the last change at or before the position, and the position of a revision. 0 if
 * that change is not kept. */
uint64_t changes_revision_at(struct changes *changes, uint64_t position);
uint64_t changes_position_of(struct changes *changes, uint64_t revision);

static inline struct held_page *changes_page(const struct changes *changes, uint64_t number)
{
    return &changes->pages[number & (changes->capacity - 1)];
}

/* Moves the oldest page in memory to the spill, or drops it. Spilled pages that end before the
 * revision `compacted` are dropped too. */
void changes_evict(struct changes *changes, uint64_t compacted);

/* For saving and restoring. The first gives NULL if the spill cannot be read. */
const struct change_page *changes_load(struct changes *changes, uint64_t number);
struct held_page *changes_add_page(struct changes *changes);

/* Drops them all. */
void changes_clear(struct changes *changes, uint64_t kept_after);
void changes_free(struct changes *changes);
