/* The audit of the whole traces is the reference. Holes must not turn what holds there into a
 * violation, and an operation that began after every hole had ended must still be checked. */
#include "tests/sim/check/holes.h"

#include "proto/support/random.h"
#include "tracer/audit/audit.h"
#include "tracer/audit/driver/driver.h"
#include "tracer/audit/report/report.h"
#include "tracer/record/decoder.h"

#include <inttypes.h>

#define BLOCKS_LOST_MAX 40

struct holey_traces {
    struct audit whole, holey;
    struct arena copies;
    struct random random;
    uint64_t lost_through[REPLICA_ID_MAX + 1]; /* The last counter in a block that is lost. */
};

static bool add_whole(void *context, const char *name, struct bytes contents, struct error *error)
{
    struct holey_traces *traces = context;
    return trace_set_add_bytes(&traces->whole.traces, name, contents, error);
}

static uint64_t last_counter(const struct block *block)
{
    struct decoder decoder = {0};
    uint64_t counter = 0;
    decoder_reset(&decoder, block->stored);
    for (const struct record *record; (record = decoder_next(&decoder)) != NULL;)
        counter = record->counter;
    decoder_free(&decoder);
    return counter;
}

/* `survived` is the start of one of the whole files. A third of them lose some blocks besides. */
static bool add_holey(void *context, const char *name, struct bytes survived, struct error *error)
{
    struct holey_traces *traces = context;
    const struct trace_set *whole = &traces->whole.traces;
    const struct trace_file *file = whole->files;
    while (file < whole->files + whole->count && file->memory.data != survived.data) file++;
    if (file == whole->files + whole->count) return true;

    uint64_t lost_from = random_below(&traces->random, 3 * file->size);
    uint64_t lost_left = 1 + random_below(&traces->random, BLOCKS_LOST_MAX);
    struct buffer kept = {0};
    buffer_put(&kept, bytes_of(survived.data, min_u64(survived.size, TRACE_HEADER_SIZE)));
    struct block block;
    for (size_t at = TRACE_HEADER_SIZE, size;
         block_read(bytes_of(survived.data + at, file->size - at), &block) == BLOCK_WHOLE;
         at += size) {
        size = BLOCK_HEADER_SIZE + block.stored.size;
        if (at + size <= survived.size && (at < lost_from || lost_left == 0)) {
            buffer_put(&kept, bytes_of(survived.data + at, size));
            continue;
        }
        lost_left -= lost_left > 0;
        uint64_t *through = &traces->lost_through[file->stream.replica];
        *through = max_u64(*through, last_counter(&block));
    }
    bool ok = trace_set_add_bytes(&traces->holey.traces, name,
                                  arena_copy(&traces->copies, buffer_bytes(&kept)), error);
    buffer_free(&kept);
    return ok;
}

static uint64_t count_after_holes(const struct holey_traces *traces)
{
    const struct history *history = &traces->whole.history;
    uint64_t count = 0;
    for (size_t i = 0; i < history->operation_count; i++) {
        const struct operation *operation = &history->operations[i];
        bool follows = operation->state == OPERATION_COMPLETED && operation->saw_first_attempt;
        struct clock_view clock = moment_clock(&history->spacetime, operation->invoked);
        for (uint32_t at = 0; follows && at < history->spacetime.axis_count; at++) {
            const struct axis *axis = &history->spacetime.axes[at];
            uint64_t lost = traces->lost_through[axis->replica];
            follows = lost == 0 || axis_counter(axis, clock_tick(clock, at)) > lost;
        }
        count += follows;
    }
    return count;
}

static void compare_verdicts(const struct findings *whole, const struct findings *holey,
                             const char *checker, struct error *fault)
{
    for (Store store = 0; store < STORE_COUNT; store++) {
        for (enum level level = LEVEL_R1; level < LEVEL_COUNT; level++) {
            if (whole->stores[store].levels[level] == VERDICT_HOLDS &&
                holey->stores[store].levels[level] == VERDICT_VIOLATED)
                error_set(fault, "%s: holes turn %s into violated, for the %s checker",
                          store_name(store), level_name(level), checker);
        }
    }
}

static void compare_streamed(const struct holey_traces *traces, struct holey_audit *result,
                             struct buffer *text)
{
    struct driver *driver =
        driver_create(&traces->holey.traces, &(struct driver_options){.required = LEVEL_R3}, NULL);
    while (driver_advance(driver, SIZE_MAX) == DRIVER_BUSY) continue;
    struct driver_report report;
    driver_report(driver, &report);
    compare_verdicts(&traces->whole.findings, &report.findings, "streaming", &result->fault);
    if (text != NULL) report_text(text, &report.history, &report.findings, LEVEL_R3);
    driver_report_free(&report);
    driver_destroy(driver);
}

static void compare(const struct holey_traces *traces, struct holey_audit *result)
{
    const struct findings *holey = &traces->holey.findings;
    compare_verdicts(&traces->whole.findings, holey, "in-memory", &result->fault);
    uint64_t checked = holey->whole.completed_count + holey->whole.pending_count;
    result->after_holes = count_after_holes(traces);
    if (checked < result->after_holes)
        error_set(&result->fault,
                  "%" PRIu64 " operations follow the holes, but %" PRIu64 " were checked",
                  result->after_holes, checked);
    const struct coverage *coverage = &traces->holey.history.coverage;
    for (size_t i = 0; i < coverage->spans_listed; i++)
        result->is_violated_later |=
            coverage->spans[i].number > 0 && coverage->spans[i].result == SPAN_VIOLATED;
}

static bool run_audit(struct audit *audit, struct error *error)
{
    return audit_load_traces(audit, &(struct load_options){0}, error) &&
           audit_check(audit, &(struct check_options){0}, LEVEL_R3, error);
}

struct holey_audit audit_with_holes(const struct world *world, uint64_t seed, struct buffer *report)
{
    struct holey_audit result = {0};
    struct holey_traces traces = {.random = {seed}};
    struct error error;
    if (traces_visit(world, TRACE_WHOLE, add_whole, &traces, &error) &&
        traces_visit(world, TRACE_AS_SURVIVED, add_holey, &traces, &error) &&
        run_audit(&traces.whole, &error) && run_audit(&traces.holey, &error)) {
        compare(&traces, &result);
        if (report != NULL)
            report_text(report, &traces.holey.history, &traces.holey.findings, LEVEL_R3);
        compare_streamed(&traces, &result, report);
    } else {
        result.fault = error;
    }
    audit_free(&traces.whole);
    audit_free(&traces.holey);
    arena_free(&traces.copies);
    return result;
}
