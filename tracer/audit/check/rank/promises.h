/* Judging by what was promised (docs/auditing/verdicts.md). A weak operation asked for less than
 * linearizability. It is held to its own promise, and stands in no linearization. */
#pragma once

#include "tracer/audit/check/base/checker.h"
#include "tracer/audit/check/graph/ranking.h"

/* Always false unless the options ask to judge by what was promised. */
bool operation_is_weak(const struct checker *checker, const struct operation *operation);

/* For Raft's ranking, once its results are known to be right. Takes the weak reads out of it. If
 * one breaks its promise, returns false with the evidence. */
bool check_weak_reads(struct checker *checker, struct ranking *ranking, struct evidence *evidence);

/* Whether each key of the store is a regular register (Lamport, 1986). If not, gives evidence. */
bool check_regular(struct checker *checker, unsigned store, struct evidence *evidence);
