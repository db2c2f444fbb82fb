/* Living within the volume. As it fills, a replica gives things up in order: old log and old trace,
 * then clients' writes, and last the writes that other replicas have admitted. What is left then is
 * enough for deletes, and for giving their space back.
 *
 * Another program could take that too, so it is held in a file, the reserve. The file shrinks when
 * the log or a checkpoint needs the space, and grows again when there is some. budget.c has the
 * arithmetic, and docs/operating/full-disks.md the operator's view. */
#pragma once

#include "server/node/persistence/persistence.h"

struct space;

struct space *space_open(struct runtime *runtime, struct cores *cores,
                         struct persistence *persistence);
void space_close(struct space *space);

/* Before recovery. It changes no file, since the start may yet be refused. */
void space_prepare(struct space *space);

/* Makes room for the first writes of a start, even on a volume with no free byte. It blocks. */
bool space_release_for_start(struct space *space, struct error *error);

/* Measures the volume, and tells the log, the state, the spool and the cores what they may use. */
void space_tick(struct space *space);

/* Call each turn. It measures early after many writes, and follows the peers' reports. */
void space_advance(struct space *space);

/* The cores have saved a record of this size. */
void space_note_write(struct space *space, size_t size);

struct space_stats {
    uint64_t capacity, free; /* Of the volume. */
    uint64_t reserve_size;
};

struct space_stats space_stats(const struct space *space);
