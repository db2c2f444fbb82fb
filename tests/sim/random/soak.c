#include "tests/sim/random/soak.h"

#include <errno.h>
#include <inttypes.h>
#include <malloc.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#define SEED_CPU_SECONDS_MAX 60
#define PROGRESS_INTERVAL 10000

/* Giving memory back after each run, and faulting it in again, would take a tenth of the time. */
#define MEMORY_KEPT (32 << 20)

/* Shared between the processes. */
struct shared {
    atomic_uint_least64_t taken;
    atomic_size_t failure_count;
    struct failed_seed failures[FAILURES_MAX + JOBS_MAX];
    struct job_slot {
        pid_t process;
        uint64_t seed;
        struct totals totals;
    } jobs[];
};

struct crew {
    struct shared *shared;
    const struct soak_options *options;
    const struct constraints *constraints;
};

static void post_failure(const struct crew *crew, uint64_t seed, const struct failure *failure)
{
    struct shared *shared = crew->shared;
    if (crew->options->shows_progress) fprintf(stderr, "seed %" PRIu64 " has failed\n", seed);
    size_t at = atomic_fetch_add(&shared->failure_count, 1);
    if (at < COUNT_OF(shared->failures))
        shared->failures[at] = (struct failed_seed){seed, *failure};
}

static bool has_failed_enough(const struct crew *crew)
{
    return atomic_load(&crew->shared->failure_count) >= crew->options->failure_count_max;
}

static void work(const struct crew *crew, struct job_slot *slot)
{
    const struct soak_options *options = crew->options;
    while (!has_failed_enough(crew)) {
        uint64_t done = atomic_fetch_add(&crew->shared->taken, 1);
        if (done >= options->seed_count) return;
        if (options->shows_progress && done > 0 && done % PROGRESS_INTERVAL == 0)
            fprintf(stderr, "%" PRIu64 " of %" PRIu64 " seeds, %zu failed\n", done,
                    options->seed_count, atomic_load(&crew->shared->failure_count));
        slot->seed = options->first_seed + done;
        setitimer(ITIMER_VIRTUAL, &(struct itimerval){.it_value = {SEED_CPU_SECONDS_MAX, 0}}, NULL);
        struct run run;
        run_seed(&run, slot->seed, crew->constraints);
        totals_add(&slot->totals, &run.totals);
        if (world_has_failed(run.world)) post_failure(crew, slot->seed, &run.world->failure);
        world_destroy(run.world);
    }
}

static bool spawn(const struct crew *crew, struct job_slot *slot, struct error *error)
{
    fflush(NULL);
    pid_t process = fork();
    if (process < 0) return error_from_errno(error, "start a process");
    if (process == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        mallopt(M_TRIM_THRESHOLD, MEMORY_KEPT);
        mallopt(M_MMAP_THRESHOLD, MEMORY_KEPT);
        work(crew, slot);
        exit(0);
    }
    slot->process = process;
    return true;
}

static void post_crash(const struct crew *crew, const struct job_slot *slot, int status)
{
    struct failure failure = {.check = CHECK_CRASH};
    if (WIFSIGNALED(status)) {
        error_set(&failure.why, "%s", strsignal(WTERMSIG(status)));
    } else {
        error_set(&failure.why, "the process exited with status %d", WEXITSTATUS(status));
    }
    if (!crew->options->ignores_crashes) post_failure(crew, slot->seed, &failure);
}

static bool supervise(const struct crew *crew, struct error *error)
{
    struct job_slot *jobs = crew->shared->jobs;
    bool ok = true;
    size_t running = 0;
    while (running < crew->options->job_count && (ok = spawn(crew, &jobs[running], error)))
        running++;
    while (running > 0) {
        int status;
        pid_t process = wait(&status);
        if (process < 0 && errno != EINTR) return error_from_errno(error, "wait for a process");
        for (size_t i = 0; i < crew->options->job_count; i++) {
            if (jobs[i].process != process) continue;
            if (status != 0) post_crash(crew, &jobs[i], status);
            bool has_more = atomic_load(&crew->shared->taken) < crew->options->seed_count;
            if (status == 0 || !has_more || !ok || !(ok = spawn(crew, &jobs[i], error))) running--;
        }
    }
    return ok;
}

static int compare_seeds(const void *a, const void *b)
{
    uint64_t left = ((const struct failed_seed *)a)->seed;
    uint64_t right = ((const struct failed_seed *)b)->seed;
    return (left > right) - (left < right);
}

bool soak_run(struct soak *soak, const struct soak_options *options,
              const struct constraints *constraints, struct error *error)
{
    *soak = (struct soak){0};
    size_t size = sizeof(struct shared) + options->job_count * sizeof(struct job_slot);
    struct shared *shared =
        mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (shared == MAP_FAILED) return error_from_errno(error, "map shared memory");
    bool ok = supervise(&(struct crew){shared, options, constraints}, error);

    for (size_t i = 0; i < options->job_count; i++)
        totals_add(&soak->totals, &shared->jobs[i].totals);
    size_t count = min_u64(atomic_load(&shared->failure_count), COUNT_OF(shared->failures));
    qsort(shared->failures, count, sizeof shared->failures[0], compare_seeds);
    soak->failure_count = min_u64(count, options->failure_count_max);
    memcpy(soak->failures, shared->failures, soak->failure_count * sizeof shared->failures[0]);
    munmap(shared, size);
    return ok;
}
