/* The check of a store whose versions fix the order of its writes. */
#pragma once

#include "tracer/audit/check/base/checker.h"
#include "tracer/audit/check/graph/ranking.h"

/* Settles what each object can show alone: R2, R3, and violations of R1. If R3 holds, `ranking`
 * gets each object's linearization, and otherwise one that might serve for R1. Returns whether
 * every object is in it. */
bool check_by_rank(struct checker *checker, unsigned store, struct judgement *judgement,
                   struct ranking *ranking);
