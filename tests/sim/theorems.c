#include "tests/sim/theorems.h"

#include "tests/sim/script/locks.h"
#include "tests/sim/script/schedules.h"

#include <inttypes.h>
#include <limits.h>

#define ABD_STORES (STORE_BIT(STORE__ABD) | STORE_BIT(STORE__ABD_SINGLE))

#define FIXED_SIZE MEMBERSHIP_FAULTS

/* A reader or writer that took a killed one's place would be a second one. */
#define FIXED_CAST (FIXED_SIZE | FAULT_BIT(FAULT_KILL_CLIENT))
#define READS(mode) .fixes_abd_reads = true, .abd_reads = ABD_READS_##mode
#define REPLICAS(least, most) .founders_least = (least), .founders_most = (most)

enum grade { GRADE_NOT_R1, GRADE_R1, GRADE_R2, GRADE_R3, GRADE_R3_WHOLE, GRADE_UNKNOWN };

struct row {
    const char *protocol;
    enum grade expected;

    /* Random runs, which must all reach that grade. */
    struct constraints constraints;

    /* Or one scripted run, which must have exactly that grade. */
    const char *name;
    struct stage (*play)(uint32_t replica_count);
    uint32_t replica_count;
    Store store;
    bool is_truly_stale; /* It is not linearizable in global time either. */
    const char *remark;  /* That its schedule must make. */
};

static struct stage fast_ring(uint32_t replica_count)
{
    return schedule_ring(replica_count, ABD_READS_FAST, 1);
}

static struct stage default_ring(uint32_t replica_count)
{
    return schedule_ring(replica_count, ABD_READS_AUTO, 1);
}

static struct stage ring_of_keys(uint32_t replica_count)
{
    return schedule_ring(replica_count, ABD_READS_FAST, replica_count);
}

static struct stage dilated_lease(uint32_t replica_count)
{
    return schedule_dilation(replica_count, "raft", "raft get k0 lease");
}

static struct stage dilated_read_index(uint32_t replica_count)
{
    return schedule_dilation(replica_count, "raft", "raft get k0");
}

static struct stage dilated_abd(uint32_t replica_count)
{
    return schedule_dilation(replica_count, "abd", "abd get k0");
}

/* clang-format off */
static const struct row rows[] = {
    {"Raft, reads in the log", GRADE_R3_WHOLE, .constraints = {.stores = STORE_BIT(STORE__RAFT),
     .reads = CONSISTENCY_BIT(CONSISTENCY__LOG)}},
    {"Raft, ReadIndex reads", GRADE_R3_WHOLE, .constraints = {.stores = STORE_BIT(STORE__RAFT),
     .reads = CONSISTENCY_BIT(CONSISTENCY__LINEARIZABLE)}},
    {"Raft, a lease read under time dilation", GRADE_R1,
     .name = "lease", dilated_lease, 3, STORE__RAFT, .is_truly_stale = true},
    {"  ReadIndex under the same dilation", GRADE_R3_WHOLE,
     .name = "dilated-read-index", dilated_read_index, 3, STORE__RAFT},
    {"  ABD under the same dilation", GRADE_R3_WHOLE, .name = "dilated-abd", dilated_abd, 3, STORE__ABD},
    {"A lock on a lease alone, under time dilation", GRADE_R3_WHOLE,
     .name = "bare-lock", schedule_bare_lock, 3, STORE__RAFT, .remark = LOCK_OVERLAPS},
    {"  with writes fenced by the lock's revision", GRADE_R3_WHOLE,
     .name = "fenced-lock", schedule_fenced_lock, 3, STORE__RAFT, .remark = LOCK_FENCES},
    {"Single-writer ABD, one reader", GRADE_R3, .constraints = {READS(FAST),
     .stores = STORE_BIT(STORE__ABD_SINGLE), .casting = CAST_ONE_READER, .faults_banned = FIXED_CAST}},
    {"Single-writer ABD, three replicas that read", GRADE_R3, .constraints = {READS(FAST),
     REPLICAS(3, 3), .stores = STORE_BIT(STORE__ABD_SINGLE), .faults_banned = FIXED_SIZE}},
    {"ABD, one-round reads, up to 4 replicas", GRADE_R3, .constraints = {READS(FAST),
     REPLICAS(1, 4), .stores = ABD_STORES, .faults_banned = FIXED_SIZE}},
    {"ABD, one-round reads, 5 to 7 replicas", GRADE_R2, .constraints = {READS(FAST),
     REPLICAS(5, 7), .stores = ABD_STORES}},
    {"  schedule B on 5", GRADE_R2, .name = "schedule-b-5", fast_ring, 5, STORE__ABD},
    {"  schedule B on 6", GRADE_R2, .name = "schedule-b-6", fast_ring, 6, STORE__ABD},
    {"  schedule B on 7", GRADE_R2, .name = "schedule-b-7", fast_ring, 7, STORE__ABD},
    {"  schedule B on 5, with the default rule", GRADE_R3_WHOLE,
     .name = "schedule-b-default", default_ring, 5, STORE__ABD},
    {"ABD, one-round reads by outsiders, 3 replicas", GRADE_R2,
     .name = "outside-readers", schedule_outside_readers, 3, STORE__ABD},
    {"ABD, two rounds for every read", GRADE_R3,
     .constraints = {READS(TWO_ROUND), .stores = ABD_STORES}},
    {"ABD, the default rule, with changes of members", GRADE_R3,
     .constraints = {READS(AUTO), .stores = ABD_STORES}},
    {"ABD, several keys together: schedule B on 5 keys", GRADE_R3,
     .name = "several-keys", ring_of_keys, 5, STORE__ABD},
    {"Quorum store, one writer and one reader", GRADE_R3, .constraints = {
     .stores = STORE_BIT(STORE__QUORUM), .casting = CAST_ONE_SESSION, .faults_banned = FIXED_CAST}},
    {"  the writer goes on after an unknown outcome", GRADE_NOT_R1,
     .name = "unknown-write", schedule_unknown_write, 3, STORE__QUORUM, .is_truly_stale = true},
    {"Quorum store, two readers: new, then old", GRADE_NOT_R1,
     .name = "new-then-old", schedule_new_then_old, 5, STORE__QUORUM, .is_truly_stale = true},
};
/* clang-format on */

struct table {
    const struct soak_options *options;
    const char *trace_path;
    bool shows_evidence;
    struct buffer evidence;
};

struct outcome {
    bool is_confirmed;
    uint64_t run_count;
    struct error text;
};

static enum grade grade_of(const struct store_audit *audit)
{
    for (enum audit_level level = 0; level < AUDIT_LEVEL_COUNT; level++) {
        if (audit->findings[level] == FINDING_UNKNOWN) return GRADE_UNKNOWN;
        if (audit->findings[level] == FINDING_VIOLATED) return (enum grade)level;
    }
    return GRADE_R3_WHOLE;
}

static const char *describe_exactly(enum grade grade)
{
    static const char *const names[] = {"not R1",          "R1, not R2", "R2, not R3",
                                        "R3 per key only", "R3 whole",   "unknown"};
    return names[grade];
}

static const char *describe_least(enum grade grade)
{
    return grade == GRADE_R2 ? "R2" : grade == GRADE_R3 ? "R3 per key" : "R3 whole";
}

static bool run_random(const struct table *table, const struct row *row, struct outcome *outcome,
                       struct error *error)
{
    struct soak soak;
    if (!soak_run(&soak, table->options, &row->constraints, error)) return false;
    uint64_t operations = 0;
    uint64_t short_of_it = 0;
    for (Store store = 0; store < STORE_COUNT; store++) {
        const uint64_t *runs = soak.totals.findings[store][row->expected - 1];
        operations += soak.totals.audited[store];
        short_of_it += runs[FINDING_VIOLATED] + runs[FINDING_UNKNOWN];
    }
    outcome->run_count = soak.totals.runs;
    outcome->is_confirmed = soak.failure_count == 0 && short_of_it == 0 && operations > 0;
    if (soak.failure_count > 0) {
        error_set(&outcome->text, "seed %" PRIu64 ": %s", soak.failures[0].seed,
                  soak.failures[0].failure.why.message);
    } else if (short_of_it > 0) {
        error_set(&outcome->text, "%" PRIu64 " audits fall short", short_of_it);
    } else {
        error_set(&outcome->text, "%s in all; %" PRIu64 " operations",
                  describe_least(row->expected), operations);
    }
    return true;
}

static bool run_script(struct table *table, const struct row *row, struct outcome *outcome,
                       struct error *error)
{
    struct stage stage = row->play(row->replica_count);
    struct buffer report = {0};
    struct store_audit audit = stage_audit(&stage, &report).stores[row->store];
    struct error unused;
    bool is_stale = !is_linearizable(stage.world, row->store, ALL_READS, &unused);
    enum grade grade = grade_of(&audit);
    outcome->run_count = 1;
    outcome->is_confirmed = !world_has_failed(stage.world) && grade == row->expected &&
                            is_stale == row->is_truly_stale && audit.completed_count > 0 &&
                            (row->remark == NULL || strcmp(row->remark, stage.remark) == 0);
    error_set(
        &outcome->text, "%s%s%s%s%s%s", describe_exactly(grade), stage.remark != NULL ? "; " : "",
        stage.remark != NULL ? stage.remark : "", is_stale ? "; stale in global time" : "",
        audit.blames_weak_request ? "; asked for less" : "", stage.world->failure.why.message);
    if (table->shows_evidence && grade != GRADE_R3_WHOLE)
        buffer_printf(&table->evidence, "\n== %s ==\n%s", row->name, buffer_string(&report));

    bool ok = true;
    if (table->trace_path != NULL) {
        char path[PATH_MAX];
        snprintf(path, sizeof path, "%s/%s", table->trace_path, row->name);
        ok = traces_save(stage.world, path, error);
    }
    buffer_free(&report);
    stage_close(&stage);
    return ok;
}

bool theorems_print(const struct soak_options *options, const char *trace_path, bool shows_evidence,
                    bool *all_confirmed, struct error *error)
{
    struct table table = {options, trace_path, shows_evidence, {0}};
    size_t confirmed = 0;
    bool ok = true;
    printf("%-48s %-16s %6s  %s\n", "Protocol", "Expected", "Runs", "Audited");
    for (size_t i = 0; ok && i < COUNT_OF(rows); i++) {
        const struct row *row = &rows[i];
        struct outcome outcome;
        ok = row->play != NULL ? run_script(&table, row, &outcome, error)
                               : run_random(&table, row, &outcome, error);
        if (!ok) break;
        confirmed += outcome.is_confirmed;
        printf("%-48s %-16s %6" PRIu64 "  %s%s\n", row->protocol,
               (row->play != NULL ? describe_exactly : describe_least)(row->expected),
               outcome.run_count,
               outcome.is_confirmed ? "" : "NOT AS EXPECTED: ", outcome.text.message);
    }
    if (ok)
        printf("%s\n%zu of %zu rows are as expected\n", buffer_string(&table.evidence), confirmed,
               COUNT_OF(rows));
    buffer_free(&table.evidence);
    *all_confirmed = confirmed == COUNT_OF(rows);
    return ok;
}
