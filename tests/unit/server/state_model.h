/* A state, beside a plain model of what it should hold. The keys are numbered in their order, and a
 * value's bytes follow from its version and its size. */
#pragma once

#include "server/storage/dump.h"
#include "server/storage/staging.h"
#include "tests/unit/proto/fixtures.h"

#define MODEL_KEYS 300

struct model {
    struct model_cell {
        uint64_t version; /* 0 for a missing key. */
        size_t size;
    } cells[TABLE_COUNT][MODEL_KEYS];
};

struct modelled {
    struct database *database;
    struct state state;
    struct model now, frozen, committed;
    size_t key_sizes[MODEL_KEYS]; /* Keys are padded to these. */
    uint64_t last_version;
};

/* Opens the state, which must hold what was last committed. */
void modelled_open(struct modelled *modelled);

/* Both last until the next call. */
struct bytes modelled_key(const struct modelled *modelled, size_t key);
struct cell modelled_cell(struct model_cell cell);

void modelled_put(struct modelled *modelled, unsigned table, size_t key, size_t size);
void modelled_erase(struct modelled *modelled, unsigned table, size_t key);

void modelled_freeze(struct modelled *modelled);
/* Commits, thaws and disposes. It also checks that the files take no more than was foretold. */
void modelled_finish(struct modelled *modelled);
void modelled_checkpoint(struct modelled *modelled);

/* Ticks and takes checkpoints until reclaim has nothing left to do. */
void modelled_settle(struct modelled *modelled);

/* By gets, and by both kinds of scan. */
void modelled_assert_matches(struct modelled *modelled);

/* What a dump of `model` would be. */
void modelled_dump(const struct modelled *modelled, const struct model *model,
                   enum dump_scope scope, struct buffer *out);

struct usage {
    uint64_t size;
    size_t file_count;
};

struct usage modelled_usage(const struct modelled *modelled);
