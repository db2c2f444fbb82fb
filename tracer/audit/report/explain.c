#include "tracer/audit/report/explain.h"

#include "tracer/audit/input/event_log.h"
#include "tracer/audit/report/coverage.h"
#include "tracer/audit/report/describe.h"
#include "tracer/audit/report/explain_internal.h"

#include <inttypes.h>

#define LINKS_EXPLAINED_MAX 24

size_t evidence_label(const struct evidence *evidence, uint32_t operation)
{
    size_t at = 0;
    while (at < evidence->operations.count && evidence->operations.items[at] != operation) at++;
    return at + 1;
}

uint32_t evidence_weaker_operation(const struct history *history, const struct evidence *evidence)
{
    for (size_t i = 0; i < evidence->culprit_count; i++) {
        uint32_t operation = evidence->operations.items[i];
        if (operation_weaker_guarantee(history, &history->operations[operation]) != NULL)
            return operation;
    }
    return NONE;
}

static const char *level_title(enum level level)
{
    switch (level) {
    case LEVEL_R1: return "R1";
    case LEVEL_R2: return "R2";
    case LEVEL_R3: return "R3";
    case LEVEL_R3_WHOLE: return "R3 for the whole history";
    case LEVEL_COUNT: break;
    }
    REQUIRE(false);
}

static const char *level_definition(enum level level)
{
    switch (level) {
    case LEVEL_R1: return "some observer sees the history as linearizable";
    case LEVEL_R2: return "every observer sees the history as linearizable";
    case LEVEL_R3: return "each object has one linearization that serves every observer";
    case LEVEL_R3_WHOLE: return "one linearization of all objects serves every observer";
    case LEVEL_COUNT: break;
    }
    REQUIRE(false);
}

static void put_watches_and_partial(struct buffer *out, const struct judgement *whole)
{
    if (whole->watch_count > 0)
        buffer_printf(out, " It covers %zu watch%s, with %zu deliver%s.", whole->watch_count,
                      whole->watch_count == 1 ? "" : "es", whole->delivery_count,
                      whole->delivery_count == 1 ? "y" : "ies");
    if (whole->partial_count > 0)
        buffer_printf(out,
                      " %zu result%s could be checked only in part: the trace lacks the earlier "
                      "state, or the order of values.",
                      whole->partial_count, whole->partial_count == 1 ? "" : "s");
}

void explain_verdict(struct buffer *out, const struct history *history,
                     const struct findings *findings, enum level required)
{
    const struct judgement *whole = &findings->whole;
    size_t count = whole->completed_count + whole->pending_count;
    bool has_one_observer = history->kind == HISTORY_WITHOUT_CLOCKS;
    enum level lowest = LEVEL_R1;
    while (lowest < required && whole->levels[lowest] != VERDICT_VIOLATED) lowest++;

    if (whole->levels[required] == VERDICT_HOLDS && count == 0) {
        buffer_printf(out, "%s holds, but only because there is no operation to check.",
                      level_title(required));
    } else if (whole->levels[required] == VERDICT_HOLDS) {
        buffer_printf(out, "%s holds for %zu operation%s: %s.", level_title(required), count,
                      count == 1 ? "" : "s",
                      has_one_observer ? "the history is linearizable"
                                       : level_definition(required));
    } else if (whole->levels[required] == VERDICT_UNKNOWN) {
        buffer_printf(out, "%s is unknown.", level_title(required));
        if (whole->closed_levels[required] == VERDICT_HOLDS)
            buffer_printf(out, " It holds for the %zu operation%s that could be checked.", count,
                          count == 1 ? "" : "s");
    } else if (has_one_observer) {
        buffer_printf(out, "%s is violated: the history is not linearizable.",
                      level_title(required));
    } else {
        buffer_printf(out, "%s is violated", level_title(required));
        if (lowest != required) buffer_printf(out, ", and so is %s", level_title(lowest));
        buffer_put_u8(out, '.');
        if (lowest == LEVEL_R3 && whole->levels[LEVEL_R2] == VERDICT_HOLDS)
            buffer_put_string(out, " R2 holds: every observer sees a linearizable history, but "
                                   "observers disagree on the order.");
    }
    if (findings->caveat != NULL) buffer_printf(out, " %s", findings->caveat);
    if (whole->weak_count > 0)
        buffer_printf(out, " %zu of the operations asked for less, and %s held only to that.",
                      whole->weak_count, whole->weak_count == 1 ? "was" : "were");
    put_watches_and_partial(out, whole);
    coverage_put_summary(out, &history->coverage);
}

const char *explain_meaning(const struct history *history, enum level level)
{
    if (history->kind == HISTORY_WITHOUT_CLOCKS)
        return "No moments within these operations' intervals explain their results.";
    switch (level) {
    case LEVEL_R1:
        return "This is wrong under any timing: no observer, whatever its clocks, sees a "
               "linearizable history.";
    case LEVEL_R2:
        return "This is wrong for some observer. The messages do not rule out a stale result, so "
               "if the run was right, only timing made it so.";
    case LEVEL_R3:
        return "Observers disagree on the order of these operations: no one linearization serves "
               "them all.";
    case LEVEL_R3_WHOLE:
        return "Observers agree on each object's order, but not on how the objects interleave. "
               "Stores whose keys are separate registers do not promise that.";
    case LEVEL_COUNT: break;
    }
    REQUIRE(false);
}

static void explain_rank(struct buffer *out, const struct history *history,
                         const struct evidence *evidence, const struct link *link)
{
    size_t after = evidence_label(evidence, link->after);
    const struct operation *first = &history->operations[link->before];
    const struct operation *second = &history->operations[link->after];
    if (evidence->kind != EVIDENCE_CYCLE) {
        buffer_put_string(out, "the values read ask for it.");
    } else if (first->outcome == OUTCOME__NOT_FOUND && store_has_registers(first->store)) {
        buffer_printf(out, "it found nothing, and follows no delete that comes after [%zu].",
                      after);
    } else if (second->outcome == OUTCOME__NOT_FOUND && store_has_registers(second->store)) {
        buffer_printf(out, "[%zu] found the key deleted.", after);
    } else if (first->position == second->position) {
        buffer_printf(out, "[%zu] saw what it did.", after);
    } else {
        buffer_printf(out, "its %s, %" PRIu64 ", is lower than %" PRIu64 ".",
                      history_is_keyspace(history, first->store) ? "position in the log"
                                                                 : "version",
                      first->position, second->position);
    }
}

static void explain_link(struct buffer *out, const struct history *history,
                         const struct evidence *evidence, const struct link *link)
{
    size_t after = evidence_label(evidence, link->after);
    buffer_printf(out, "[%zu] must come before [%zu]: ", evidence_label(evidence, link->before),
                  after);
    /* With one observer, not to have heard of an operation is to precede it. */
    if (history->kind == HISTORY_WITHOUT_CLOCKS && link->kind != LINK_RANK) {
        buffer_printf(out, "it ended before [%zu] began.", after);
        return;
    }
    switch (link->kind) {
    case LINK_RANK: explain_rank(out, history, evidence, link); break;
    case LINK_PRECEDES:
        buffer_printf(out, "it ended before [%zu] began, and a chain of messages shows it.", after);
        break;
    case LINK_UNHEARD:
        buffer_printf(out,
                      "it ended without having heard of [%zu], so some observer sees it end "
                      "before [%zu] begins.",
                      after, after);
        break;
    }
}

static void explain_links(struct buffer *out, const struct history *history,
                          const struct evidence *evidence)
{
    for (size_t i = 0; i < min_u64(evidence->link_count, LINKS_EXPLAINED_MAX); i++) {
        explain_link(out, history, evidence, &evidence->links[i]);
        buffer_put_u8(out, ' ');
    }
    if (evidence->link_count > LINKS_EXPLAINED_MAX)
        buffer_printf(out, "%zu more such links close the circle. ",
                      evidence->link_count - LINKS_EXPLAINED_MAX);
    buffer_put_string(out, evidence->link_count == 1
                               ? "Such links between reads go round in a circle."
                           : evidence->link_count == 2 ? "No order can do both."
                                                       : "No order can do all of that.");
}

static void put_key(struct buffer *out, const struct history *history, uint32_t key)
{
    if (history->kind != HISTORY_OF_TRACE && key == VALUE_NULL) {
        buffer_put_string(out, "the register");
    } else {
        describe_key(out, history, key);
    }
}

static void explain_replayed(struct buffer *out, const struct evidence *evidence)
{
    buffer_printf(out, "[1] has the wrong %s. ", evidence->aspect);
    if (evidence->explanation != NULL) buffer_printf(out, "%s ", evidence->explanation);
    if (evidence->kind == EVIDENCE_WRONG_DELIVERY) {
        if (evidence->culprit_count > 1) buffer_put_string(out, "The write concerned is [2]. ");
        buffer_put_string(out, "That follows from the whole log and all the watch's earlier "
                               "deliveries, which the auditor has replayed.");
        return;
    }
    buffer_put_string(out, "That follows from all earlier writes, which the auditor has replayed.");
    if (evidence->operations.count > 1)
        buffer_put_string(out, " Only the latest that bear on it are listed.");
}

static void explain_delivery(struct buffer *out, const struct evidence *evidence)
{
    if (evidence->rests_on_replay) {
        explain_replayed(out, evidence);
        return;
    }
    buffer_put_string(out, "[1] tells the watcher of the log as far as [2], or further. ");
    buffer_put_string(out,
                      evidence->level == LEVEL_R1
                          ? "Yet it was sent before [2] began, and a chain of messages shows it."
                          : "Yet it was sent without having heard of [2], so some observer "
                            "sees it sent before [2] begins.");
}

static void explain_wrong_result(struct buffer *out, const struct history *history,
                                 const struct evidence *evidence)
{
    if (evidence->rests_on_replay) {
        explain_replayed(out, evidence);
        return;
    }
    buffer_printf(out, "[1] has the wrong %s. Where its version puts it, ", evidence->aspect);
    if (evidence->culprit_count > 1) {
        buffer_put_string(out, "the last write of ");
        put_key(out, history, evidence->key);
        buffer_put_string(out, " is [2].");
        return;
    }
    buffer_put_string(out, "nothing in the history has written ");
    put_key(out, history, evidence->key);
    buffer_put_string(out, history->trace.is_mid_life ? ", and earlier operations saw it otherwise."
                                                      : ".");
}

static const char *order_constraint(enum level level)
{
    switch (level) {
    case LEVEL_R1: return "each that ended before another began comes first";
    case LEVEL_R2: return "it suits the observer below";
    case LEVEL_R3:
    case LEVEL_R3_WHOLE: return "each comes after only those that it has heard of";
    case LEVEL_COUNT: break;
    }
    REQUIRE(false);
}

static void explain_no_order(struct buffer *out, const struct history *history,
                             const struct evidence *evidence)
{
    if (explain_plain_fault(out, history, evidence)) return;
    buffer_printf(out,
                  "No order of these operations gives their results if %s. Every write that they "
                  "could have seen is listed.",
                  order_constraint(evidence->level));
    if (evidence->link_count == 0) return;
    buffer_put_string(out, " Take an order that suits one observer. ");
    explain_links(out, history, evidence);
}

void explain_evidence(struct buffer *out, const struct history *history,
                      const struct evidence *evidence)
{
    switch (evidence->kind) {
    case EVIDENCE_NONE: return;
    case EVIDENCE_WRONG_RESULT: explain_wrong_result(out, history, evidence); break;
    case EVIDENCE_REFUSED_SEEN:
        buffer_put_string(out,
                          "[2] was refused on every attempt, yet it took effect and [1] saw it.");
        break;
    case EVIDENCE_SAME_POSITION:
        buffer_put_string(out, "[1] and [2] are different operations, yet they were given the same "
                               "place in the order.");
        break;
    case EVIDENCE_APPLIED_TWICE:
        buffer_put_string(out, "[1] and [2] are one operation, which took effect twice.");
        break;
    case EVIDENCE_WRONG_DELIVERY: explain_delivery(out, evidence); break;
    case EVIDENCE_CYCLE: explain_links(out, history, evidence); break;
    case EVIDENCE_NO_ORDER: explain_no_order(out, history, evidence); break;
    }
    uint32_t weaker = evidence_weaker_operation(history, evidence);
    if (weaker == NONE) return;
    buffer_printf(out,
                  " [%zu] asked for a weaker guarantee: %s does not promise linearizability%s.",
                  evidence_label(evidence, weaker),
                  operation_weaker_guarantee(history, &history->operations[weaker]),
                  evidence->is_as_promised ? ", but it does promise that this cannot happen" : "");
}
