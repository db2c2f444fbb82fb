/* A step looks at the directory, lets the driver read for a while, and then does whatever is due:
 * judging, saving and pruning, in that order, since each relies on the one before. */
#include "proto/support/log.h"
#include "tracer/audit/follow/internal.h"

#include <inttypes.h>
#include <stdlib.h>

#define MERGE_STEPS_AT_ONCE 65536

/* While it catches up. Otherwise it does both in every step. */
#define LOOK_INTERVAL_MS 500
#define JUDGE_INTERVAL_MS 500

bool follower_check_cluster(struct follower *follower, struct error *error)
{
    const struct trace_set *traces = &follower->traces;
    if (traces->count == 0 || traces->files[traces->count - 1].is_damaged) return true;
    uint64_t cluster = traces->files[traces->count - 1].stream.cluster;
    if (follower->ledger.cluster == 0) follower->ledger.cluster = cluster;
    return follower->ledger.cluster == cluster ||
           error_set(error,
                     "the audit so far is of cluster %016" PRIx64
                     ", and the directory has the traces of cluster %016" PRIx64,
                     follower->ledger.cluster, cluster);
}

static bool rescan(struct follower *follower, struct error *error)
{
    return follower->host->rescan(follower->host->context, &follower->traces, error);
}

static void count_progress(struct follower *follower)
{
    uint64_t unread_size = merge_bytes_unread(merge_of(follower));
    follower->read_size += follower->unread_size - min_u64(follower->unread_size, unread_size);
    follower->unread_size = unread_size;
}

static bool look(struct follower *follower, struct error *error)
{
    count_progress(follower);
    if (!rescan(follower, error) || !follower_check_cluster(follower, error)) return false;
    merge_refresh(merge_of(follower));
    follower->looked_ms = follower->time.now_ms;
    follower->unread_size = merge_bytes_unread(merge_of(follower));
    lag_mark(&follower->lag, follower->time.now_ms, follower->read_size + follower->unread_size);
    silence_watch(follower);
    return true;
}

static void judge(struct follower *follower)
{
    count_progress(follower);
    lag_advance(&follower->lag, follower->read_size);
    if (follower->has_news) verdict_renew(follower);
    follower->judged_ms = follower->time.now_ms;
    follower->status.current_at_ms = follower->lag.current_at_ms;
    follower->status.unread_size = follower->unread_size;
    silence_describe(follower);
}

static bool take_acknowledgement(struct follower *follower, const struct acknowledgement *seen)
{
    uint64_t count = ledger_acknowledge(&follower->ledger, seen);
    if (count == 0) return false;
    log_info("an operator has acknowledged %" PRIu64 " alarm%s", count, count == 1 ? "" : "s");
    saving_request(follower, SAVE_NOW);
    follower->has_news = true;
    return true;
}

static void look_for_acknowledgement(struct follower *follower)
{
    const struct alarms *alarms = &follower->ledger.alarms;
    const struct follower_host *host = follower->host;
    struct acknowledgement seen;
    if (alarms_raised(alarms, ALARM_VIOLATION) + alarms_raised(alarms, ALARM_HOLE) > 0 &&
        host->keeps_state && acknowledgement_read(&seen, host->disk, host->name))
        take_acknowledgement(follower, &seen);
}

void follower_acknowledge(struct follower *follower, const struct acknowledgement *seen)
{
    if (!take_acknowledgement(follower, seen)) return;
    judge(follower);
    saving_tick(follower);
}

struct follower *follower_open(const struct follower_options *options,
                               const struct follower_host *host, struct follower_time time,
                               struct error *error)
{
    struct follower *follower = allocate_zeroed(1, sizeof *follower);
    follower->options = *options;
    follower->host = host;
    follower->time = time;
    follower->began_ms = follower->saved_ms = follower->lag.current_at_ms = time.now_ms;
    follower->is_waiting = follower->has_news = true;
    if (!rescan(follower, error) || !saving_resume(follower, error) || !look(follower, error)) {
        follower_close(follower);
        return NULL;
    }
    look_for_acknowledgement(follower);
    judge(follower);
    uint64_t raised = alarms_raised(&follower->ledger.alarms, ALARM_VIOLATION);
    if (raised > 0) log_error("violations that are still raised: %" PRIu64, raised);
    return follower;
}

void follower_close(struct follower *follower)
{
    if (follower == NULL) return;
    if (follower->driver != NULL) driver_destroy(follower->driver);
    trace_set_free(&follower->traces);
    ledger_free(&follower->ledger);
    status_free(&follower->status);
    buffer_free(&follower->judged_position);
    buffer_free(&follower->saved_position);
    buffer_free(&follower->aged_position);
    buffer_free(&follower->aging_position);
    free(follower);
}

static bool rewind_for_return(struct follower *follower, struct error *error)
{
    count_progress(follower);
    if (!silence_end(follower, error)) return false;
    /* What is read again is more to pass before any mark. */
    uint64_t unread_size = merge_bytes_unread(merge_of(follower));
    lag_postpone(&follower->lag, unread_size - min_u64(unread_size, follower->unread_size));
    follower->unread_size = unread_size;
    return true;
}

static bool read_on(struct follower *follower, struct error *error)
{
    uint64_t events = merge_coverage(merge_of(follower))->events;
    enum driver_status status = driver_advance(follower->driver, MERGE_STEPS_AT_ONCE);
    follower->is_waiting = status == DRIVER_WAITS && !silence_stop_waiting(follower);
    follower->has_news |=
        !follower->is_waiting || merge_coverage(merge_of(follower))->events != events;
    switch (status) {
    case DRIVER_BUSY:
    case DRIVER_WAITS: return true;
    case DRIVER_RETURNS: return rewind_for_return(follower, error);
    case DRIVER_FAILED: *error = *merge_error(merge_of(follower)); return false;
    case DRIVER_END: break;
    }
    REQUIRE(false);
}

enum follower_pace follower_step(struct follower *follower, struct follower_time time,
                                 struct error *error)
{
    REQUIRE(time.now_ms >= follower->time.now_ms);
    follower->time = time;
    if (follower->is_waiting || time.now_ms >= follower->looked_ms + LOOK_INTERVAL_MS) {
        if (!look(follower, error)) return FOLLOWER_FAILED;
        look_for_acknowledgement(follower);
    }
    if (!read_on(follower, error)) return FOLLOWER_FAILED;
    if (follower->is_waiting || follower->has_new_alarm ||
        time.now_ms >= follower->judged_ms + JUDGE_INTERVAL_MS) {
        judge(follower);
        saving_tick(follower);
        prune_tick(follower);
    }
    return follower->is_waiting ? FOLLOWER_IDLE : FOLLOWER_BUSY;
}

bool follower_save(struct follower *follower, struct error *error)
{
    judge(follower);
    return saving_save(follower, error);
}

const struct follower_status *follower_status(const struct follower *follower)
{
    return &follower->status;
}
