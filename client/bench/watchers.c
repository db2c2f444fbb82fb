/* Each watcher has one key, whose count of changes shows a lost, repeated or reordered event. */
#include "client/bench/crowd.h"
#include "client/bench/load.h"

#define COUNT_UNKNOWN UINT64_MAX

struct watcher {
    struct crowd *crowd;
    uint64_t stream, key;
    uint64_t revision; /* Promised. 0 until it has begun. */
    uint64_t change_count;
    uint64_t version; /* Of the last put that it has seen, or that came before it. */
};

static const char *find_fault(const struct watcher *watcher, const Event *event)
{
    const KeyValue *key = event->current;
    if (key->mod_revision <= watcher->revision)
        return "an event after a promise that none would come";
    if (event->deleted) return watcher->change_count == 0 ? "a delete of a missing key" : NULL;
    if (watcher->change_count != COUNT_UNKNOWN && key->change_count != watcher->change_count + 1)
        return "an event was lost, repeated or reordered";
    return workload_value_is_whole(bytes_of_field(key->value), watcher->key)
               ? NULL
               : "a value that kv-bench did not write there";
}

static void on_delivery(void *context, const Reply *reply)
{
    struct watcher *watcher = context;
    struct crowd *crowd = watcher->crowd;
    if (!reply->more) {
        if (!crowd->is_over) crowd_fail(crowd, "a watch ended", reply);
        return;
    }
    for (size_t i = 0; i < reply->n_events; i++) {
        const KeyValue *key = reply->events[i]->current;
        const char *fault = find_fault(watcher, reply->events[i]);
        if (fault != NULL) crowd_note_wrong(crowd, key->key, fault);
        watcher->change_count = key->change_count;
        watcher->version = max_u64(watcher->version, key->version);
    }
    crowd->result.event_count += reply->n_events;
    if (watcher->revision < crowd->goal && reply->revision >= crowd->goal) crowd->awaited--;
    watcher->revision = max_u64(watcher->revision, reply->revision);
}

void watchers_begin(struct crowd *crowd, uint64_t count)
{
    struct workload *workload = crowd->workload;
    struct watcher *watchers = crowd->members = allocate_zeroed(count, sizeof *watchers);
    uint64_t start_ms = monotonic_ms();
    crowd->result.count = crowd->awaited = count;
    crowd->goal = 1;
    for (uint64_t i = 0; i < count && !crowd->has_failed; i++) {
        uint64_t key = i % workload->config.key_count;
        watchers[i] = (struct watcher){crowd, 0, key, 0, COUNT_UNKNOWN, workload->versions[key]};
        Watch watch = WATCH__INIT;
        Request request = REQUEST__INIT;
        request.action = ACTION__WATCH;
        request.key = field_of_bytes(workload_key(workload, 0, key));
        request.watch = &watch;
        request.timeout_ms = workload->config.timeout_ms;
        crowd->has_failed =
            driver_watch(crowd_driver(crowd, i), &request, on_delivery, &watchers[i],
                         &watchers[i].stream, &crowd->failure) != OUTCOME__OK;
    }
    crowd_wait(crowd, "watches did not begin", 0);
    crowd->result.begin_ms = monotonic_ms() - start_ms;
}

void watchers_end(struct crowd *crowd)
{
    struct workload *workload = crowd->workload;
    struct watcher *watchers = crowd->members;
    uint64_t start_ms = monotonic_ms();
    crowd->goal = workload->revision;
    crowd->awaited = 0;
    for (uint64_t i = 0; i < crowd->result.count; i++) {
        if (watchers[i].revision >= crowd->goal) continue;
        crowd->awaited++;
        driver_request_progress(crowd_driver(crowd, i), watchers[i].stream);
    }
    crowd_wait(crowd, "watchers did not catch up", 0);
    crowd->result.end_ms = monotonic_ms() - start_ms;
    crowd->is_over = true;

    /* Only without deletes is the newest version that the load has seen that of a put. A get may
     * have shown it one from before the watch. */
    const uint64_t *weights = workload->config.weights;
    bool knows_last_puts = weights[ASK_DEL] == 0 && crowd->awaited == 0;
    for (uint64_t i = 0; i < crowd->result.count; i++) {
        const struct watcher *watcher = &watchers[i];
        driver_cancel(crowd_driver(crowd, i), watcher->stream);
        bool was_put = watcher->change_count != COUNT_UNKNOWN || weights[ASK_GET] == 0;
        if (knows_last_puts && was_put && watcher->version < workload->versions[watcher->key])
            crowd_note_wrong(crowd, field_of_bytes(workload_key(workload, 0, watcher->key)),
                             "the last event was lost");
    }
}
