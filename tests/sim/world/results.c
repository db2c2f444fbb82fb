#include "tests/sim/world/results.h"

static void count_steps(uint64_t counts[RESULT_KIND_COUNT], const Request *request,
                        const Reply *reply)
{
    size_t branches_end = 0;
    for (size_t i = 0; i < reply->n_results; i++) {
        const StepResult *result = reply->results[i];
        const Step *step = request->steps[result->step];
        if (step->kind == STEP_KIND__IF_STEP) {
            counts[result->succeeded ? RESULT_THEN : RESULT_ELSE]++;
            counts[RESULT_NESTED] += result->step < branches_end;
            branches_end =
                max_u64(branches_end, result->step + 1 + step->then_count + step->else_count);
        }
        counts[RESULT_RANGE] += step->kind == STEP_KIND__RANGE_STEP;
        counts[RESULT_RANGE_CUT] += result->more != 0;
        counts[RESULT_PAST_READ] += step->options != NULL && step->options->revision != 0 &&
                                    step->options->revision < result->revision;
        counts[RESULT_RANGE_DELETE] += step->kind == STEP_KIND__DELETE_STEP && result->count > 1;
        counts[RESULT_LEASED_PUT] += step->lease != 0;
        counts[RESULT_TTL_PUT] += step->ttl_ms != 0;
    }
}

void results_count(uint64_t counts[RESULT_KIND_COUNT], const Request *request, const Reply *reply)
{
    Action action = request->action;
    counts[RESULT_COMPACTED] += reply->outcome == OUTCOME__COMPACTED;
    counts[RESULT_GATED] += reply->outcome == OUTCOME__INVALID;
    counts[RESULT_IMPORT_REFUSED] +=
        action == ACTION__IMPORT && reply->outcome == OUTCOME__MISMATCH;
    if (reply->outcome != OUTCOME__OK) return;
    count_steps(counts, request, reply);
    counts[RESULT_SEVERAL_CHANGES] += action == ACTION__TXN && reply->number > 1;
    counts[RESULT_HOLD] += request->holds_writes != 0;
    counts[RESULT_COMPACTION] += action == ACTION__COMPACT;
    counts[RESULT_IMPORT] += action == ACTION__IMPORT && request->import->finishes;
    counts[RESULT_GRANT] += action == ACTION__LEASE_GRANT;
    counts[RESULT_RENEWAL] += action == ACTION__LEASE_RENEW;
    counts[RESULT_REVOKE] += action == ACTION__LEASE_REVOKE && reply->number > 0;
    counts[RESULT_LEASE_READ] += action == ACTION__LEASE_GET || action == ACTION__LEASE_LIST;
}
