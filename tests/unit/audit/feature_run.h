/* A correct run of one replica with transactions, leases, compactions and a watch. */
#pragma once

#include "tests/unit/audit/scene.h"

/* Sets up `scene`, which the caller frees. */
void feature_run_record(struct scene *scene, size_t round_count);
