/* Random faults, and the operator's changes. Each ends by itself after a random time. */
#pragma once

#include "tests/sim/random/workload.h"

struct faults {
    struct world *world;
    const struct plan *plan;
    struct workload *workload;
    uint64_t counts[FAULT_COUNT];
    unsigned ambushes;
    bool is_over;
};

void faults_begin(struct faults *faults, struct workload *workload);
void faults_note_milestone(struct faults *faults, enum milestone milestone, uint32_t replica);
void faults_note_reply(struct faults *faults, const struct call *call);
