#include "tracer/audit/check/base/findings.h"

#include <stdlib.h>

/* These names are released: JSON has them all, and certificates store those of the levels. */
const char *level_name(enum level level)
{
    switch (level) {
    case LEVEL_R1: return "r1";
    case LEVEL_R2: return "r2";
    case LEVEL_R3: return "r3";
    case LEVEL_R3_WHOLE: return "r3_whole";
    case LEVEL_COUNT: break;
    }
    REQUIRE(false);
}

const char *verdict_name(enum verdict verdict)
{
    switch (verdict) {
    case VERDICT_UNKNOWN: return "unknown";
    case VERDICT_HOLDS: return "holds";
    case VERDICT_VIOLATED: return "violated";
    }
    REQUIRE(false);
}

const char *evidence_kind_name(enum evidence_kind kind)
{
    switch (kind) {
    case EVIDENCE_NONE: return "none";
    case EVIDENCE_WRONG_RESULT: return "wrong_result";
    case EVIDENCE_REFUSED_SEEN: return "refused_seen";
    case EVIDENCE_SAME_POSITION: return "same_position";
    case EVIDENCE_APPLIED_TWICE: return "applied_twice";
    case EVIDENCE_CYCLE: return "cycle";
    case EVIDENCE_NO_ORDER: return "no_order";
    case EVIDENCE_WRONG_DELIVERY: return "wrong_delivery";
    }
    REQUIRE(false);
}

const char *link_kind_name(enum link_kind kind)
{
    switch (kind) {
    case LINK_RANK: return "rank";
    case LINK_PRECEDES: return "precedes";
    case LINK_UNHEARD: return "unheard";
    }
    REQUIRE(false);
}

void levels_settle(enum verdict levels[LEVEL_COUNT], enum level level, enum verdict verdict)
{
    REQUIRE(level < LEVEL_COUNT);
    for (enum level other = LEVEL_R1; other < LEVEL_COUNT; other++) {
        if ((verdict == VERDICT_HOLDS && other <= level) ||
            (verdict == VERDICT_VIOLATED && other >= level))
            levels[other] = verdict;
    }
}

void judgement_add_counts(struct judgement *sum, const struct judgement *part)
{
    sum->completed_count += part->completed_count;
    sum->pending_count += part->pending_count;
    sum->refused_count += part->refused_count;
    sum->weak_count += part->weak_count;
    sum->watch_count += part->watch_count;
    sum->delivery_count += part->delivery_count;
    sum->partial_count += part->partial_count;
}

const struct evidence *findings_evidence(const struct findings *findings)
{
    const struct evidence *lowest = NULL;
    for (size_t i = 0; i <= STORE_COUNT; i++) {
        const struct evidence *evidence =
            i < STORE_COUNT ? &findings->stores[i].evidence : &findings->whole.evidence;
        if (evidence->kind != EVIDENCE_NONE && (lowest == NULL || evidence->level < lowest->level))
            lowest = evidence;
    }
    return lowest;
}

bool evidence_is_about_order(const struct evidence *evidence)
{
    switch (evidence->kind) {
    case EVIDENCE_NONE:
    case EVIDENCE_WRONG_RESULT:
    case EVIDENCE_REFUSED_SEEN:
    case EVIDENCE_SAME_POSITION:
    case EVIDENCE_APPLIED_TWICE:
    case EVIDENCE_WRONG_DELIVERY: return false;
    case EVIDENCE_CYCLE:
    case EVIDENCE_NO_ORDER: return true;
    }
    REQUIRE(false);
}

void evidence_free(struct evidence *evidence)
{
    sequence_free(&evidence->operations);
    free(evidence->explanation);
    free(evidence->links);
    free(evidence->observed);
    *evidence = (struct evidence){0};
}

void findings_free(struct findings *findings)
{
    for (size_t i = 0; i <= STORE_COUNT; i++) {
        struct judgement *judgement = i < STORE_COUNT ? &findings->stores[i] : &findings->whole;
        evidence_free(&judgement->evidence);
        sequence_free(&judgement->linearization);
    }
    *findings = (struct findings){0};
}
