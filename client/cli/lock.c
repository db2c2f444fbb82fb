/* The command lock. Each contender puts the key NAME/LEASE under its own lease, as in etcd's
 * concurrency package, and the key that was created first holds the lock. A waiter watches only the
 * key just before its own, so a release wakes one. That create revision is the fencing token. */
#include "client/cli/internal.h"
#include "client/cli/job.h"
#include "client/cli/lease_id.h"
#include "client/net/event_loop.h"

#include <inttypes.h>
#include <signal.h>

#define TTL_DEFAULT_MS 10000
#define KILL_AFTER_DEFAULT_MS 2000
#define LOOK_EVERY_MS 10
#define RETRY_PAUSE_MS 100

/* A command is told to end before its lease can, by --kill-after or this part of the lease. */
#define NOTICE_DIVISOR 5

/* A killed process may take a while to go, or for ever if it hangs in the kernel. */
#define KILL_PATIENCE_MS 5000

struct lock {
    struct cli *cli;
    struct buffer prefix, key;
    int64_t lease;
    uint64_t token;
    uint64_t kill_after_ms;
    struct job_time time;                                /* What the last renewal allows. */
    uint64_t lease_stream, own_watch, predecessor_watch; /* 0 while there is none. */

    struct lightcone_result loss; /* OK while the lease and the key can be counted on. */
    struct error cause;

    bool has_job;
    struct job job;
};

static struct lightcone_bytes public_of(const struct buffer *buffer)
{
    return (struct lightcone_bytes){buffer->data, buffer->size};
}

static bool is_lost(const struct lock *lock)
{
    return lock->loss.outcome != LIGHTCONE_OK;
}

static void lose(struct lock *lock, enum lightcone_outcome outcome, const char *cause)
{
    if (is_lost(lock)) return;
    error_set(&lock->cause, "%s",
              outcome == LIGHTCONE_LEASE_NOT_FOUND ? "its lease has ended" : cause);
    lock->loss = (struct lightcone_result){.outcome = outcome, .message = lock->cause.message};
}

static void check_time(struct lock *lock)
{
    if (monotonic_ms() >= lock->time.terminate_at_ms)
        lose(lock, LIGHTCONE_UNKNOWN, "its lease was not renewed in time");
}

static void on_lease(void *context, const struct lightcone_result *result)
{
    struct lock *lock = context;
    if (!result->more) {
        lose(lock, result->outcome, result->message);
        return;
    }
    if (lock->has_job) check_time(lock); /* The watchdog may have acted already. */
    lock->lease = result->leases[0]->id;
    uint64_t end_ms = monotonic_ms() + result->leases[0]->remaining_ms;
    uint64_t notice_ms = min_u64(lock->kill_after_ms, result->leases[0]->ttl_ms / NOTICE_DIVISOR);
    lock->time = (struct job_time){end_ms - min_u64(notice_ms, end_ms), end_ms};
    if (lock->has_job && !is_lost(lock)) job_allow(&lock->job, lock->time);
}

static void on_own_key(void *context, const struct lightcone_result *result)
{
    struct lock *lock = context;
    if (result->event_count > 0) lose(lock, LIGHTCONE_NOT_FOUND, "its key was deleted");
    if (!result->more) lock->own_watch = 0;
}

static void stop(struct lock *lock, uint64_t *stream)
{
    lightcone_cancel(lock->cli->client, *stream);
    *stream = 0;
}

static void on_predecessor(void *context, const struct lightcone_result *result)
{
    struct lock *lock = context;
    if (result->event_count > 0 || !result->more) stop(lock, &lock->predecessor_watch);
}

static void watch_for_deletion(struct lock *lock, struct lightcone_bytes key, uint64_t after,
                               lightcone_callback *callback, uint64_t *stream)
{
    struct lightcone_request request = lightcone_request_for(LIGHTCONE_WATCH);
    request.key = key;
    request.revision = after + 1;
    request.without_puts = true;
    REQUIRE(lightcone_watch(lock->cli->client, &request, callback, lock, stream) == LIGHTCONE_OK);
}

/* Reads the lock's own key and its predecessor together, so a waiter whose lease has ended never
 * takes the lock. It begins the watches that are missing. Returns whether the lock is held. */
static bool look_at_queue(struct lock *lock)
{
    struct lightcone_step steps[] = {
        lightcone_range_step(lightcone_key(public_of(&lock->key))),
        lightcone_range_step(lightcone_prefix(public_of(&lock->prefix))),
    };
    steps[0].keys_only = steps[1].keys_only = steps[1].descending = true;
    steps[1].sort_by = LIGHTCONE_BY_CREATE_REVISION;
    steps[1].max_create_revision = lock->token - 1;
    steps[1].limit = 1;
    const struct lightcone_result *result =
        lightcone_txn(lock->cli->client, steps, COUNT_OF(steps));
    if (result->step_count != COUNT_OF(steps)) return false;
    const struct lightcone_step_result *own = result->steps[0];
    const struct lightcone_step_result *before = result->steps[1];
    if (own->key_count == 0 || own->keys[0]->create_revision != lock->token)
        lose(lock, LIGHTCONE_NOT_FOUND, "its key was deleted");
    if (lock->own_watch == 0)
        watch_for_deletion(lock, public_of(&lock->key), result->revision, on_own_key,
                           &lock->own_watch);
    if (before->key_count > 0 && lock->predecessor_watch == 0)
        watch_for_deletion(lock, before->keys[0]->key, result->revision, on_predecessor,
                           &lock->predecessor_watch);
    return before->key_count == 0;
}

static enum exit_code report_loss(struct lock *lock)
{
    if (lock->cli->flags.json) json_begin_object(&lock->cli->json, NULL);
    return output_failure(lock->cli, EXIT_LOCK_LOST, lock->loss.outcome, "%s was lost: %s",
                          lock->has_job ? "the lock" : "the place in the lock's queue",
                          lock->cause.message);
}

/* Whatever became of the lease or the key, the command has not run. */
static enum exit_code report_refusal(struct cli *cli, struct lightcone_result result)
{
    if (result.outcome == LIGHTCONE_UNKNOWN) result.outcome = LIGHTCONE_UNAVAILABLE;
    if (cli->flags.json) json_begin_object(&cli->json, NULL);
    return output_cluster_outcome(cli, &result, false);
}

static enum exit_code join_queue(struct lock *lock)
{
    struct cli *cli = lock->cli;
    struct lightcone_request grant = lightcone_request_for(LIGHTCONE_LEASE_GRANT);
    grant.ttl_ms = cli->flags.ttl_ms != 0 ? cli->flags.ttl_ms : TTL_DEFAULT_MS;
    enum lightcone_outcome outcome =
        lightcone_lease_keep(cli->client, &grant, on_lease, lock, &lock->lease_stream);
    if (outcome != LIGHTCONE_OK) lose(lock, outcome, lightcone_submit_error(cli->client));
    while (lock->lease == 0 && !is_lost(lock)) {
        int interrupt = wait_for_news(cli, UINT64_MAX);
        if (interrupt != 0) return (enum exit_code)(EXIT_SIGNALLED + interrupt);
    }
    if (is_lost(lock)) return report_refusal(cli, lock->loss);

    buffer_printf(&lock->key, "%s%s", buffer_string(&lock->prefix),
                  lease_id_format(lock->lease).text);
    struct lightcone_step put = lightcone_put_step(public_of(&lock->key), lightcone_text(""));
    put.lease = lock->lease;
    const struct lightcone_result *result = lightcone_txn(cli->client, &put, 1);
    lock->token = result->revision;
    return result->outcome == LIGHTCONE_OK ? EXIT_DONE : report_refusal(cli, *result);
}

static enum exit_code wait_for_turn(struct lock *lock)
{
    struct cli *cli = lock->cli;
    uint64_t until_ms = cli->flags.has_wait ? monotonic_ms() + cli->flags.wait_ms : UINT64_MAX;
    for (;;) {
        bool is_held = lock->predecessor_watch == 0 && look_at_queue(lock);
        check_time(lock);
        if (is_lost(lock)) return report_loss(lock);
        bool must_retry = lock->predecessor_watch == 0;
        int interrupt = wait_for_news(cli, is_held      ? 0
                                           : must_retry ? monotonic_ms() + RETRY_PAUSE_MS
                                                        : until_ms);
        if (interrupt != 0) return (enum exit_code)(EXIT_SIGNALLED + interrupt);
        if (is_held) return is_lost(lock) ? report_loss(lock) : EXIT_DONE;
        if (monotonic_ms() >= until_ms) break;
    }
    if (cli->flags.json) json_begin_object(&cli->json, NULL);
    return output_failure(cli, EXIT_NO_MATCH, LIGHTCONE_MISMATCH,
                          "the lock did not become free within --wait");
}

static bool start_job(struct lock *lock, char **words, struct error *error)
{
    struct buffer texts[3] = {{0}};
    buffer_printf(&texts[0], "LIGHTCONE_FENCING_TOKEN=%" PRIu64, lock->token);
    buffer_printf(&texts[1], "LIGHTCONE_LOCK_KEY=%s", buffer_string(&lock->key));
    buffer_printf(&texts[2], "LIGHTCONE_LEASE=%s", lease_id_format(lock->lease).text);
    char *settings[COUNT_OF(texts) + 1] = {0};
    for (size_t i = 0; i < COUNT_OF(texts); i++) settings[i] = (char *)buffer_string(&texts[i]);
    catch_signals((const int[]){SIGCHLD, SIGQUIT, SIGUSR1, SIGUSR2, SIGWINCH, SIGTSTP, 0});
    lock->has_job = job_start(&lock->job, words, settings, lock->time, lock->kill_after_ms, error);
    for (size_t i = 0; i < COUNT_OF(texts); i++) buffer_free(&texts[i]);
    return lock->has_job;
}

/* A holder that is suspended could not renew, so SIGTSTP is dropped. */
static void attend(struct lock *lock, uint64_t until_ms)
{
    int number = wait_for_news(lock->cli, until_ms);
    if (number == SIGCHLD) {
        job_look(&lock->job);
    } else if (number != 0 && number != SIGTSTP) {
        job_signal(&lock->job, number);
    }
}

/* Returns whether the whole group ended in that time. */
static bool wait_for_group(struct lock *lock, uint64_t time_ms)
{
    for (uint64_t until_ms = monotonic_ms() + time_ms; job_is_running(&lock->job);) {
        if (monotonic_ms() >= until_ms) return false;
        attend(lock, monotonic_ms() + LOOK_EVERY_MS);
    }
    return true;
}

/* What the command left behind in its group must not run on without the lock either. */
static void end_job(struct lock *lock)
{
    if (job_is_running(&lock->job)) job_terminate(&lock->job);
    if (!wait_for_group(lock, lock->job.grace_ms)) {
        job_signal(&lock->job, SIGKILL);
        wait_for_group(lock, KILL_PATIENCE_MS);
    }
    job_finish(&lock->job);
}

static enum exit_code run_job(struct lock *lock, char **words)
{
    struct cli *cli = lock->cli;
    if (cli->flags.json) {
        json_begin_object(&cli->json, NULL);
        output_json_bytes(cli, "key", public_of(&lock->key));
        output_json_lease(cli, "lease", lock->lease);
        json_put_u64(&cli->json, "token", lock->token);
        output_cluster_outcome(cli, &(struct lightcone_result){.outcome = LIGHTCONE_OK}, false);
    }
    struct error error;
    if (!start_job(lock, words, &error)) {
        output_complain("%s", error.message);
        return EXIT_CANNOT_RUN;
    }
    while (!lock->job.has_exited && !is_lost(lock)) {
        attend(lock,
               lock->own_watch != 0 ? lock->time.terminate_at_ms : monotonic_ms() + RETRY_PAUSE_MS);
        if (lock->own_watch == 0 && !lock->job.has_exited && !is_lost(lock)) look_at_queue(lock);
        check_time(lock);
    }
    bool was_lost = is_lost(lock);
    end_job(lock);
    enum exit_code code = was_lost ? report_loss(lock) : (enum exit_code)lock->job.code;
    lock->has_job = false;
    return code;
}

static void release(struct lock *lock)
{
    stop(lock, &lock->lease_stream);
    stop(lock, &lock->own_watch);
    stop(lock, &lock->predecessor_watch);
    if (lock->lease == 0 || monotonic_ms() >= lock->time.terminate_at_ms) return;
    const struct lightcone_result *result = lightcone_lease_revoke(lock->cli->client, lock->lease);
    if (result->outcome != LIGHTCONE_OK && result->outcome != LIGHTCONE_LEASE_NOT_FOUND)
        output_complain("warning: the lock may stay until its lease expires: %s", result->message);
}

enum exit_code command_lock(struct cli *cli, char **arguments)
{
    if (arguments[0][0] == '\0') {
        output_complain("a lock needs a name");
        return EXIT_BAD_INPUT;
    }
    struct lock lock = {.cli = cli, .kill_after_ms = KILL_AFTER_DEFAULT_MS};
    if (cli->flags.has_kill_after) lock.kill_after_ms = cli->flags.kill_after_ms;
    buffer_printf(&lock.prefix, "%s/", arguments[0]);
    catch_interrupts();
    enum exit_code code = join_queue(&lock);
    if (code == EXIT_DONE) code = wait_for_turn(&lock);
    if (code == EXIT_DONE) code = run_job(&lock, arguments + 1);
    release(&lock);
    buffer_free(&lock.prefix);
    buffer_free(&lock.key);
    return code;
}
