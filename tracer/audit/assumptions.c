/* A history file leaves two things unsaid: what its keys start as, and whether its lines or its
 * times give the order. Where the verdict may rest on one of them, the history is checked again
 * the other way. */
#include "proto/support/system.h"
#include "tracer/audit/audit.h"
#include "tracer/audit/check/model/access.h"
#include "tracer/audit/spans_internal.h"

#define INITIALS_TRIED_MAX 4
#define VALUE_SHOWN_SIZE_MAX 200
#define NS_PER_MS 1000000

/* A hint is worth no longer than the check took, or a moment. */
#define HINT_TIME_MIN_MS 1000

struct recheck {
    struct check_options options;
    enum level level;
    uint64_t deadline_ms; /* 0 for none. */
};

static uint64_t now_ms(void)
{
    return system_monotonic_ns() / NS_PER_MS;
}

static enum verdict check_again(struct recheck *recheck, const struct history *history)
{
    if (recheck->deadline_ms != 0) {
        uint64_t now = now_ms();
        recheck->options.timeout_ms = max_u64(recheck->deadline_ms, now + 1) - now;
    }
    struct findings findings;
    check_history(history, &recheck->options, &findings);
    enum verdict verdict = findings.whole.levels[recheck->level];
    findings_free(&findings);
    return verdict;
}

static bool compare_orders(struct audit *audit, struct recheck *recheck, struct error *error)
{
    enum verdict by_lines = audit->findings.whole.levels[recheck->level];
    enum verdict by_time = check_again(recheck, audit->by_time);
    if (by_lines != by_time)
        return error_set(error,
                         "%s: line %u: its time is before that of line %u, so the order is "
                         "ambiguous. By the lines the verdict is \"%s\", and by the times \"%s\". "
                         "Choose with --order lines or --order time",
                         audit->history.file_name, audit->disagreement.later_line,
                         audit->disagreement.earlier_line, verdict_name(by_lines),
                         verdict_name(by_time));
    diagnostics_add(&audit->history.diagnostics, DIAGNOSTIC_NOTE,
                    "The order of the times gives the same verdict.");
    return true;
}

/* Nothing can see the initial value once a write of its key has ended. */
static bool may_see_initial(const struct history *history, const struct operation *reader)
{
    if (history->kind != HISTORY_WITHOUT_CLOCKS) return true;
    for (const struct operation *other = history->operations; other < reader; other++) {
        if (other->key == reader->key && other->state == OPERATION_COMPLETED &&
            !operation_is_read(other) && other->responded < reader->invoked)
            return false;
    }
    return true;
}

static void note_initial(struct history *history, struct value initial, enum verdict verdict)
{
    struct bytes text = history->values.texts[initial.low];
    const char *quote =
        text.data[0] == '"' || text.data[0] == '[' || text.data[0] == '{' ? "'" : "";
    diagnostics_add(&history->diagnostics, DIAGNOSTIC_NOTE,
                    "%s if keys start with another value. If they do, say so with --initial "
                    "%s%.*s%s%s.",
                    verdict == VERDICT_HOLDS ? "The violation vanishes"
                                             : "The violation may vanish",
                    quote, (int)min_u64(text.size, VALUE_SHOWN_SIZE_MAX), text.data,
                    text.size > VALUE_SHOWN_SIZE_MAX ? "..." : "", quote);
}

/* The evidence is a violation by itself, so only a value that it saw can mend it. */
static void try_other_initials(struct audit *audit, struct recheck *recheck)
{
    struct history *history = &audit->history, supposed = *history;
    const struct evidence *evidence = findings_evidence(&audit->findings);
    struct sequence tried = {0};
    sequence_add(&tried, (uint32_t)history->initial.low);
    size_t count = evidence != NULL ? evidence->operations.count : 0;
    for (size_t i = 0; i < count && tried.count <= INITIALS_TRIED_MAX; i++) {
        const struct operation *operation = &history->operations[evidence->operations.items[i]];
        struct access access;
        if (access_of(history, operation, &access) != ACCESS_KNOWN || access.test != TEST_EQUAL ||
            sequence_contains(&tried, (uint32_t)access.tested.low) ||
            !may_see_initial(history, operation))
            continue;
        sequence_add(&tried, (uint32_t)access.tested.low);
        supposed.initial = access.tested;
        enum verdict verdict = check_again(recheck, &supposed);
        if (verdict == VERDICT_VIOLATED) continue;
        note_initial(history, supposed.initial, verdict);
        break;
    }
    sequence_free(&tried);
}

bool audit_check(struct audit *audit, const struct check_options *options, enum level required,
                 struct error *error)
{
    uint64_t start_ms = options->timeout_ms != 0 ? now_ms() : 0;
    check_history(&audit->history, options, &audit->findings);
    if (audit->history.kind == HISTORY_OF_TRACE)
        return audit_check_spans(audit, options, required, error);

    struct recheck recheck = {*options, required, start_ms + options->timeout_ms};
    recheck.options.counts_pairs = false;
    if (audit->by_time != NULL && !compare_orders(audit, &recheck, error)) return false;
    if (audit->findings.whole.levels[required] != VERDICT_VIOLATED) return true;
    if (recheck.deadline_ms != 0) {
        uint64_t now = now_ms();
        recheck.deadline_ms =
            min_u64(recheck.deadline_ms, now + max_u64(now - start_ms, HINT_TIME_MIN_MS));
    }
    try_other_initials(audit, &recheck);
    return true;
}
