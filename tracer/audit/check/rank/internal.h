/* From versions to a ranking. */
#pragma once

#include "tracer/audit/check/base/checker.h"
#include "tracer/audit/check/graph/ranking.h"

/* rank.c. Fails, with evidence, if the positions themselves are impossible. */
bool rank_store(struct relation relation, unsigned store, struct ranking *ranking,
                struct evidence *evidence);

/* not_found_reads.c: those reads of one register, whose positions cannot be trusted. Takes
 * and leaves `ranked` sorted by position; `spare_deletes` are pending ones that no read names. */
void rank_not_found_reads(struct relation relation, struct keyed_list *ranked,
                          const struct sequence *unranked_reads,
                          const struct sequence *spare_deletes);
