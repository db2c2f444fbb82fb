/* The walk over the checker's state, in either direction: see state.c. */
#pragma once

#include "tracer/audit/check/forward/internal.h"

struct archive {
    struct forward *forward;
    forward_sink *sink; /* NULL when reading. */
    forward_source *source;
    void *context;
    struct error *error;
    bool has_failed;
    uint64_t checksum;
    uint8_t *piece; /* After room for its header. */
    size_t size, used;
};

static inline bool archive_is_reading(const struct archive *archive)
{
    return archive->sink == NULL;
}

/* Returns whether all is well so far. */
bool archive_expect(struct archive *archive, bool condition);

/* After a failure, what is read is zeroes. */
void archive_pass(struct archive *archive, void *data, size_t size);
uint64_t archive_pass_count(struct archive *archive, uint64_t count, uint64_t count_max);
#define PASS(archive, member) archive_pass(archive, &(member), sizeof(member))

/* state_timeline.c */
void archive_pass_timeline(struct archive *archive, struct timeline *timeline);
void archive_pass_watches(struct archive *archive, struct watches *watches);
