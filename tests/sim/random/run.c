#include "tests/sim/random/run.h"

#include "tests/sim/check/following.h"
#include "tests/sim/check/holes.h"
#include "tests/sim/check/revision_order.h"
#include "tests/sim/random/faults.h"
#include "tests/sim/random/features.h"

struct drivers {
    struct workload workload;
    struct faults faults;
};

static void on_milestone(void *listener, enum milestone milestone, uint32_t replica)
{
    faults_note_milestone(&((struct drivers *)listener)->faults, milestone, replica);
}

static void on_reply(void *listener, const struct call *call)
{
    struct drivers *drivers = listener;
    workload_note_reply(&drivers->workload, call);
    faults_note_reply(&drivers->faults, call);
}

static bool is_idle(struct world *world, void *client)
{
    (void)world;
    return client_core_pending(((struct sim_client *)client)->core) == 0;
}

static bool has_imported(struct world *world, void *importer, struct error *why)
{
    (void)world;
    return importer_is_done(importer) || error_set(why, "the import has not finished");
}

/* The founders may all have left, so it goes on through the replicas that there are now. */
static void finish_import(struct world *world, struct importer *importer)
{
    if (importer_is_done(importer)) return;
    importer_restart(importer, PARTY(world->replica_count + 1) - 2);
    demand_progress(world, has_imported, importer);
}

static void play(struct run *run)
{
    struct world *world = run->world;
    const struct plan *plan = &run->plan;
    struct drivers drivers;
    workload_begin(&drivers.workload, world, plan);
    faults_begin(&drivers.faults, &drivers.workload);
    world->listener = &drivers;
    world->on_milestone = on_milestone;
    world->on_reply = on_reply;
    world_run(world, plan->duration_us);

    drivers.workload.is_over = drivers.faults.is_over = true;
    features_end(world);
    mend_everything(world);
    finish_import(world, &drivers.workload.importer);
    struct sim_client *prober = drivers.workload.actors[0].client;
    if (plan->casting == CAST_ANY) {
        prober = sim_client_create(world, PARTY(world->replica_count + 1) - 2, false);
    } else {
        world_run_until(world, is_idle, prober, NEVER / 2);
    }
    bool may_refuse_last_key = plan->world.first_level_replicas != 0 && plan->key_count == KEYS_MAX;
    demand_recovery(world, prober, plan->casting == CAST_ANY ? prober : NULL, plan->stores,
                    plan->key_count - may_refuse_last_key);
    close_clients(world);
    world->on_milestone = NULL;
    world->on_reply = NULL;
    memcpy(run->totals.faults, drivers.faults.counts, sizeof run->totals.faults);
}

static bool has_weak_reads(const struct run *run, Store store)
{
    return store == STORE__RAFT && (run->plan.reads & ~STRONG_READS) != 0;
}

/* The highest level that the store promises in this run. False if it promises none. */
static bool find_promise(const struct run *run, Store store, enum audit_level *level)
{
    const struct plan *plan = &run->plan;
    *level = store == STORE__RAFT ? AUDIT_R3_WHOLE : AUDIT_R3;
    if (store == STORE__RAFT) return true;
    if (store == STORE__QUORUM) return plan->casting == CAST_ONE_SESSION;
    bool has_few_readers = plan->casting != CAST_ANY ||
                           (plan->world.founder_count <= 4 && !(plan->faults & MEMBERSHIP_FAULTS));
    if (plan->world.node.core.abd_reads == ABD_READS_FAST && !has_few_readers) *level = AUDIT_R2;
    return true;
}

static void check_in_global_time(struct run *run, Store store)
{
    struct world *world = run->world;
    consistency_set trusted = STRONG_READS;
    if (!(run->plan.faults & FAULT_BIT(FAULT_DILATION)))
        trusted |= CONSISTENCY_BIT(CONSISTENCY__LEASE);
    enum audit_level level;
    struct error why;
    if (!(store == STORE__RAFT ? follows_revisions(world, trusted, &why)
                               : is_regular(world, store, &why)) ||
        (find_promise(run, store, &level) && !is_linearizable(world, store, trusted, &why)))
        world_fail(world, CHECK_GLOBAL_TIME, "%s", why.message);
}

static void check_findings(struct run *run, Store store)
{
    const struct store_audit *audit = &run->audit.stores[store];
    enum audit_level promised;
    size_t results = 0;
    for (size_t i = 0; i < run->world->call_count; i++)
        results += run->world->calls[i]->store == store && call_has_result(run->world->calls[i]);
    if (audit->completed_count < results)
        world_fail(run->world, CHECK_AUDIT, "%s: the auditor saw %zu of %zu results. %s",
                   store_name(store), audit->completed_count, results, run->audit.refusal.message);
    if (!find_promise(run, store, &promised)) return;
    for (enum audit_level level = 0; level <= promised; level++) {
        enum finding finding = audit->findings[level];
        /* A stale read is only suspected if its client never handed over its last events. */
        bool is_excused = has_weak_reads(run, store) &&
                          (finding == FINDING_UNKNOWN || audit->blames_weak_request);
        if (finding != FINDING_HOLDS && !is_excused)
            world_fail(run->world, CHECK_AUDIT, "%s: %s is %s", store_name(store),
                       audit_level_name(level), finding_name(finding));
    }
}

/* The streaming checker may say unknown, but not of a promise that was kept. */
static void check_streaming(struct run *run, Store store)
{
    const struct store_audit *audit = &run->audit.stores[store];
    enum audit_level level;
    bool is_promised = find_promise(run, store, &level);
    if (is_promised && !has_weak_reads(run, store) && audit->streamed[level] != FINDING_HOLDS)
        world_fail(run->world, CHECK_AUDIT, "%s: the streaming checker finds %s %s",
                   store_name(store), audit_level_name(level),
                   finding_name(audit->streamed[level]));
    if (store == STORE__QUORUM) level = AUDIT_R3;
    bool trusts_leases = store != STORE__RAFT || !(run->plan.faults & FAULT_BIT(FAULT_DILATION));
    if (trusts_leases && audit->as_promised[level] != FINDING_HOLDS)
        world_fail(run->world, CHECK_AUDIT, "%s: as promised, the streaming checker finds %s %s",
                   store_name(store), audit_level_name(level),
                   finding_name(audit->as_promised[level]));
}

/* R2 means linearizable in every frame, and global time is one of them. */
static void check_auditor(struct run *run, Store store)
{
    enum audit_level level;
    struct error why;
    bool was_checked = find_promise(run, store, &level) && !has_weak_reads(run, store);
    if (!was_checked && run->audit.stores[store].findings[AUDIT_R2] == FINDING_HOLDS &&
        !is_linearizable(run->world, store, ALL_READS, &why))
        world_fail(run->world, CHECK_GLOBAL_TIME, "the auditor passed R2, but %s", why.message);
}

static void check_lossy_audit(struct run *run)
{
    struct buffer report = {0};
    bool narrates = run->world->config.narration != NULL;
    struct run_audit lossy = audit_world(run->world, TRACE_AS_SURVIVED, narrates ? &report : NULL);
    if (narrates)
        world_narrate(run->world, "without the events that power losses took:\n%s",
                      buffer_string(&report));
    buffer_free(&report);
    for (Store store = 0; store < STORE_COUNT; store++) {
        for (enum audit_level level = 0; level < AUDIT_LEVEL_COUNT; level++) {
            if ((lossy.stores[store].findings[level] == FINDING_VIOLATED ||
                 lossy.stores[store].streamed[level] == FINDING_VIOLATED) &&
                run->audit.stores[store].findings[level] == FINDING_HOLDS)
                world_fail(run->world, CHECK_AUDIT, "%s: lost events turn %s into violated",
                           store_name(store), audit_level_name(level));
        }
    }
}

static void check_holey_audit(struct run *run)
{
    struct buffer report = {0};
    bool narrates = run->world->config.narration != NULL;
    struct holey_audit holey =
        audit_with_holes(run->world, random_next(&run->world->random), narrates ? &report : NULL);
    if (narrates) world_narrate(run->world, "with holes:\n%s", buffer_string(&report));
    buffer_free(&report);
    if (holey.fault.message[0] != '\0')
        world_fail(run->world, CHECK_AUDIT, "%s", holey.fault.message);
}

static void judge_by_audit_alone(struct run *run, bool needs_both_checkers)
{
    run->world->failure.check = CHECK_NONE;
    for (Store store = 0; store < STORE_COUNT; store++) {
        enum audit_level level;
        const struct store_audit *audit = &run->audit.stores[store];
        if (find_promise(run, store, &level) && audit->findings[level] == FINDING_VIOLATED &&
            (!needs_both_checkers || audit->streamed[level] == FINDING_VIOLATED))
            world_fail(run->world, CHECK_AUDIT, "%s: %s is violated", store_name(store),
                       audit_level_name(level));
    }
}

static void check_follower(struct run *run)
{
    struct world *world = run->world;
    bool is_lossy = world->trace_losses.any && one_in(&world->random, 2);
    struct error why = {0};
    struct buffer report = {0};
    bool narrates = world->config.narration != NULL;
    if (!follow_world(world, is_lossy ? TRACE_AS_SURVIVED : TRACE_WHOLE,
                      random_next(&world->random), narrates ? &report : NULL, &why))
        world_fail(world, CHECK_AUDIT, "%s", why.message);
    if (narrates) world_narrate(world, "the follower's verdict: %s", buffer_string(&report));
    buffer_free(&report);
}

static void judge(struct run *run)
{
    for (Store store = 0; store < STORE_COUNT; store++) {
        if (!(run->plan.stores & STORE_BIT(store))) continue;
        check_in_global_time(run, store);
        check_findings(run, store);
        check_auditor(run, store);
        check_streaming(run, store);
    }
    if (run->world->trace_losses.any && one_in(&run->world->random, 2)) check_lossy_audit(run);
    if (one_in(&run->world->random, 4)) check_follower(run);
    if (one_in(&run->world->random, 3)) check_holey_audit(run);
}

static void count(struct run *run)
{
    struct totals *totals = &run->totals;
    totals->runs = totals->by_founders[run->plan.world.founder_count] = 1;
    totals->coverage = run->world->coverage;
    for (enum core_stat stat = 0; stat < STAT_COUNT; stat++)
        totals->coverage.stats[stat] = world_stat(run->world, stat);
    for (Store store = 0; store < STORE_COUNT; store++) {
        const struct store_audit *audit = &run->audit.stores[store];
        totals->audited[store] = audit->completed_count;
        for (size_t level = 0; level < AUDIT_LEVEL_COUNT && audit->completed_count > 0; level++) {
            totals->findings[store][level][audit->findings[level]] = 1;
            totals->undecided[store][level] = audit->streamed[level] == FINDING_UNKNOWN &&
                                              audit->findings[level] != FINDING_UNKNOWN;
        }
    }
}

void run_seed(struct run *run, uint64_t seed, const struct constraints *constraints)
{
    *run = (struct run){.plan = plan_draw(seed, constraints)};
    run->world = world_create(&run->plan.world);
    play(run);
    run->audit = audit_world(run->world, TRACE_WHOLE, NULL);
    if (constraints->trusts_audit_alone) {
        judge_by_audit_alone(run, constraints->needs_both_checkers);
    } else if (!world_has_failed(run->world)) {
        judge(run);
    }
    if (run->audit.disagreement.message[0] != '\0') {
        /* It outranks any other failure, so that a hunt for a planted bug cannot hide it. */
        run->world->failure.check = CHECK_NONE;
        world_fail(run->world, CHECK_AGREEMENT, "%s", run->audit.disagreement.message);
    }
    count(run);
}

void totals_add(struct totals *sum, const struct totals *more)
{
    uint64_t sums[sizeof *sum / sizeof(uint64_t)];
    uint64_t terms[COUNT_OF(sums)];
    memcpy(sums, sum, sizeof sums);
    memcpy(terms, more, sizeof terms);
    for (size_t i = 0; i < COUNT_OF(sums); i++) sums[i] += terms[i];
    memcpy(sum, sums, sizeof sums);
}
