/* Cutting the power after each call of a journal, and starting a replica on what is left. */
#pragma once

#include "tests/power/history.h"
#include "tests/power/image.h"

struct findings {
    uint64_t images;
    struct error where[2]; /* The latest cut, and the cut in the recovery from it. */
    struct error failure;  /* Empty if none. */
};

struct cuts {
    const struct history *history;
    const char *directory; /* Its files are replaced again and again. */
    struct random random;
    unsigned cut_odds;        /* After one call in so many. */
    unsigned second_cut_odds; /* After one image in so many, its recovery is cut too. */

    /* To show that the rig can fail: once a write is acknowledged, syncs of files whose names start
     * with this are taken as not made. "" stands for the directory itself, and NULL for none. */
    const char *omitted_syncs;
    struct findings *findings;
};

/* `start` is the directory before the history's first call. It stops at the first failure. */
bool cuts_try_all(struct cuts *cuts, const struct image *start);

/* Starts a replica, applies its whole log, takes a checkpoint, and hashes its stores. */
bool cuts_recover(const char *directory, const struct node_config *config, struct journal *journal,
                  uint64_t *hash, struct error *error);
