/* The tables of a snapshot, built beside those that serve. Their files are strays until
 * `state_freeze_install` makes them part of a checkpoint, so a crash leaves the old state. */
#pragma once

#include "server/storage/state.h"

/* With an empty table for each that a snapshot replaces. */
struct staging *staging_open(struct state *state);

/* Takes the next cells of a snapshot at log index `applied`. One that is not sound, or does not fit
 * the others, sets `in->failed`. It blocks. After either kind of failure, discard the staging. */
bool staging_take(struct staging *staging, struct cursor *in, bool is_last, uint64_t applied,
                  struct error *error);

/* Its steps, without the checks. */
bool staging_put(struct staging *staging, unsigned table, struct bytes key, const struct cell *cell,
                 struct error *error);
bool staging_finish(struct staging *staging, struct error *error);

/* Of its records, and of those that are not in files yet. */
uint64_t staging_size(const struct staging *staging);
uint64_t staging_unwritten_size(const struct staging *staging);

/* Takes NULL too. `state_dispose` gets its files and its memory. */
void staging_discard(struct staging *staging);
