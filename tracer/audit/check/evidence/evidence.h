/* Turns what a check stumbled on into a counterexample: a few operations that break a level by
 * themselves. Each function replaces what `evidence` held. */
#pragma once

#include "tracer/audit/check/base/checker.h"
#include "tracer/audit/check/graph/precedence_graph.h"
#include "tracer/audit/check/model/model.h"

void evidence_of_pair(struct evidence *evidence, enum evidence_kind kind, uint32_t first,
                      uint32_t second);
void evidence_of_fault(struct evidence *evidence, const struct history *history, uint32_t operation,
                       const struct fault *fault);
/* Takes over the cycle's links. */
void evidence_of_cycle(struct evidence *evidence, struct checker *checker, enum level level,
                       struct cycle *cycle);
/* The observer sees these responses in this order, and everything else as late as it can be. */
void evidence_add_observer(struct evidence *evidence, struct checker *checker,
                           const struct sequence *responses);
bool evidence_is_doubtful(const struct evidence *evidence, const struct history *history);

/* replayed.c: evidence that rests on the whole log, which `timeline` has replayed so far. */
void evidence_of_keyspace_fault(struct evidence *evidence, const struct history *history,
                                struct timeline *timeline, uint32_t operation,
                                const struct fault *fault);
void evidence_of_delivery(struct evidence *evidence, const struct history *history,
                          const struct delivery_fault *fault);
bool result_rests_on_replay(Action action, const char *aspect);
/* Gives it a copy of `explanation`, which may be NULL. */
void evidence_explain(struct evidence *evidence, const char *explanation);

/* shrink.c: evidence from operations that a search found to violate `level`, near `stuck`. */
void evidence_by_shrinking(struct evidence *evidence, struct checker *checker, enum level level,
                           const uint32_t *operations, size_t count, uint32_t stuck);
/* The same from a cycle that owes nothing to values, with the writes that its operations read. */
void evidence_of_unordered(struct evidence *evidence, struct checker *checker, enum level level,
                           const struct cycle *cycle, const struct sequence *operations);
