/* What the checks conclude. docs/auditing/verdicts.md says what each level means. */
#pragma once

#include "tracer/audit/history/history.h"

/* Each implies those before it. The numbers are the choices of --require, in order. */
enum level { LEVEL_R1 = 0, LEVEL_R2 = 1, LEVEL_R3 = 2, LEVEL_R3_WHOLE = 3, LEVEL_COUNT };

/* Zeroed findings pass nothing. */
enum verdict { VERDICT_UNKNOWN = 0, VERDICT_HOLDS, VERDICT_VIOLATED };

enum evidence_kind {
    EVIDENCE_NONE,
    EVIDENCE_WRONG_RESULT,  /* The first operation's result is not the one its position gives. */
    EVIDENCE_REFUSED_SEEN,  /* The first saw the second, which was refused. */
    EVIDENCE_SAME_POSITION, /* The two have one position. */
    EVIDENCE_APPLIED_TWICE, /* The two are one operation, at two positions. */
    EVIDENCE_CYCLE,         /* `links` go round, so no order can respect them all. */
    EVIDENCE_NO_ORDER,      /* A search found no legal order; for R2, none in `observed`. */
    /* The first is a watch's delivery. At R1 its events or its promise are wrong, and at R2 it has
     * not heard of the second, a write that it shows. */
    EVIDENCE_WRONG_DELIVERY,
};

/* Why one operation must come before another. */
struct link {
    uint32_t before, after;
    enum link_kind {
        LINK_RANK,     /* Their versions say so, or without versions the values read. */
        LINK_PRECEDES, /* Its response causally precedes the other's invocation. */
        LINK_UNHEARD,  /* It has not heard of the other, so some observer sees it end first. */
    } kind;
};

struct observed_event {
    uint32_t operation;
    bool is_response;
};

/* Evidence as the reports show it, which outlives the history that it is about. */
struct evidence_rendering {
    struct buffer why;   /* Its explanation: a few sentences on one line. */
    struct buffer text;  /* Its part of the text report. */
    struct buffer json;  /* The object `evidence`. */
    struct buffer scene; /* For the HTML page. Empty if it was not drawn. */
};

/* Operations that are a violation by themselves. All zeroes is none. */
struct evidence {
    enum evidence_kind kind;
    enum level level;
    /* The culprits, then the writes that they may have read and the reads that saw them. */
    struct sequence operations;
    size_t culprit_count;
    bool is_minimal;     /* No culprit can be left out. False if the budget ran out first. */
    bool is_as_promised; /* A culprit that asked for less did not get even that. */
    uint32_t key;        /* Of a wrong result. NONE if it is about no one key. */
    const char *aspect;  /* What is wrong with it, such as "value". Static. */
    char *explanation;   /* Or NULL: a sentence on what the model expected. Owned. */
    /* It rests on the replay of every earlier write, of which only the latest are listed. */
    bool rests_on_replay;
    struct link *links;
    size_t link_count;
    /* R2: these operations' events as one observer orders them, for whom they are wrong. */
    struct observed_event *observed;
    size_t observed_count;
    /* Borrowed. If it is set, so are `kind` and `level`, and nothing else. */
    const struct evidence_rendering *rendering;
};

/* Pairs of operations on one object, as the paper classes them. */
struct connection {
    enum verdict is_connected;
    enum verdict is_conducive; /* Whether the linearization is R2-conducive. */
    bool has_counts;
    uint64_t strong, weak, disconnected;
};

struct judgement {
    bool is_present; /* The store has operations. */
    enum verdict levels[LEVEL_COUNT];
    enum verdict closed_levels[LEVEL_COUNT]; /* The same, with no regard to what was left out. */
    size_t completed_count, pending_count, refused_count, object_count;
    size_t weak_count; /* Of the completed and pending: those held only to a weaker promise. */
    size_t watch_count, delivery_count; /* Neither is an operation. */
    size_t partial_count; /* Results and deliveries that could be checked only in part. */
    struct connection connection;
    struct evidence evidence; /* For the lowest level that is violated. */
    struct error undecided;   /* Why a check left a level unknown, or "". */

    /* For LEVEL_R3, each object's operations in turn. For LEVEL_R1 and LEVEL_R3_WHOLE, one order
     * of them all. Pending operations that took no effect are not in it. */
    struct sequence linearization;
    enum level linearization_level; /* LEVEL_COUNT if there is none. */
};

struct findings {
    struct judgement stores[STORE_COUNT];
    struct judgement whole; /* Its evidence is set only for a violation across stores. */
    const char *caveat;     /* A sentence that the summary must have, or NULL. Borrowed. */
    bool used_versions, is_as_promised;
    bool is_streamed; /* They are the streaming checker's. */
};

/* A store's judgement, or for STORE_COUNT that of all together. */
static inline const struct judgement *findings_part(const struct findings *findings, unsigned store)
{
    return store < STORE_COUNT ? &findings->stores[store] : &findings->whole;
}

/* All but that of the objects, which two parts of a run may share. */
void judgement_add_counts(struct judgement *sum, const struct judgement *part);

/* The evidence for the lowest level that is violated anywhere, or NULL. */
const struct evidence *findings_evidence(const struct findings *findings);
void findings_free(struct findings *findings);
void evidence_free(struct evidence *evidence);

/* Whether it rests on when operations began and ended. Other evidence is wrong in any order. */
bool evidence_is_about_order(const struct evidence *evidence);

const char *level_name(enum level level); /* "r1" to "r3_whole". */
const char *verdict_name(enum verdict verdict);
const char *evidence_kind_name(enum evidence_kind kind);
const char *link_kind_name(enum link_kind kind);

/* Whether both hold. */
static inline enum verdict verdict_and(enum verdict a, enum verdict b)
{
    if (a == VERDICT_VIOLATED || b == VERDICT_VIOLATED) return VERDICT_VIOLATED;
    return a == VERDICT_HOLDS ? b : VERDICT_UNKNOWN;
}

static inline enum span_result span_result_of(enum verdict verdict)
{
    if (verdict == VERDICT_UNKNOWN) return SPAN_UNKNOWN;
    return verdict == VERDICT_HOLDS ? SPAN_HOLDS : SPAN_VIOLATED;
}

/* Sets the level, and those that follow from it. */
void levels_settle(enum verdict levels[LEVEL_COUNT], enum level level, enum verdict verdict);
