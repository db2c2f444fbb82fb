#include "proto/wire/monitor.h"

#include "proto/support/list.h"
#include "proto/support/log_queue.h"
#include "proto/support/metrics.h"
#include "proto/support/text.h"
#include "proto/wire/http.h"
#include "proto/wire/protocol_guess.h"

#include <stdlib.h>
#include <time.h>

#define REQUEST_TIMEOUT_MS 5000
#define TICK_MS 500

#define PLAIN_TEXT "Content-Type: text/plain; charset=utf-8\r\n"
#define METRICS_TEXT "Content-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
#define ASK_FOR_TOKEN "WWW-Authenticate: Bearer\r\n"
#define ASK_FOR_PASSWORD "WWW-Authenticate: Basic realm=\"Lightcone: a token is the password\"\r\n"

struct monitor {
    uv_timer_t timer;
    struct listener *listener;
    const struct security *security;
    const struct monitor_source *source;
    void *owner;
    uint64_t started_at;
    struct list visits; /* Oldest first. */
    size_t visit_count;
};

struct visit {
    struct list link;
    struct monitor *monitor;
    struct connection *connection;
    uint64_t deadline_ms;
    struct buffer head;
    bool is_answered;
};

static struct visit *visit_at(struct list *link)
{
    return CONTAINER_OF(link, struct visit, link);
}

static void end_visit(struct visit *visit)
{
    if (visit->connection != NULL) connection_close(visit->connection);
    visit->monitor->visit_count--;
    list_remove(&visit->link);
    buffer_free(&visit->head);
    free(visit);
}

static struct monitor_response say(const char *status, const char *headers, const char *text)
{
    struct monitor_response response = {status, headers, {0}};
    text_put_printable(&response.body, bytes_of_string(text));
    buffer_put_u8(&response.body, '\n');
    return response;
}

struct monitor_response monitor_say(const char *status, const char *text)
{
    return say(status, PLAIN_TEXT, text);
}

static void put_process_metrics(const struct monitor *monitor, struct buffer *out)
{
    metrics_begin(out, "build_info", "gauge", "The release that is running");
    metrics_put(out, "build_info", "version=\"" LIGHTCONE_VERSION "\"", 1);
    metrics_put_gauge(out, "start_time_seconds", "When the process started", monitor->started_at);
    size_t resident_size;
    if (uv_resident_set_memory(&resident_size) == 0)
        metrics_put_gauge(out, "resident_memory_bytes", "Memory in use, mapped data included",
                          resident_size);
    metrics_put_counter(out, "log_dropped_lines_total", "Lines that standard error did not take",
                        log_queue_dropped_count());
    const struct reload_stats *reloads = &monitor->security->reloads;
    metrics_put_counter(out, "reloads_total", "Times that SIGHUP put new credentials to use",
                        reloads->success_count);
    metrics_put_counter(out, "reload_failures_total", "Times that SIGHUP found a bad file",
                        reloads->failure_count);
    metrics_put_gauge(out, "last_reload_failed", "1 while it uses older files than those on disk",
                      reloads->last_has_failed);
    if (monitor->security->tls != NULL)
        metrics_put_gauge(out, "certificate_expiry_time_seconds", "When its certificate expires",
                          tls_expiry(monitor->security->tls));
}

static struct monitor_response serve_metrics(const struct monitor *monitor)
{
    struct monitor_response response = {"200 OK", METRICS_TEXT, {0}};
    put_process_metrics(monitor, &response.body);
    monitor->source->put_metrics(monitor->owner, &response.body);
    return response;
}

static bool is(struct bytes text, const char *expected)
{
    return bytes_equal(text, bytes_of_string(expected));
}

/* A browser can give a token only as a password. */
static enum access access_of(const struct visit *visit, const struct http_request *request,
                             struct error *why)
{
    struct buffer token = {0};
    buffer_put(&token, request->token);
    if (token.size == 0) http_put_password(&token, request->basic);
    struct certificate certificate = connection_certificate(visit->connection);
    enum access access = access_of_client(&visit->monitor->security->policy, &certificate,
                                          buffer_bytes(&token), why);
    buffer_free(&token);
    return access;
}

static struct monitor_response serve_route(const struct visit *visit,
                                           const struct http_request *request,
                                           const struct monitor_route *route)
{
    struct error why;
    enum access held = access_of(visit, request, &why);
    if (held == ACCESS_NONE)
        return say("401 Unauthorized", PLAIN_TEXT ASK_FOR_TOKEN ASK_FOR_PASSWORD, why.message);
    if (!access_allows(held, route->needed, &why)) return monitor_say("403 Forbidden", why.message);
    /* A browser adds the password by itself, whichever page asks. */
    if (request->is_cross_site && is(request->method, "POST"))
        return monitor_say("403 Forbidden", "another site's page may not ask for this");
    size_t size = strlen(route->path);
    return route->serve(visit->monitor->owner,
                        bytes_of(request->path.data + size, request->path.size - size));
}

static const struct monitor_route *find_route(const struct monitor_source *source,
                                              struct bytes path)
{
    for (size_t i = 0; i < source->route_count; i++) {
        const struct monitor_route *route = &source->routes[i];
        if (route->is_prefix ? bytes_start_with(path, bytes_of_string(route->path))
                             : is(path, route->path))
            return route;
    }
    return NULL;
}

static struct monitor_response list_paths(const struct monitor_source *source)
{
    struct monitor_response response = {"404 Not Found", PLAIN_TEXT, {0}};
    buffer_put_string(&response.body, "there are ");
    for (size_t i = 0; i < source->route_count; i++)
        if (!source->routes[i].is_prefix)
            buffer_printf(&response.body, "%s, ", source->routes[i].path);
    buffer_put_string(&response.body, "/metrics, /livez and /readyz\n");
    return response;
}

static struct monitor_response respond(const struct visit *visit,
                                       const struct http_request *request)
{
    const struct monitor *monitor = visit->monitor;
    const struct monitor_route *route = find_route(monitor->source, request->path);
    if (route != NULL && strcmp(route->method, "POST") == 0) {
        if (!is(request->method, "POST"))
            return say("405 Method Not Allowed", PLAIN_TEXT "Allow: POST\r\n", "use POST");
    } else if (!is(request->method, "GET") && !is(request->method, "HEAD")) {
        return say("405 Method Not Allowed", PLAIN_TEXT "Allow: GET, HEAD\r\n", "use GET");
    }
    if (route != NULL) return serve_route(visit, request, route);

    struct error why;
    if (is(request->path, "/metrics")) {
        if (access_of(visit, request, &why) != ACCESS_NONE) return serve_metrics(monitor);
        return say("401 Unauthorized", PLAIN_TEXT ASK_FOR_TOKEN, why.message);
    }
    if (!is(request->path, "/livez") && !is(request->path, "/readyz"))
        return list_paths(monitor->source);
    if (is(request->path, "/readyz") && !monitor->source->is_ready(monitor->owner, &why))
        return monitor_say("503 Service Unavailable", why.message);
    return monitor_say("200 OK", "ok");
}

static void on_received(void *owner, struct bytes bytes)
{
    struct visit *visit = owner;
    if (visit->is_answered) return;
    buffer_put(&visit->head, bytes_of(bytes.data, min_u64(bytes.size, HTTP_HEAD_SIZE_MAX)));
    struct http_request request = {0};
    enum http_result result = http_parse(buffer_bytes(&visit->head), &request);
    if (result == HTTP_INCOMPLETE) return;

    struct monitor_response response =
        result == HTTP_COMPLETE ? respond(visit, &request)
                                : monitor_say("400 Bad Request", "not HTTP/1, or too long");
    struct buffer out = {0};
    if (protocol_guess(buffer_bytes(&visit->head)) == PROTOCOL_REDIS) {
        protocol_refuse_foreign(&out, buffer_bytes(&visit->head), "an HTTP port");
    } else {
        http_put_head(&out, response.status, response.headers, response.body.size);
        if (!is(request.method, "HEAD")) buffer_put(&out, buffer_bytes(&response.body));
    }
    connection_send(visit->connection, buffer_bytes(&out));
    buffer_free(&out);
    buffer_free(&response.body);
    visit->is_answered = true;
    if (connection_backlog(visit->connection) == 0) end_visit(visit);
}

static void on_drained(void *owner)
{
    struct visit *visit = owner;
    if (visit->is_answered) end_visit(visit);
}

static void on_closed(void *owner, const char *reason)
{
    (void)reason;
    struct visit *visit = owner;
    visit->connection = NULL;
    end_visit(visit);
}

static void on_accepted(void *owner, struct connection *connection)
{
    static const struct connection_events events = {
        .received = on_received, .drained = on_drained, .closed = on_closed};
    struct monitor *monitor = owner;
    if (monitor->visit_count == MONITOR_CONNECTIONS_MAX) end_visit(visit_at(monitor->visits.next));
    struct visit *visit = allocate_zeroed(1, sizeof *visit);
    visit->monitor = monitor;
    visit->connection = connection;
    visit->deadline_ms = uv_now(monitor->timer.loop) + REQUEST_TIMEOUT_MS;
    list_append(&monitor->visits, &visit->link);
    monitor->visit_count++;
    connection_start(connection, &events, visit);
}

static void on_tick(uv_timer_t *timer)
{
    struct monitor *monitor = timer->data;
    LIST_FOR_EACH (link, &monitor->visits) {
        if (uv_now(timer->loop) >= visit_at(link)->deadline_ms) end_visit(visit_at(link));
    }
}

struct monitor *monitor_open(uv_loop_t *loop, const struct address *address,
                             const struct security *security, const struct monitor_source *source,
                             void *owner, struct error *error)
{
    struct monitor *monitor = allocate(sizeof *monitor);
    *monitor = (struct monitor){
        .security = security, .source = source, .owner = owner, .started_at = (uint64_t)time(NULL)};
    monitor->listener = security_listen(security, loop, address, on_accepted, monitor, error);
    if (monitor->listener == NULL) {
        free(monitor);
        return NULL;
    }
    list_init(&monitor->visits);
    uv_timer_init(loop, &monitor->timer);
    monitor->timer.data = monitor;
    uv_timer_start(&monitor->timer, on_tick, TICK_MS, TICK_MS);
    return monitor;
}

static void free_monitor(uv_handle_t *timer)
{
    free(timer->data);
}

void monitor_close(struct monitor *monitor)
{
    if (monitor == NULL) return;
    listener_close(monitor->listener);
    LIST_FOR_EACH (link, &monitor->visits) end_visit(visit_at(link));
    uv_close((uv_handle_t *)&monitor->timer, free_monitor);
}
