#pragma once

#include "client/bench/workload.h"

/* workload_revisions.c: everything in a mix after incr. */
void revisions_request(struct workload *workload, const struct question *question,
                       Request *request);

/* NULL if the reply can be right. */
const char *revisions_find_fault(const struct workload *workload, const struct question *question,
                                 const Reply *reply);
