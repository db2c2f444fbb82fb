#include "server/node/runtime/runtime.h"

void runtime_read_clocks(struct runtime *runtime)
{
    struct host *host = runtime->host;
    uint64_t now_ms = host->operations->now_ms(host);
    REQUIRE(now_ms >= runtime->core.now_ms);
    runtime->core.now_ms = now_ms;
    runtime->core.wall_us = runtime->tracing.recorder.wall_us = host->operations->wall_us(host);
}

uint64_t runtime_random(struct runtime *runtime)
{
    return runtime->host->operations->random(runtime->host);
}

void runtime_fail(struct runtime *runtime, const struct error *error)
{
    if (!runtime->has_failed) runtime->failure = *error;
    runtime->has_failed = true;
}

bool runtime_must_halt(struct runtime *runtime)
{
    if (*runtime->read_has_failed) runtime_fail(runtime, runtime->read_failure);
    return runtime->has_failed;
}

void runtime_start_job(struct runtime *runtime, enum worker worker, struct job *job)
{
    REQUIRE(!job->is_out);
    if (runtime_must_halt(runtime)) return;
    job->is_out = true;
    runtime->jobs_out++;
    disk_watch_started(&runtime->disk_watch, worker, job->work, runtime_now_ms(runtime));
    runtime->host->operations->submit(runtime->host, worker, job);
}

void runtime_finish_job(struct runtime *runtime, struct job *job)
{
    REQUIRE(job->is_out && runtime->jobs_out > 0);
    job->is_out = false;
    runtime->jobs_out--;
    /* Never retried: after a failed sync, the kernel may call lost pages clean. */
    if (!job->succeeded) runtime_fail(runtime, &job->error);
    if (runtime->has_failed) return;
    runtime_read_clocks(runtime);
    disk_watch_finished(&runtime->disk_watch, job->work, runtime_now_ms(runtime));
    job->finish(job->owner);
}
