/* A random run of a correct cluster of three, with Raft and ABD, retries, restarts and purges. */
#pragma once

#include "proto/support/random.h"
#include "tests/unit/audit/scene.h"

/* Sets up `scene`, which the caller frees. */
void sound_run_record(struct scene *scene, struct random *random, size_t step_count);
