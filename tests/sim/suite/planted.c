/* kv-sim-planted: shows that the simulator catches each planted bug, and which of them the auditor
 * catches from the traces alone. Only this program is built with the bugs in it. */
#include "server/core/planted.h"
#include "proto/support/options.h"
#include "tests/sim/random/soak.h"

#include <inttypes.h>
#include <limits.h>

#define PROGRAM "kv-sim-planted"

enum planted_bug planted_bug;

static const char *const bug_names[BUG_COUNT] = {
#define X(id, name) [BUG_##id] = (name),
    PLANTED_BUGS(X)
#undef X
};

struct flags {
    uint64_t seeds, audit_seeds, jobs;
    const char *bug, *tap, *trace;
};

/* Random runs seldom reach these. guard_test.c has a script for each. */
static bool needs_script(enum planted_bug bug)
{
    return bug == BUG_EPOCH_IGNORED || bug == BUG_SETTLED_TOO_EARLY ||
           bug == BUG_OLD_WRITER_READ_BACK;
}

/* The auditor must catch these by itself too, with each of its checkers. */
static bool is_in_machine(enum planted_bug bug)
{
    return bug >= BUG_TXN_IN_PART;
}

static feature_set features_for(enum planted_bug bug)
{
    if (bug >= BUG_IMPORT_RESETS_COUNT) return FEATURE_TRANSACTIONS | FEATURE_IMPORT;
    if (bug == BUG_WATCH_SKIPS_COMPACTED) return FEATURE_WATCHES | FEATURE_COMPACTION;
    if (bug >= BUG_LOST_EVENT) return FEATURE_WATCHES;
    if (bug >= BUG_REVOKE_LEAVES_KEY) return FEATURE_LEASES;
    return is_in_machine(bug) ? FEATURE_TRANSACTIONS : 0;
}

/* The seeds use the store and the features that the bug is in, and are otherwise the usual ones. */
static struct constraints constraints_for(enum planted_bug bug)
{
    store_set registers = STORE_BIT(STORE__ABD) | STORE_BIT(STORE__ABD_SINGLE);
    return (struct constraints){
        .founders_least = 3,
        .founders_most = 3,
        .stores = bug < BUG_APPEND_ACK_BEFORE_SYNC ? registers : STORE_BIT(STORE__RAFT),
        .reads = STRONG_READS,
        .fixes_features = true,
        .features = features_for(bug),
        .needs_both_checkers = is_in_machine(bug),
    };
}

/* A seed that fails anyway shows nothing about the bug. */
static bool check_control(uint64_t seed, const struct constraints *constraints, struct error *error)
{
    enum planted_bug bug = planted_bug;
    struct soak soak;
    planted_bug = BUG_NONE;
    bool ok =
        soak_run(&soak, &(struct soak_options){seed, 1, 1, 1, false, false}, constraints, error);
    planted_bug = bug;
    return ok && (soak.failure_count == 0 ||
                  error_set(error, "%s: seed %" PRIu64 " fails without it too: %s", bug_names[bug],
                            seed, soak.failures[0].failure.why.message));
}

static bool keep_trace(const char *directory, uint64_t seed, const struct constraints *constraints,
                       struct error *error)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", directory, bug_names[planted_bug]);
    struct run run;
    run_seed(&run, seed, constraints);
    bool ok = traces_save(run.world, path, error);
    world_destroy(run.world);
    return ok;
}

static bool hunt(const struct flags *flags, uint64_t seed_count, bool by_audit_alone,
                 bool *is_caught, struct error *error)
{
    struct constraints constraints = constraints_for(planted_bug);
    constraints.trusts_audit_alone = by_audit_alone;
    struct soak_options options = {1, seed_count, (unsigned)flags->jobs, 1,
                                   .ignores_crashes = by_audit_alone};
    struct soak soak;
    if (!soak_run(&soak, &options, &constraints, error)) return false;
    *is_caught = soak.failure_count > 0;
    if (*is_caught && soak.failures[0].failure.check == CHECK_AGREEMENT)
        return error_set(error, "%s, seed %" PRIu64 ": %s", bug_names[planted_bug],
                         soak.failures[0].seed, soak.failures[0].failure.why.message);
    if (*is_caught && !check_control(soak.failures[0].seed, &constraints, error)) return false;
    if (*is_caught && by_audit_alone && flags->trace != NULL &&
        !keep_trace(flags->trace, soak.failures[0].seed, &constraints, error))
        return false;
    printf("%-25s %-12s ", by_audit_alone ? "" : bug_names[planted_bug],
           by_audit_alone ? "audit alone:" : "all checks:");
    if (*is_caught) {
        printf("seed %" PRIu64 " (%s): %s\n", soak.failures[0].seed,
               check_name(soak.failures[0].failure.check), soak.failures[0].failure.why.message);
    } else {
        printf("not caught in %" PRIu64 " seeds\n", options.seed_count);
    }
    return true;
}

static int hunt_all(const struct flags *flags, FILE *tap)
{
    struct error error;
    int hunted = 0;
    int status = 0;
    for (planted_bug = BUG_NONE + 1; planted_bug < BUG_COUNT; planted_bug++) {
        if (flags->bug != NULL ? strcmp(flags->bug, bug_names[planted_bug]) != 0
                               : needs_script(planted_bug))
            continue;
        bool is_caught;
        bool is_audited = false;
        uint64_t audit_seeds = is_in_machine(planted_bug) ? flags->seeds : flags->audit_seeds;
        if (!hunt(flags, flags->seeds, false, &is_caught, &error) ||
            (audit_seeds > 0 && !hunt(flags, audit_seeds, true, &is_audited, &error)))
            return options_usage_error(PROGRAM, &error);
        is_caught &= is_audited || !is_in_machine(planted_bug);
        hunted++;
        status |= !is_caught;
        if (tap != NULL)
            fprintf(tap, "%sok - %s\n", is_caught ? "" : "not ", bug_names[planted_bug]);
    }
    if (tap != NULL) fprintf(tap, "1..%d\n", hunted);
    if (hunted > 0) return status;
    error_set(&error, "there is no planted bug '%s'", flags->bug);
    return options_usage_error(PROGRAM, &error);
}

int main(int argc, char **argv)
{
    struct flags flags = {0};
    /* clang-format off */
    const struct option_spec table[] = {
        {"bug", OPTION_STRING, &flags.bug, "NAME", .help = "Plant this one (default: each that needs no script)"},
        {"seeds", OPTION_NUMBER, &flags.seeds, "N", "2000",
         .help = "Each must be caught within so many", .minimum = 1},
        {"audit-seeds", OPTION_NUMBER, &flags.audit_seeds, "N", "0",
         .help = "Also try the protocols' bugs on so many, with the auditor alone"},
        {"jobs", OPTION_NUMBER, &flags.jobs, "N", "1", .help = "Processes to run them in",
         .minimum = 1, .maximum = JOBS_MAX},
        {"trace", OPTION_STRING, &flags.trace, "DIR",
         .help = "Keep in DIR/NAME the traces in which the auditor alone caught a bug"},
        {"tap", OPTION_STRING, &flags.tap, "FILE", .help = "Write the results there as TAP"},
    };
    /* clang-format on */
    struct program_spec program = {PROGRAM,
                                   "Usage: " PROGRAM " [OPTION...]\n",
                                   "  " PROGRAM " --audit-seeds 2000\n",
                                   table,
                                   COUNT_OF(table),
                                   false};
    struct error error;
    size_t count;
    enum options_result result = options_parse(&program, argc, argv, &count, &error);
    if (result == OPTIONS_ANSWERED) return 0;
    if (result == OPTIONS_RUN && count > 0) error_set(&error, "unexpected argument '%s'", argv[0]);
    if (result == OPTIONS_BAD || count > 0) return options_usage_error(PROGRAM, &error);

    FILE *tap = flags.tap != NULL ? fopen(flags.tap, "w") : NULL;
    if (flags.tap != NULL && tap == NULL) {
        error_from_errno(&error, "create %s", flags.tap);
        return options_usage_error(PROGRAM, &error);
    }
    int status = hunt_all(&flags, tap);
    if (tap != NULL) fclose(tap);
    return status;
}
