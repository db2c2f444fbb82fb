#include "tracer/collector/progress.h"

#include "proto/support/log.h"
#include "proto/support/metrics.h"
#include "tracer/record/decoder.h"
#include "tracer/record/order.h"

#include <inttypes.h>
#include <stdlib.h>

#define REPORT_INTERVAL_MS_FIRST 10000
#define REPORT_INTERVAL_MS_MAX 600000
#define LONG_WAIT_MS 5000
#define CAPACITY_KEPT (4 * MIB)

/* One replica's records that the order has not taken. */
struct feed {
    uint32_t replica;
    struct buffer current; /* The decoder's input, which must not move. */
    struct buffer queued;
    struct decoder decoder;
    const struct record *held; /* It waits for an event of `awaited`. */
    uint32_t awaited;
    uint64_t moved_at_ms;
    bool has_reported_wait;
};

struct progress {
    struct order *order;
    struct feed *feeds[REPLICA_ID_MAX]; /* By ascending replica. */
    size_t feed_count;
    uint64_t fault_count;
    uint64_t now_ms, report_at_ms, report_interval_ms, reported_events;
};

struct progress *progress_create(uint64_t now_ms)
{
    struct progress *progress = allocate_zeroed(1, sizeof *progress);
    progress->order = order_create(ORDER_SENDS_KEPT_DEFAULT);
    progress->now_ms = now_ms;
    progress->report_interval_ms = REPORT_INTERVAL_MS_FIRST;
    progress->report_at_ms = now_ms + REPORT_INTERVAL_MS_FIRST;
    return progress;
}

void progress_destroy(struct progress *progress)
{
    for (size_t i = 0; i < progress->feed_count; i++) {
        struct feed *feed = progress->feeds[i];
        buffer_free(&feed->current);
        buffer_free(&feed->queued);
        decoder_free(&feed->decoder);
        free(feed);
    }
    order_destroy(progress->order);
    free(progress);
}

static struct feed *feed_of(struct progress *progress, uint32_t replica)
{
    size_t at = 0;
    while (at < progress->feed_count && progress->feeds[at]->replica < replica) at++;
    if (at < progress->feed_count && progress->feeds[at]->replica == replica)
        return progress->feeds[at];
    REQUIRE(progress->feed_count < COUNT_OF(progress->feeds));
    for (size_t i = progress->feed_count++; i > at; i--)
        progress->feeds[i] = progress->feeds[i - 1];
    progress->feeds[at] = allocate_zeroed(1, sizeof(struct feed));
    progress->feeds[at]->replica = replica;
    progress->feeds[at]->moved_at_ms = progress->now_ms;
    return progress->feeds[at];
}

/* One fault tends to bring many, so only the first is spelt out. */
static void note_fault(struct progress *progress, const struct error *fault)
{
    if (progress->fault_count++ == 0) log_error("the trace cannot be true: %s", fault->message);
}

static const struct record *next_record(struct progress *progress, struct feed *feed)
{
    for (;;) {
        const struct record *record = decoder_next(&feed->decoder);
        if (record != NULL) return record;
        if (decoder_failed(&feed->decoder)) {
            struct error fault;
            error_set(&fault, "replica %u sent malformed records", feed->replica);
            note_fault(progress, &fault);
        }
        struct buffer spent = feed->current;
        buffer_reset(&spent, CAPACITY_KEPT);
        feed->current = feed->queued;
        feed->queued = spent;
        decoder_reset(&feed->decoder, buffer_bytes(&feed->current));
        if (feed->current.size == 0) return NULL;
    }
}

static size_t waiting_size(const struct feed *feed)
{
    return feed->decoder.input.left + feed->queued.size;
}

static bool is_overfull(const struct feed *feed)
{
    return waiting_size(feed) > PROGRESS_WAITING_SIZE_MAX;
}

/* Returns whether it took anything. */
static bool advance_feed(struct progress *progress, struct feed *feed)
{
    bool moved = false;
    struct order_obstacle obstacle;
    while (feed->held != NULL || (feed->held = next_record(progress, feed)) != NULL) {
        enum order_status status =
            order_offer(progress->order, feed->replica, feed->held, &obstacle);
        if (status == ORDER_WAITING) {
            feed->awaited = obstacle.replica;
            break;
        }
        if (status == ORDER_CONTRADICTED) note_fault(progress, &obstacle.contradiction);
        if (status != ORDER_TAKEN) order_force(progress->order, feed->replica, feed->held);
        feed->held = NULL;
        moved = true;
    }
    if (moved || feed->held == NULL) {
        feed->moved_at_ms = progress->now_ms;
        feed->has_reported_wait = false;
    }
    return moved;
}

static void advance(struct progress *progress)
{
    for (bool moved = true; moved;) {
        moved = false;
        for (size_t i = 0; i < progress->feed_count; i++)
            moved |= advance_feed(progress, progress->feeds[i]);
    }
}

/* The feed at the end of this one's chain of waits: the one whose peer has nothing to offer. */
static struct feed *find_blocker(struct progress *progress, struct feed *feed)
{
    for (size_t hops = 0; hops < progress->feed_count; hops++) {
        struct feed *awaited = NULL;
        for (size_t i = 0; i < progress->feed_count; i++)
            if (progress->feeds[i]->replica == feed->awaited) awaited = progress->feeds[i];
        if (awaited == NULL || awaited->held == NULL) break;
        feed = awaited;
    }
    return feed;
}

void progress_add(struct progress *progress, uint32_t replica, struct bytes records)
{
    struct feed *feed = feed_of(progress, replica);
    buffer_put(&feed->queued, records);
    while (is_overfull(feed)) {
        advance(progress);
        if (!is_overfull(feed)) break;
        struct feed *blocker = find_blocker(progress, feed);
        REQUIRE(blocker->held != NULL); /* Or `advance` would have emptied it. */
        order_force(progress->order, blocker->replica, blocker->held);
        blocker->held = NULL;
    }
}

void progress_describe(struct progress *progress, struct buffer *out)
{
    advance(progress);
    struct order_progress order = order_progress(progress->order);
    buffer_put_string(out, order.forced == 0 ? "causally complete" : "ordered, with holes,");
    for (size_t i = 0; i < progress->feed_count; i++) {
        const struct feed *feed = progress->feeds[i];
        uint64_t reached = order_reached(progress->order, feed->replica);
        buffer_printf(out, "%s replica %u event %u.%" PRIu64, i == 0 ? " through" : ",",
                      feed->replica, counter_incarnation(reached), counter_event(reached));
        if (feed->held != NULL) buffer_printf(out, " (waits for replica %u)", feed->awaited);
    }
    buffer_printf(out, "; events: %" PRIu64, order.events);
    if (order.forced > 0) buffer_printf(out, ", taken on trust: %" PRIu64, order.forced);
    if (progress->fault_count > 0) buffer_printf(out, ", faults: %" PRIu64, progress->fault_count);
}

void progress_log(struct progress *progress)
{
    struct buffer line = {0};
    progress_describe(progress, &line);
    if (progress->feed_count > 0) log_info("%s", buffer_string(&line));
    buffer_free(&line);
    progress->reported_events = order_progress(progress->order).events;
}

void progress_put_metrics(const struct progress *progress, struct buffer *out)
{
    struct order_progress order = order_progress(progress->order);
    size_t waiting = 0;
    for (size_t i = 0; i < progress->feed_count; i++) waiting += waiting_size(progress->feeds[i]);
    metrics_put_counter(out, "collector_events_total", "Events put in causal order", order.events);
    metrics_put_counter(out, "collector_events_unproven_total",
                        "Events ordered without all that came before them", order.forced);
    metrics_put_counter(out, "collector_faults_total", "Records that cannot be true",
                        progress->fault_count);
    metrics_put_gauge(out, "collector_waiting_bytes", "Records that are not ordered yet", waiting);
}

void progress_tick(struct progress *progress, uint64_t now_ms)
{
    progress->now_ms = now_ms;
    advance(progress);

    bool has_news = false;
    for (size_t i = 0; i < progress->feed_count; i++) {
        struct feed *feed = progress->feeds[i];
        if (feed->has_reported_wait || now_ms - feed->moved_at_ms < LONG_WAIT_MS) continue;
        feed->has_reported_wait = has_news = true;
    }
    if (now_ms >= progress->report_at_ms) {
        progress->report_interval_ms =
            min_u64(2 * progress->report_interval_ms, REPORT_INTERVAL_MS_MAX);
        progress->report_at_ms = now_ms + progress->report_interval_ms;
        has_news |= order_progress(progress->order).events != progress->reported_events;
    }
    if (has_news) progress_log(progress);
}
