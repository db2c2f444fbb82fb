/* What the files of the checks share. */
#pragma once

#include "tracer/audit/check/arrange.h"
#include "tracer/audit/check/budget.h"
#include "tracer/audit/check/check.h"
#include "tracer/audit/check/replay.h"

struct checker {
    const struct history *history;
    const struct check_options *options;
    bool uses_ranks;    /* Otherwise it searches. */
    bool uses_versions; /* In a search too. */
    struct exits exits;
    struct budget budget;
};

/* The operations of one store, or of all, while they are checked. */
struct scope {
    struct judgement *judgement;
    /* If R3 holds, each object's linearization. Otherwise one that might serve for R1. */
    struct ranking ranking;
    bool is_ranked;           /* Every object is in the ranking. */
    struct sequence searched; /* What a search of the whole scope would take. */
};

static inline struct relation every_frame(const struct checker *checker)
{
    return (struct relation){checker->history, NULL};
}

static inline struct relation some_frame(struct checker *checker)
{
    exits_find(&checker->exits, checker->history);
    return (struct relation){checker->history, &checker->exits};
}

/* These two settle what each object can show alone: R2, R3, and violations of R1. */
void check_by_rank(struct checker *checker, unsigned store, struct scope *scope);
void check_by_search(struct checker *checker, unsigned store, struct scope *scope);

/* jointly.c: settles the rest, R1 and r3_whole, and keeps the linearization. */
void check_jointly(struct checker *checker, struct scope *scope);

/* rank.c. Fails, with evidence, if the positions themselves are impossible. */
bool rank_store(struct relation relation, unsigned store, struct ranking *ranking,
                struct evidence *evidence);

/* floating_reads.c: the not-found reads of one register, whose positions cannot be trusted. Takes
 * and leaves `ranked` sorted by position; `spare_deletes` are pending ones that no read names. */
void place_floating_reads(struct relation relation, struct keyed_list *ranked,
                          const struct sequence *floating, const struct sequence *spare_deletes);

/* evidence.c */
void evidence_of_pair(struct evidence *evidence, enum evidence_kind kind, uint32_t first,
                      uint32_t second);
void evidence_of_fault(struct evidence *evidence, const struct history *history, uint32_t operation,
                       const struct fault *fault);
/* Takes over the cycle's links. */
void evidence_of_cycle(struct evidence *evidence, struct checker *checker, enum level level,
                       struct cycle *cycle);
/* The observer sees these responses in this order, and everything else as late as it can be. */
void evidence_add_frame(struct evidence *evidence, struct checker *checker,
                        const struct sequence *responses);
bool evidence_is_doubtful(const struct evidence *evidence, const struct history *history);

/* shrink.c: evidence from operations that a search found to violate `level`, near `stuck`. */
void evidence_by_shrinking(struct evidence *evidence, struct checker *checker, enum level level,
                           const uint32_t *operations, size_t count, uint32_t stuck);
/* The same from a cycle that owes nothing to values, with the writes that its operations read. */
void evidence_of_unordered(struct evidence *evidence, struct checker *checker, enum level level,
                           const struct cycle *cycle, const struct sequence *operations);

/* pairs.c */
void measure_connection(struct checker *checker, unsigned store, struct judgement *judgement);
