/* Long histories without versions, of the kinds that make searches explode. */
#include "tests/unit/audit/story.h"

#include <inttypes.h>

TestSuite(search, .fini = story_end);

#define PROCESSES_MAX 32
#define OPERATION_COUNT 5000
#define TIMEOUT_COUNT 30

struct workload {
    unsigned process_count;
    unsigned value_count; /* 0 for a new value in every write. */
    bool has_cas, has_stale_read, has_clocks;
    bool is_ancient; /* The stale read returns the first value of all. */
};

struct process {
    enum { IDLE, INVOKED, APPLIED } stage;
    enum { READ, WRITE, CAS } function;
    uint64_t value, expected;
    bool has_failed, times_out;
    uint64_t counter;
};

struct generator {
    struct workload workload;
    struct random random;
    struct buffer text;
    struct process processes[PROCESSES_MAX];
    uint64_t value, invoked_count;
    uint64_t late[TIMEOUT_COUNT]; /* The values of timed-out writes that may yet land. */
    size_t late_count, timeout_count;
};

#define RARE_VALUE 999999

static void put_event(struct generator *generator, struct process *process, const char *type)
{
    static const char *const functions[] = {"read", "write", "cas"};
    struct buffer *text = &generator->text;
    buffer_printf(text, "{:process %td :type :%s :f :%s :value ", process - generator->processes,
                  type, functions[process->function]);
    if (process->function == CAS) buffer_printf(text, "[%" PRIu64 " ", process->expected);
    buffer_printf(text, "%" PRIu64 "%s", process->value, process->function == CAS ? "]" : "");
    process->counter++;
    for (unsigned i = 0; generator->workload.has_clocks && i < generator->workload.process_count;
         i++)
        buffer_printf(text, "%s%u %" PRIu64, i == 0 ? " :clock {" : " ", i,
                      generator->processes[i].counter);
    buffer_put_string(text, generator->workload.has_clocks ? "}}\n" : "}\n");
}

static uint64_t draw_value(struct generator *generator)
{
    unsigned value_count = generator->workload.value_count;
    return value_count == 0 ? generator->invoked_count
                            : random_below(&generator->random, value_count);
}

static void invoke(struct generator *generator, struct process *process)
{
    generator->invoked_count++;
    process->function = random_below(&generator->random, generator->workload.has_cas ? 3 : 2);
    process->value = draw_value(generator);
    process->expected = draw_value(generator);
    process->has_failed = false;
    process->times_out = process->function == WRITE && generator->timeout_count < TIMEOUT_COUNT &&
                         generator->invoked_count > 100 * generator->timeout_count;
    generator->timeout_count += process->times_out;
    put_event(generator, process, "invoke");
}

static void advance(struct generator *generator, struct process *process)
{
    if (process->stage == IDLE) {
        invoke(generator, process);
    } else if (process->stage == APPLIED) {
        put_event(generator, process,
                  process->times_out    ? "info"
                  : process->has_failed ? "fail"
                                        : "ok");
    } else if (process->times_out) {
        generator->late[generator->late_count++] = process->value;
    } else if (process->function == READ) {
        process->value = generator->value;
    } else {
        process->has_failed = process->function == CAS && process->expected != generator->value;
        if (!process->has_failed) generator->value = process->value;
    }
    process->stage = (process->stage + 1) % (APPLIED + 1);
}

static void run_alone(struct generator *generator, unsigned function, uint64_t value)
{
    struct process *process = &generator->processes[0];
    while (process->stage != IDLE) advance(generator, process);
    process->function = function;
    process->value = value;
    put_event(generator, process, "invoke");
    put_event(generator, process, "ok");
    if (function == WRITE) generator->value = value;
}

static const char *audit_workload(struct workload workload, const struct check_options *options)
{
    struct generator generator = {.workload = workload, .random = fixture_random()};
    if (workload.is_ancient) run_alone(&generator, WRITE, RARE_VALUE);
    run_alone(&generator, WRITE, 0);
    for (bool is_planted = !workload.has_stale_read; generator.invoked_count < OPERATION_COUNT;) {
        advance(&generator,
                &generator.processes[random_below(&generator.random, workload.process_count)]);
        if (generator.late_count > 0 && random_below(&generator.random, 700) == 0)
            generator.value = generator.late[--generator.late_count];
        if (is_planted || generator.invoked_count < OPERATION_COUNT - 100) continue;
        if (!workload.is_ancient) {
            run_alone(&generator, WRITE, RARE_VALUE);
            run_alone(&generator, WRITE, RARE_VALUE + 1);
        }
        run_alone(&generator, READ, RARE_VALUE);
        is_planted = true;
    }
    cr_assert_eq(generator.timeout_count, TIMEOUT_COUNT);
    story_forget_audit();
    struct error error;
    cr_assert(
        audit_load_history(&audit, "workload", &generator.text, &(struct load_options){0}, &error),
        "%s", error.message);
    check_history(&audit.history, options, &audit.findings);
    return story_levels(&audit.findings.whole);
}

/* The limit on memory bounds the search as a time would, but alike on every machine. */
static const struct check_options modest = {.memory_max = 256 * MIB};

static const struct workload workloads[] = {
    {.process_count = 30},
    {.process_count = 10, .has_clocks = true},
    {.process_count = 30, .value_count = 100},
    {.process_count = 10, .value_count = 5},
    {.process_count = 10, .value_count = 5, .has_cas = true},
};

Test(search, one_stale_read_among_5000_operations_and_30_timeouts_is_found)
{
    for (size_t i = 0; i < COUNT_OF(workloads); i++) {
        struct workload workload = workloads[i];
        workload.has_stale_read = true;
        assert_levels(audit_workload(workload, &modest), "VVVV");
        const struct evidence *evidence = findings_evidence(&audit.findings);
        cr_assert(evidence->is_minimal && evidence->operations.count == 3, "%s", story_report());
    }
}

/* Any later write shows it, and a read of that write must not stay for having brought it along. */
Test(search, the_evidence_for_a_read_of_an_ancient_value_is_three_operations)
{
    for (size_t i = 0; i < COUNT_OF(workloads); i++) {
        struct workload workload = workloads[i];
        workload.has_stale_read = workload.is_ancient = true;
        assert_levels(audit_workload(workload, &modest), "VVVV");
        const struct evidence *evidence = findings_evidence(&audit.findings);
        cr_assert(evidence->is_minimal && evidence->operations.count == 3, "%s", story_report());
    }
}

Test(search, the_same_histories_without_it_hold)
{
    for (size_t i = 0; i < COUNT_OF(workloads); i++) {
        assert_levels(audit_workload(workloads[i], &modest), "HHHH");
        cr_assert(story_certificate_verifies());
    }
}

Test(search, past_its_budget_the_answer_is_unknown)
{
    struct workload workload = {
        .process_count = 30, .value_count = 5, .has_cas = true, .has_stale_read = true};
    assert_levels(audit_workload(workload, &(struct check_options){.memory_max = 16 * KIB}),
                  "????");
    assert_contains(story_report(), "0 of 1 keys were decided");
    assert_contains(story_report(), "raise --max-memory");
}
