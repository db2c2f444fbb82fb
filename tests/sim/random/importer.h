/* An import at the start of a run, by a client of its own, under the same faults as the rest. It
 * copies one revision, catches up with a later one, reads the copy back, and finishes. */
#pragma once

#include "tests/sim/world/world.h"

#define IMPORTED_KEY_COUNT 4
#define IMPORTER_STEPS_MAX 12

struct importer {
    struct sim_client *client; /* NULL in a run with no import. */
    Request *steps[IMPORTER_STEPS_MAX];
    size_t step_count, next;            /* Each is asked for again until it has a result. */
    KeyValue *keys[IMPORTED_KEY_COUNT]; /* As they must be in the end. */
    Lease *kept_lease;
    uint64_t restart_count;
    bool lets_others_race; /* They may then write first, and the import is refused. */
};

void importer_begin(struct importer *importer, struct world *world, party_set replicas);
void importer_note_reply(struct importer *importer, const struct call *call);
/* Its client is killed, and another repeats the step. */
void importer_restart(struct importer *importer, party_set replicas);

static inline bool importer_is_done(const struct importer *importer)
{
    return importer->next == importer->step_count;
}

/* Whether other clients leave the raft store alone for now. */
static inline bool importer_goes_first(const struct importer *importer)
{
    return importer->client != NULL && importer->next == 0 && !importer->lets_others_race;
}
