/* The thread that audits. It polls, since a directory on another machine sends no notifications. */
#include "proto/support/log.h"
#include "proto/support/system.h"
#include "tracer/audit/follow/daemon/internal.h"

#include <inttypes.h>
#include <time.h>

#define NS_PER_MS 1000000
#define NS_PER_SECOND 1000000000

/* A directory of months takes a while to list, so the pause grows with that. */
#define PAUSE_MS_MIN 200
#define PAUSE_MS_MAX 1000
#define PAUSE_PER_WORK 50

/* Leaves room on the clock for a lag that began before the machine did. */
#define BOOT_MS (1ULL << 40)

#define PUBLISH_INTERVAL_MS 100
#define ACKNOWLEDGE_WAIT_MS 500

struct follower_time worker_time(void)
{
    return (struct follower_time){BOOT_MS + system_monotonic_ns() / NS_PER_MS,
                                  system_wall_us() / 1000};
}

static struct timespec deadline_in(uint64_t ms)
{
    uint64_t ns = system_monotonic_ns() + ms * NS_PER_MS;
    return (struct timespec){(time_t)(ns / NS_PER_SECOND), (long)(ns % NS_PER_SECOND)};
}

static uint64_t thread_cpu_ns(void)
{
    struct timespec used;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
    return (uint64_t)used.tv_sec * NS_PER_SECOND + (uint64_t)used.tv_nsec;
}

static void publish(struct worker *worker)
{
    pthread_mutex_lock(&worker->mutex);
    status_copy(&worker->status, follower_status(worker->follower));
    pthread_cond_broadcast(&worker->has_published);
    pthread_mutex_unlock(&worker->mutex);
}

/* Pauses unless it is wanted, and does what was asked. False if that is to stop. */
static bool attend(struct worker *worker, uint64_t pause_ms)
{
    struct timespec deadline = deadline_in(pause_ms);
    pthread_mutex_lock(&worker->mutex);
    if (pause_ms > 0 && !worker->is_stopping && !worker->has_acknowledgement)
        pthread_cond_timedwait(&worker->wakes, &worker->mutex, &deadline);
    struct acknowledgement seen = worker->acknowledgement;
    bool acknowledges = worker->has_acknowledgement, goes_on = !worker->is_stopping;
    worker->has_acknowledgement = false;
    pthread_mutex_unlock(&worker->mutex);
    if (acknowledges) {
        follower_acknowledge(worker->follower, &seen);
        publish(worker);
    }
    return goes_on;
}

static bool audit_until_stopped(struct worker *worker)
{
    uint64_t published_ms = 0, pause_ms = 0, least_work_ns = NS_PER_MS;
    while (attend(worker, pause_ms)) {
        uint64_t began_ns = thread_cpu_ns();
        struct follower_time time = worker_time();
        enum follower_pace pace = follower_step(worker->follower, time, &worker->failure);
        if (pace == FOLLOWER_FAILED) return false;
        if (pace == FOLLOWER_IDLE || time.now_ms >= published_ms + PUBLISH_INTERVAL_MS) {
            publish(worker);
            published_ms = time.now_ms;
        }
        pause_ms = 0;
        if (pace == FOLLOWER_BUSY) continue;
        /* The cheapest of the recent steps is what a mere look costs. */
        uint64_t work_ns = thread_cpu_ns() - began_ns;
        least_work_ns = min_u64(work_ns, least_work_ns + least_work_ns / 64);
        pause_ms = min_u64(max_u64(least_work_ns * PAUSE_PER_WORK / NS_PER_MS, PAUSE_MS_MIN),
                           PAUSE_MS_MAX);
    }
    return true;
}

static void *run(void *argument)
{
    struct worker *worker = argument;
    worker->has_failed =
        !audit_until_stopped(worker) || !follower_save(worker->follower, &worker->failure);
    if (!worker->has_failed) publish(worker);
    uv_async_send(worker->ended);
    return NULL;
}

static void release(struct worker *worker)
{
    status_free(&worker->status);
    pthread_cond_destroy(&worker->wakes);
    pthread_cond_destroy(&worker->has_published);
    pthread_mutex_destroy(&worker->mutex);
}

bool worker_start(struct worker *worker, struct follower *follower, uv_async_t *ended,
                  struct error *error)
{
    *worker = (struct worker){.follower = follower, .ended = ended};
    pthread_condattr_t attributes;
    REQUIRE(pthread_condattr_init(&attributes) == 0 &&
            pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC) == 0 &&
            pthread_cond_init(&worker->wakes, &attributes) == 0 &&
            pthread_cond_init(&worker->has_published, &attributes) == 0 &&
            pthread_mutex_init(&worker->mutex, NULL) == 0);
    pthread_condattr_destroy(&attributes);
    publish(worker);
    int status = pthread_create(&worker->thread, NULL, run, worker);
    if (status == 0) return true;
    release(worker);
    return error_set(error, "start the auditing thread: %s", strerror(status));
}

void worker_stop(struct worker *worker)
{
    pthread_mutex_lock(&worker->mutex);
    worker->is_stopping = true;
    pthread_cond_signal(&worker->wakes);
    pthread_mutex_unlock(&worker->mutex);
}

bool worker_join(struct worker *worker, struct error *error)
{
    REQUIRE(pthread_join(worker->thread, NULL) == 0);
    const struct follower_status *status = &worker->status;
    if (worker->has_failed) {
        *error = worker->failure;
    } else {
        log_info("stopped; verdict: %s, operations: %" PRIu64 ", violations raised: %" PRIu64
                 ", holes raised: %" PRIu64,
                 verdict_name(status->verdict), status->operations, status->raised[ALARM_VIOLATION],
                 status->raised[ALARM_HOLE]);
    }
    release(worker);
    return !worker->has_failed;
}

static bool has_taken_effect(const struct follower_status *status,
                             const struct acknowledgement *seen)
{
    for (size_t kind = 0; kind < ALARM_KIND_COUNT; kind++)
        if (status->totals[kind] - status->raised[kind] < seen->through[kind]) return false;
    return true;
}

bool worker_acknowledge(struct worker *worker, const struct acknowledgement *seen)
{
    struct timespec deadline = deadline_in(ACKNOWLEDGE_WAIT_MS);
    pthread_mutex_lock(&worker->mutex);
    bool is_done = has_taken_effect(&worker->status, seen);
    /* While one waits the follower is busy, and the loop need not find that out again. */
    bool waits = !worker->has_acknowledgement;
    if (!is_done) {
        worker->acknowledgement.state_id = seen->state_id;
        for (size_t kind = 0; kind < ALARM_KIND_COUNT; kind++)
            worker->acknowledgement.through[kind] =
                max_u64(worker->acknowledgement.through[kind], seen->through[kind]);
        worker->has_acknowledgement = true;
        pthread_cond_signal(&worker->wakes);
    }
    while (!is_done && waits) {
        waits = pthread_cond_timedwait(&worker->has_published, &worker->mutex, &deadline) == 0;
        is_done = has_taken_effect(&worker->status, seen);
    }
    pthread_mutex_unlock(&worker->mutex);
    return is_done;
}
