/* kv-sim's command line. */
#include "proto/support/options.h"
#include "tests/sim/random/summary.h"
#include "tests/sim/theorems.h"

#include <inttypes.h>

#define PROGRAM "kv-sim"
#define SEEDS_DEFAULT 1000
#define THEOREM_SEEDS_DEFAULT 200

static const char usage[] =
    "Usage: " PROGRAM " [OPTION...]\n"
    "       " PROGRAM " theorems [--seeds N] [--jobs N] [--trace DIR] [--verbose]\n\n"
    "Runs real replicas and clients on a simulated network, disk and clock, under faults, and\n"
    "audits each run. One seed gives one run, byte for byte. 'theorems' prints what each protocol\n"
    "gives. Exits 0 if every check passed, 1 if one failed, and 2 if it could not run.\n";

static const char examples[] = "  " PROGRAM " --seeds 100000 --jobs 2\n"
                               "  " PROGRAM " --seed 42 --verbose --trace run-42\n"
                               "  " PROGRAM " --preset mars --store abd --replicas 5\n"
                               "  " PROGRAM " theorems\n";

struct flags {
    uint64_t seed, seeds, jobs, replicas;
    unsigned store, preset, abd_reads;
    const char *trace;
    bool verbose, json;
    bool seed_given, store_given, preset_given, abd_reads_given;
};

static enum options_result parse(int argc, char **argv, size_t *argument_count, struct flags *flags,
                                 struct error *error)
{
    /* clang-format off */
    const struct option_spec table[] = {
        {"seed", OPTION_NUMBER, &flags->seed, "N", .help = "Run this seed, or with --seeds begin here",
         .given = &flags->seed_given},
        {"seeds", OPTION_NUMBER, &flags->seeds, "N",
         .help = "How many seeds (default: 1000 from seed 1, or 200 for each theorem)", .minimum = 1,
         .maximum = INT64_MAX},
        {"jobs", OPTION_NUMBER, &flags->jobs, "N", "1", .help = "Processes to run them in",
         .minimum = 1, .maximum = JOBS_MAX},
        {"replicas", OPTION_NUMBER, &flags->replicas, "N",
         .help = "Begin with so many (default: the seed chooses, as for the next three)",
         .minimum = 1, .maximum = FOUNDERS_MAX},
        {"store", OPTION_CHOICE, &flags->store, STORE_CHOICES, .help = "Use this store only",
         .given = &flags->store_given},
        {"preset", OPTION_CHOICE, &flags->preset, PRESET_CHOICES,
         .help = "How far apart the two sites are", .given = &flags->preset_given},
        {"abd-reads", OPTION_CHOICE, &flags->abd_reads, ABD_READS_CHOICES,
         .help = "As for kv-server", .given = &flags->abd_reads_given},
        {"trace", OPTION_STRING, &flags->trace, "DIR", .help = "Keep the run's traces, for kv-audit"},
        {"verbose", OPTION_SWITCH, &flags->verbose,
         .help = "Tell the run's story, and show the auditor's report"},
        {"json", OPTION_SWITCH, &flags->json, .help = "Print the summary as JSON"},
    };
    /* clang-format on */
    struct program_spec program = {PROGRAM, usage, examples, table, COUNT_OF(table), false};
    return options_parse(&program, argc, argv, argument_count, error);
}

static struct constraints constraints_of(const struct flags *flags)
{
    return (struct constraints){
        .founders_least = (uint32_t)flags->replicas,
        .founders_most = (uint32_t)flags->replicas,
        .stores = flags->store_given ? STORE_BIT(flags->store) : 0,
        .fixes_preset = flags->preset_given,
        .preset = (enum preset)flags->preset,
        .fixes_abd_reads = flags->abd_reads_given,
        .abd_reads = (enum abd_reads)flags->abd_reads,
        .narration = flags->verbose ? stdout : NULL,
    };
}

static bool check_flags(const struct flags *flags, bool proves, struct error *error)
{
    if (proves && (flags->replicas != 0 || flags->store_given || flags->preset_given ||
                   flags->abd_reads_given || flags->json))
        return error_set(error,
                         "'theorems' takes only --seed, --seeds, --jobs, --trace and --verbose");
    if (!proves && flags->seeds != 1 && (flags->trace != NULL || flags->verbose))
        return error_set(error, "--trace and --verbose are for one run: name it with --seed");
    if (flags->json && flags->verbose) return error_set(error, "--json excludes --verbose");
    return true;
}

/* In this process, so that a debugger can follow it. */
static bool run_one(const struct flags *flags, struct soak *soak, struct buffer *out,
                    struct error *error)
{
    struct constraints constraints = constraints_of(flags);
    struct run run;
    run_seed(&run, flags->seed, &constraints);
    *soak = (struct soak){.totals = run.totals, .failure_count = world_has_failed(run.world)};
    soak->failures[0] = (struct failed_seed){flags->seed, run.world->failure};
    if (flags->verbose) audit_world(run.world, TRACE_WHOLE, out);
    if (!flags->json) {
        plan_describe(&run.plan, out);
        buffer_printf(out, "fingerprint of the traces: %016" PRIx64 "\n\n",
                      traces_fingerprint(run.world));
    }
    bool ok = flags->trace == NULL || traces_save(run.world, flags->trace, error);
    world_destroy(run.world);
    return ok;
}

static bool run_seeds(const struct flags *flags, const struct soak_options *options, bool *passed,
                      struct error *error)
{
    struct constraints constraints = constraints_of(flags);
    struct soak soak;
    struct buffer out = {0};
    bool ok = flags->seeds == 1 ? run_one(flags, &soak, &out, error)
                                : soak_run(&soak, options, &constraints, error);
    if (ok) {
        (flags->json ? summary_put_json : summary_put_text)(&out, &soak);
        fputs(buffer_string(&out), stdout);
    }
    buffer_free(&out);
    *passed = soak.failure_count == 0;
    return ok;
}

int main(int argc, char **argv)
{
    struct flags flags = {.seed = 1};
    struct error error;
    size_t count;
    enum options_result result = parse(argc, argv, &count, &flags, &error);
    if (result == OPTIONS_ANSWERED) return 0;
    if (result == OPTIONS_BAD) return options_usage_error(PROGRAM, &error);
    bool proves = count > 0 && strcmp(argv[0], "theorems") == 0;
    if (count > proves) {
        error_set(&error, "unexpected argument '%s'", argv[proves]);
        return options_usage_error(PROGRAM, &error);
    }
    if (flags.seeds == 0)
        flags.seeds = proves ? THEOREM_SEEDS_DEFAULT : flags.seed_given ? 1 : SEEDS_DEFAULT;
    if (!check_flags(&flags, proves, &error)) return options_usage_error(PROGRAM, &error);

    setvbuf(stdout, NULL, _IOLBF, 0); /* A run that aborts has then told its story. */
    struct soak_options options = {flags.seed, flags.seeds, (unsigned)flags.jobs, FAILURES_MAX,
                                   .shows_progress = !proves};
    bool passed;
    if (proves ? theorems_print(&options, flags.trace, flags.verbose, &passed, &error)
               : run_seeds(&flags, &options, &passed, &error))
        return passed ? 0 : 1;
    fprintf(stderr, PROGRAM ": %s\n", error.message);
    return 2;
}
