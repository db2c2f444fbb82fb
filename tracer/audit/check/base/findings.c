#include "tracer/audit/check/base/findings.h"

#include <stdlib.h>

const char *level_name(enum level level)
{
    static const char *const names[] = {"r1", "r2", "r3", "r3_whole"};
    REQUIRE(level < LEVEL_COUNT);
    return names[level];
}

const char *verdict_name(enum verdict verdict)
{
    static const char *const names[] = {"unknown", "holds", "violated"};
    return names[verdict];
}

void levels_settle(enum verdict levels[LEVEL_COUNT], enum level level, enum verdict verdict)
{
    for (enum level other = LEVEL_R1; other < LEVEL_COUNT; other++) {
        if ((verdict == VERDICT_HOLDS && other <= level) ||
            (verdict == VERDICT_VIOLATED && other >= level))
            levels[other] = verdict;
    }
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

void evidence_free(struct evidence *evidence)
{
    sequence_free(&evidence->operations);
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
