/* What the files of the checks share. */
#pragma once

#include "tracer/audit/check/base/checker.h"
#include "tracer/audit/check/graph/ranking.h"

/* The operations of one store, or of all, while they are checked. */
struct scope {
    struct judgement *judgement;
    /* If R3 holds, each object's linearization. Otherwise one that might serve for R1. */
    struct ranking ranking;
    bool is_ranked;           /* Every object is in the ranking. */
    struct sequence searched; /* What a search of the whole scope would take. */
};

/* by_search.c: settles what each key can show alone: R2, R3, and violations of R1. */
void check_by_search(struct checker *checker, unsigned store, struct scope *scope);

/* composition.c: settles the rest, R1 and r3_whole, and keeps the linearization. */
void check_composition(struct checker *checker, struct scope *scope);

/* pairs.c */
void measure_connection(struct checker *checker, unsigned store, struct judgement *judgement);
