#include "tests/sim/check/streaming.h"

#include "proto/support/random.h"
#include "tests/sim/check/saved_state.h"

#define SETTLE_STEPS_MAX 4000
#define RESTORE_STEPS_MAX 20000

static struct forward *restart(struct forward *forward, const struct forward_options *options,
                               const struct forward_listener *listener, struct error *error)
{
    struct buffer state = {0};
    REQUIRE(forward_save(forward, put_piece, &state, error));
    forward_destroy(forward);
    struct cursor input = cursor_over(buffer_bytes(&state));
    forward = forward_restore(options, listener, take_piece, &input, error);
    REQUIRE(forward == NULL || input.left == 0);
    buffer_free(&state);
    return forward;
}

bool stream_traces(const struct trace_set *traces, const struct forward_options *options,
                   const struct forward_listener *listener, uint64_t seed,
                   struct forward_findings *findings, struct error *error)
{
    struct random random = {seed};
    uint64_t settle_every =
        random_below(&random, 2) * (100 + random_below(&random, SETTLE_STEPS_MAX));
    uint64_t restart_at = random_below(&random, 2) * random_below(&random, RESTORE_STEPS_MAX);
    struct merge *merge = merge_create(traces, (struct merge_options){0}, NULL);
    struct forward *forward = forward_create(options, listener);
    const struct merge_step *step = merge_next(merge);
    for (uint64_t count = 1;
         forward != NULL && step->kind != MERGE_END && step->kind != MERGE_FAILED;
         count++, step = merge_next(merge)) {
        if (step->kind == MERGE_RECORD) forward_take(forward, step);
        if (step->kind == MERGE_SPAN_ENDS) forward_end_span(forward);
        if (settle_every != 0 && count % settle_every == 0) forward_settle(forward);
        if (count == restart_at) forward = restart(forward, options, listener, error);
    }
    bool ok = forward != NULL &&
              (step->kind == MERGE_END || error_set(error, "%s", merge_error(merge)->message));
    if (ok) forward_findings(forward, findings, NULL);
    forward_destroy(forward);
    merge_destroy(merge);
    return ok;
}

static const struct judgement *judgement_at(const struct findings *findings, size_t at)
{
    return at < STORE_COUNT ? &findings->stores[at] : &findings->whole;
}

static const char *name_at(size_t at)
{
    return at < STORE_COUNT ? store_name((Store)at) : "all stores";
}

bool check_same_verdicts(const struct findings *streamed, const struct findings *reference,
                         struct error *error)
{
    for (size_t at = 0; at <= STORE_COUNT; at++) {
        for (enum level level = LEVEL_R1; level < LEVEL_COUNT; level++) {
            enum verdict found = judgement_at(streamed, at)->levels[level];
            enum verdict right = judgement_at(reference, at)->levels[level];
            if (found != VERDICT_UNKNOWN && found != right)
                return error_set(error, "%s: for %s the streaming checker says %s, the other %s",
                                 name_at(at), level_name(level), verdict_name(found),
                                 verdict_name(right));
        }
    }
    return true;
}

bool check_same_counts(const struct findings *streamed, const struct findings *reference,
                       struct error *error)
{
    for (size_t at = 0; at <= STORE_COUNT; at++) {
        const struct judgement *a = judgement_at(streamed, at), *b = judgement_at(reference, at);
        if (a->completed_count != b->completed_count || a->pending_count != b->pending_count ||
            a->refused_count != b->refused_count || a->object_count != b->object_count)
            return error_set(error,
                             "%s: the streaming checker counts %zu completed, %zu pending, %zu "
                             "refused and %zu objects, the other %zu, %zu, %zu and %zu",
                             name_at(at), a->completed_count, a->pending_count, a->refused_count,
                             a->object_count, b->completed_count, b->pending_count,
                             b->refused_count, b->object_count);
    }
    return true;
}
