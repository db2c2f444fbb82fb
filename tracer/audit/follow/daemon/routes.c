/* What the follower's HTTP port serves, besides what every daemon's does. */
#include "proto/support/text.h"
#include "tracer/audit/follow/daemon/assets_internal.h"
#include "tracer/audit/follow/daemon/internal.h"

#define JSON_TEXT "Content-Type: application/json\r\n"
#define HTML_TEXT                                                                                  \
    "Content-Type: text/html; charset=utf-8\r\n"                                                   \
    "Content-Security-Policy: frame-ancestors 'self'\r\n"

static void put_verdict(struct worker *worker, struct buffer *out)
{
    pthread_mutex_lock(&worker->mutex);
    status_put_json(&worker->status, worker_time().now_ms, out);
    pthread_mutex_unlock(&worker->mutex);
}

static void put_metrics(void *owner, struct buffer *out)
{
    struct worker *worker = owner;
    pthread_mutex_lock(&worker->mutex);
    status_put_metrics(&worker->status, worker_time().now_ms, out);
    pthread_mutex_unlock(&worker->mutex);
}

/* An alarm is no reason to restart or to hide the one process that can show it. */
static bool is_ready(void *owner, struct error *why)
{
    struct worker *worker = owner;
    pthread_mutex_lock(&worker->mutex);
    bool is_stopping = worker->is_stopping;
    pthread_mutex_unlock(&worker->mutex);
    return !is_stopping || error_set(why, "the auditor is stopping");
}

static struct monitor_response serve_verdict(void *owner, struct bytes rest)
{
    (void)rest;
    struct monitor_response response = {"200 OK", JSON_TEXT, {0}};
    put_verdict(owner, &response.body);
    return response;
}

/* Appends the page up to the marker, and returns what follows that. */
static const char *put_until(struct buffer *out, const char *page, const char *marker)
{
    const char *found = strstr(page, marker);
    REQUIRE(found != NULL);
    buffer_put(out, bytes_of(page, (size_t)(found - page)));
    return found + strlen(marker);
}

static struct monitor_response serve_page(void *owner, struct bytes rest)
{
    (void)rest;
    struct monitor_response response = {"200 OK", HTML_TEXT, {0}};
    struct buffer *out = &response.body;
    const char *page = put_until(out, (const char *)follow_asset_page, "/* STYLE */");
    buffer_put_string(out, (const char *)follow_asset_style);
    page = put_until(out, page, "\"DATA\"");
    put_verdict(owner, out);
    page = put_until(out, page, "/* SCRIPT */");
    buffer_put_string(out, (const char *)follow_asset_script);
    buffer_put_string(out, page);
    return response;
}

static struct monitor_response serve_evidence(void *owner, struct bytes rest)
{
    struct worker *worker = owner;
    struct monitor_response response = {"200 OK", HTML_TEXT, {0}};
    uint64_t number;
    if (text_parse_u64(rest, &number)) {
        pthread_mutex_lock(&worker->mutex);
        const struct buffer *drawing = status_drawing(&worker->status, number);
        if (drawing != NULL) buffer_put(&response.body, buffer_bytes(drawing));
        pthread_mutex_unlock(&worker->mutex);
    }
    if (response.body.size > 0) return response;
    return monitor_say("404 Not Found", "no violation of that number has a drawing");
}

/* Lowers `seen` to the numbers in "/VIOLATION/HOLE". */
static bool read_numbers(struct bytes rest, struct acknowledgement *seen)
{
    for (size_t kind = 0; kind < ALARM_KIND_COUNT; kind++) {
        if (rest.size == 0 || rest.data[0] != '/') return false;
        size_t end = 1;
        while (end < rest.size && rest.data[end] != '/') end++;
        uint64_t number;
        if (!text_parse_u64(bytes_of(rest.data + 1, end - 1), &number)) return false;
        seen->through[kind] = min_u64(seen->through[kind], number);
        rest = bytes_of(rest.data + end, rest.size - end);
    }
    return rest.size == 0;
}

static struct monitor_response serve_acknowledge(void *owner, struct bytes rest)
{
    struct worker *worker = owner;
    struct acknowledgement seen;
    pthread_mutex_lock(&worker->mutex);
    seen.state_id = worker->status.state_id;
    memcpy(seen.through, worker->status.totals, sizeof seen.through);
    pthread_mutex_unlock(&worker->mutex);
    if (rest.size > 0 && !read_numbers(rest, &seen))
        return monitor_say("400 Bad Request", "use /acknowledge or /acknowledge/VIOLATION/HOLE");
    if (worker_acknowledge(worker, &seen)) return monitor_say("200 OK", "acknowledged");
    return monitor_say("202 Accepted", "the auditor is busy, and will end the alarms next");
}

static const struct monitor_route routes[] = {
    {"GET", "/", .needed = ACCESS_READ, .serve = serve_page},
    {"GET", "/verdict", .needed = ACCESS_READ, .serve = serve_verdict},
    {"GET", "/evidence/", .is_prefix = true, .needed = ACCESS_READ, .serve = serve_evidence},
    {"POST", "/acknowledge", .is_prefix = true, .needed = ACCESS_ADMIN, .serve = serve_acknowledge},
};

const struct monitor_source follow_routes = {put_metrics, is_ready, routes, COUNT_OF(routes)};
