#include "server/daemon/workers.h"

#include <stdlib.h>

struct job_queue {
    struct job *first, *last;
};

struct thread {
    struct workers *workers;
    uv_thread_t id;
    uv_cond_t has_work;
    struct job_queue waiting;
    struct duration_histogram durations;
};

struct workers {
    struct node **node;
    uv_async_t has_results;
    uv_mutex_t lock;
    struct job_queue done;
    bool is_stopping;
    struct thread threads[WORKER_COUNT];
};

static void push(struct job_queue *queue, struct job *job)
{
    job->next = NULL;
    *(queue->first == NULL ? &queue->first : &queue->last->next) = job;
    queue->last = job;
}

static struct job *pop(struct job_queue *queue)
{
    struct job *job = queue->first;
    if (job != NULL) queue->first = job->next;
    return job;
}

/* NULL when it is time to stop. */
static struct job *await_job(struct thread *thread)
{
    struct workers *workers = thread->workers;
    uv_mutex_lock(&workers->lock);
    while (thread->waiting.first == NULL && !workers->is_stopping)
        uv_cond_wait(&thread->has_work, &workers->lock);
    struct job *job = pop(&thread->waiting);
    uv_mutex_unlock(&workers->lock);
    return job;
}

static void work(void *context)
{
    struct thread *thread = context;
    struct workers *workers = thread->workers;
    for (struct job *job; (job = await_job(thread)) != NULL;) {
        uint64_t began_ns = uv_hrtime();
        job_run(job);
        uint64_t duration_us = (uv_hrtime() - began_ns) / 1000;
        uv_mutex_lock(&workers->lock);
        duration_histogram_add(&thread->durations, duration_us);
        push(&workers->done, job);
        uv_mutex_unlock(&workers->lock);
        uv_async_send(&workers->has_results);
    }
}

static void report_results(uv_async_t *handle)
{
    struct workers *workers = handle->data;
    uv_mutex_lock(&workers->lock);
    struct job_queue done = workers->done;
    workers->done.first = NULL;
    uv_mutex_unlock(&workers->lock);
    for (struct job *job; (job = pop(&done)) != NULL;) node_job_done(*workers->node, job);
}

struct workers *workers_start(uv_loop_t *loop, struct node **node)
{
    struct workers *workers = allocate_zeroed(1, sizeof *workers);
    workers->node = node;
    workers->has_results.data = workers;
    REQUIRE(uv_mutex_init(&workers->lock) == 0);
    REQUIRE(uv_async_init(loop, &workers->has_results, report_results) == 0);
    for (size_t i = 0; i < WORKER_COUNT; i++) {
        struct thread *thread = &workers->threads[i];
        thread->workers = workers;
        REQUIRE(uv_cond_init(&thread->has_work) == 0);
        REQUIRE(uv_thread_create(&thread->id, work, thread) == 0);
    }
    return workers;
}

void workers_submit(struct workers *workers, enum worker worker, struct job *job)
{
    uv_mutex_lock(&workers->lock);
    push(&workers->threads[worker].waiting, job);
    uv_mutex_unlock(&workers->lock);
    uv_cond_signal(&workers->threads[worker].has_work);
}

void workers_copy_durations(struct workers *workers, struct duration_histogram out[WORKER_COUNT])
{
    uv_mutex_lock(&workers->lock);
    for (size_t i = 0; i < WORKER_COUNT; i++) out[i] = workers->threads[i].durations;
    uv_mutex_unlock(&workers->lock);
}

static void free_workers(uv_handle_t *handle)
{
    free(handle->data);
}

void workers_stop(struct workers *workers)
{
    uv_mutex_lock(&workers->lock);
    workers->is_stopping = true;
    uv_mutex_unlock(&workers->lock);
    for (size_t i = 0; i < WORKER_COUNT; i++) {
        uv_cond_signal(&workers->threads[i].has_work);
        uv_thread_join(&workers->threads[i].id);
        uv_cond_destroy(&workers->threads[i].has_work);
    }
    uv_mutex_destroy(&workers->lock);
    uv_close((uv_handle_t *)&workers->has_results, free_workers);
}
