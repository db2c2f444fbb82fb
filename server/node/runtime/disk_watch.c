#include "server/node/runtime/disk_watch.h"

#include "proto/support/log.h"

/* Strain is remembered for one to two of these, which spans several checkpoints. */
#define PERIOD_ELECTIONS 60

static const struct {
    const char *label, *words;
    uint64_t limit_elections;
} kinds[WORK_COUNT] = {
#define X(id, label, words, elections) {label, words, elections},
    DISK_WORK(X)
#undef X
};

const char *disk_work_label(enum disk_work work)
{
    return kinds[work].label;
}

const char *disk_work_words(enum disk_work work)
{
    return kinds[work].words;
}

void disk_watch_started(struct disk_watch *watch, enum worker worker, enum disk_work work,
                        uint64_t now_ms)
{
    struct watched_worker *watched = &watch->workers[worker];
    REQUIRE(watched->count < COUNT_OF(watched->queue));
    if (watched->count == 0) watched->progress_ms = now_ms;
    watched->queue[watched->count++] = work;
}

void disk_watch_finished(struct disk_watch *watch, enum disk_work work, uint64_t now_ms)
{
    for (size_t i = 0; i < WORKER_COUNT; i++) {
        struct watched_worker *watched = &watch->workers[i];
        if (watched->count == 0 || watched->queue[0] != work) continue;
        watched->count--;
        memmove(watched->queue, watched->queue + 1, watched->count * sizeof watched->queue[0]);
        watched->progress_ms = now_ms;
        return;
    }
    require_failed("a worker runs its jobs in order", __FILE__, __LINE__);
}

static void set_hangs(struct disk_watch *watch, const struct host *host, enum disk_work work,
                      bool hangs)
{
    if (watch->hangs[work] == hangs) return;
    watch->hangs[work] = hangs;
    if (hangs) {
        log_warning("%s in %s hangs: this replica leaves leading to any with a quicker disk",
                    kinds[work].words, host->data_disk->path);
    } else {
        log_info("%s in %s no longer hangs", kinds[work].words, host->data_disk->path);
    }
}

void disk_watch_tick(struct disk_watch *watch, const struct host *host, struct core *core)
{
    uint64_t steps = atomic_load_explicit(&host->database->steps, memory_order_relaxed);
    if (steps != watch->database_steps) watch->workers[WORKER_DATABASE].progress_ms = core->now_ms;
    watch->database_steps = steps;

    uint64_t election_ms = core->settings.election_timeout_ms;
    uint64_t strains[WORK_COUNT] = {0};
    for (size_t i = 0; i < WORKER_COUNT; i++) {
        const struct watched_worker *watched = &watch->workers[i];
        if (watched->count == 0) continue;
        enum disk_work work = watched->queue[0];
        strains[work] = (core->now_ms - watched->progress_ms) * DISK_STRAIN_HUNG /
                        (kinds[work].limit_elections * election_ms);
    }
    core->disk_strain = 0;
    for (enum disk_work work = 0; work < WORK_COUNT; work++) {
        set_hangs(watch, host, work, strains[work] > DISK_STRAIN_HUNG);
        core->disk_strain = max_u64(core->disk_strain, strains[work]);
    }

    if (core->now_ms >= watch->period_ends_ms) {
        watch->period_ends_ms = core->now_ms + PERIOD_ELECTIONS * election_ms;
        watch->peak_strain[1] = watch->peak_strain[0];
        watch->peak_strain[0] = 0;
    }
    watch->peak_strain[0] = max_u64(watch->peak_strain[0], core->disk_strain);
}

uint64_t disk_watch_recent_strain(const struct disk_watch *watch)
{
    return max_u64(watch->peak_strain[0], watch->peak_strain[1]);
}
