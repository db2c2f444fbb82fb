#include "server/daemon/daemon.h"

#include "proto/support/log.h"
#include "proto/support/log_queue.h"
#include "proto/wire/monitor.h"
#include "proto/wire/reload.h"
#include "server/daemon/directory.h"
#include "server/daemon/heap.h"
#include "server/daemon/node_metrics.h"
#include "server/daemon/ports.h"
#include "server/daemon/preflight.h"
#include "server/daemon/readiness.h"
#include "server/daemon/script_process.h"
#include "server/daemon/system_host.h"
#include "server/daemon/workers.h"
#include "server/front/etcd/etcd.h"
#include "server/front/native/native.h"
#include "server/front/redis/redis.h"
#include "server/node/transport/admission.h"
#include "tracer/record/uplink.h"

#include <signal.h>
#include <unistd.h>

/* How long a node that has retired may wait for the disk and the collector. */
#define DRAIN_TIMEOUT_MS 5000
#define DRAIN_EXTENSIONS_MAX 4 /* While a backlog of trace shrinks. */

struct daemon {
    struct host host;
    const struct daemon_options *options;
    struct node *node;
    struct workers *workers;
    struct front *native_front, *redis_front, *etcd_front;
    struct script_process scripts;
    struct listener *listener, *redis_listener, *etcd_listener;
    struct monitor *monitor;
    struct readiness readiness;
    struct heap heap;
    struct uplink *uplink;
    uint64_t drain_backlog; /* When the present wait began. */
    unsigned drain_extensions;

    uv_loop_t loop;
    uv_timer_t ticker;
    uv_idle_t has_work; /* While it is active the poll does not wait. */
    bool tick_is_due;
    uv_check_t after_poll;
    uv_signal_t signals[2];
    struct reloader reloader;

    enum { SERVING, SENDING_AWAY, RETIRING, DRAINING } stage;
    uint64_t stage_ends_ms;
    bool has_failed, is_misconfigured;
    struct error failure;
};

static struct daemon *daemon_of(struct host *host)
{
    return CONTAINER_OF(host, struct daemon, host);
}

static void *host_dial(struct host *host, const struct address *address, struct link *link)
{
    struct daemon *daemon = daemon_of(host);
    return port_dial(&daemon->loop, &daemon->options->security, address, link);
}

static void host_send(struct host *host, void *channel, struct bytes bytes)
{
    (void)host;
    connection_send(channel, bytes);
}

static size_t host_backlog(struct host *host, void *channel)
{
    (void)host;
    return connection_backlog(channel);
}

static void host_pause(struct host *host, void *channel, bool paused)
{
    (void)host;
    connection_pause_reading(channel, paused);
}

static void host_close(struct host *host, void *channel)
{
    (void)host;
    connection_close(channel);
}

static void host_submit(struct host *host, enum worker worker, struct job *job)
{
    workers_submit(daemon_of(host)->workers, worker, job);
}

static void host_traced(struct host *host)
{
    struct daemon *daemon = daemon_of(host);
    const struct address *collector = &daemon->options->collector;
    if (collector->text[0] == '\0') return;
    if (daemon->uplink == NULL)
        daemon->uplink = uplink_start(&daemon->loop, node_spool(daemon->node), collector,
                                      &daemon->options->security);
    uplink_flush(daemon->uplink);
}

static const struct host_operations host_operations = {
    .now_ms = host_now_ms,
    .wall_us = host_wall_us,
    .random = host_random,
    .dial = host_dial,
    .send = host_send,
    .backlog = host_backlog,
    .pause = host_pause,
    .close = host_close,
    .submit = host_submit,
    .traced = host_traced,
};

static void accept_native(void *owner, struct connection *connection)
{
    port_accept(((struct daemon *)owner)->native_front, connection);
}

static void accept_redis(void *owner, struct connection *connection)
{
    port_accept(((struct daemon *)owner)->redis_front, connection);
}

static void accept_etcd(void *owner, struct connection *connection)
{
    connection_offer_http2(connection);
    port_accept(((struct daemon *)owner)->etcd_front, connection);
}

static bool open_native_port(struct daemon *daemon, const struct address *address,
                             struct error *error)
{
    const struct security *security = &daemon->options->security;
    daemon->listener =
        security_listen(security, &daemon->loop, address, accept_native, daemon, error);
    if (daemon->listener != NULL) return true;
    daemon->is_misconfigured = !security_check_exposure(security, address, error);
    return false;
}

/* A joiner without --listen learns its address from the cluster, so this may have to wait. */
static void listen_if_possible(struct daemon *daemon)
{
    struct address address = daemon->options->listen;
    const char *expected = node_address(daemon->node);
    if (address.text[0] == '\0' && expected == NULL) return;
    bool ok = (address.text[0] != '\0' ||
               address_parse(bytes_of_string(expected), &address, &daemon->failure)) &&
              (daemon->listener != NULL || open_native_port(daemon, &address, &daemon->failure));
    daemon->has_failed = !ok;
    if (ok) log_info("replica %u is listening on %s", node_status(daemon->node).id, address.text);
}

static void put_metrics(void *owner, struct buffer *out)
{
    struct daemon *daemon = owner;
    struct duration_histogram job_durations[WORKER_COUNT];
    workers_copy_durations(daemon->workers, job_durations);
    node_put_metrics(daemon->node, job_durations, out);
}

static bool is_ready(void *owner, struct error *why)
{
    struct daemon *daemon = owner;
    if (daemon->stage != SERVING) return error_set(why, "the replica is stopping");
    return readiness_check(&daemon->readiness, daemon->node, why);
}

static bool open_optional_port(struct daemon *daemon, const struct address *address,
                               listener_callback *accepted, struct listener **listener,
                               struct error *error)
{
    if (address->text[0] == '\0' || *listener != NULL) return true;
    *listener = security_listen(&daemon->options->security, &daemon->loop, address, accepted,
                                daemon, error);
    return *listener != NULL;
}

/* Those that are not open yet. */
static bool open_other_ports(struct daemon *daemon, struct error *error)
{
    static const struct monitor_source source = {.put_metrics = put_metrics, .is_ready = is_ready};
    const struct daemon_options *options = daemon->options;
    if (!open_optional_port(daemon, &options->resp_listen, accept_redis, &daemon->redis_listener,
                            error) ||
        !open_optional_port(daemon, &options->etcd_listen, accept_etcd, &daemon->etcd_listener,
                            error))
        return false;
    if (options->http_listen.text[0] == '\0' || daemon->monitor != NULL) return true;
    daemon->monitor = monitor_open(&daemon->loop, &options->http_listen, &options->security,
                                   &source, daemon, error);
    return daemon->monitor != NULL;
}

/* A lone founder forms its cluster as its directory opens, so a first start takes its ports before.
 * A later start does so after recovery, during which a caller is better refused than kept waiting.
 */
static bool open_ports_early(struct daemon *daemon, const struct preflight *preflight,
                             struct error *error)
{
    if (!preflight->is_first_start) return true;
    return open_other_ports(daemon, error) && (preflight->listen.text[0] == '\0' ||
                                               open_native_port(daemon, &preflight->listen, error));
}

static void open_ports(struct daemon *daemon)
{
    const struct daemon_options *options = daemon->options;
    daemon->has_failed = !open_other_ports(daemon, &daemon->failure);
    if (daemon->has_failed) return;
    if (daemon->redis_listener != NULL)
        log_info("serving Redis clients on %s", options->resp_listen.text);
    if (daemon->etcd_listener != NULL)
        log_info("serving etcd clients on %s", options->etcd_listen.text);
    if (daemon->monitor != NULL) log_info("serving metrics on %s", options->http_listen.text);
    listen_if_possible(daemon);
}

static void close_listeners(struct daemon *daemon)
{
    listener_close(daemon->listener);
    listener_close(daemon->redis_listener);
    listener_close(daemon->etcd_listener);
    daemon->listener = daemon->redis_listener = daemon->etcd_listener = NULL;
}

static void begin_draining(struct daemon *daemon)
{
    daemon->stage = DRAINING;
    daemon->stage_ends_ms = host_now_ms(NULL) + DRAIN_TIMEOUT_MS;
    close_listeners(daemon);
    node_hang_up(daemon->node);
    if (daemon->uplink == NULL) return;
    daemon->drain_backlog = spool_backlog(node_spool(daemon->node));
    uplink_drain(daemon->uplink);
}

/* A replica that was removed never starts again, so what it leaves in its spool is a hole. */
static bool extend_draining(struct daemon *daemon)
{
    if (daemon->uplink == NULL || uplink_is_drained(daemon->uplink)) return false;
    uint64_t backlog = spool_backlog(node_spool(daemon->node));
    if (backlog >= daemon->drain_backlog || daemon->drain_extensions == DRAIN_EXTENSIONS_MAX)
        return false;
    daemon->drain_backlog = backlog;
    daemon->drain_extensions++;
    daemon->stage_ends_ms = host_now_ms(NULL) + DRAIN_TIMEOUT_MS;
    return true;
}

/* Not every client of etcd repeats a call that is refused. So they leave before the node retires.
 */
static void begin_sending_away(struct daemon *daemon)
{
    daemon->stage = SENDING_AWAY;
    daemon->stage_ends_ms = host_now_ms(NULL) + daemon->options->node.core.election_timeout_ms;
    listener_close(daemon->etcd_listener);
    daemon->etcd_listener = NULL;
    etcd_front_wind_down(daemon->etcd_front);
}

static void advance_stage(struct daemon *daemon)
{
    struct node *node = daemon->node;
    if (daemon->stage == SERVING && daemon->listener == NULL && !daemon->has_failed)
        listen_if_possible(daemon);
    if (daemon->stage == SERVING && node_is_retiring(node)) begin_sending_away(daemon);
    if (daemon->stage == SENDING_AWAY &&
        (node_is_retiring(node) || etcd_front_is_deserted(daemon->etcd_front) ||
         host_now_ms(NULL) >= daemon->stage_ends_ms)) {
        daemon->stage = RETIRING;
        node_retire(node);
        daemon->stage_ends_ms =
            host_now_ms(NULL) +
            RETIREMENT_TIMEOUT_ELECTIONS * daemon->options->node.core.election_timeout_ms;
    }
    bool is_broken = daemon->has_failed || node_failure(node) != NULL;
    if (daemon->stage < RETIRING && !is_broken) return;

    bool is_late = host_now_ms(NULL) >= daemon->stage_ends_ms;
    if (daemon->stage != DRAINING) {
        bool has_retired = node_has_retired(node) && etcd_front_is_deserted(daemon->etcd_front);
        if (is_broken || is_late || has_retired) begin_draining(daemon);
    } else if ((is_late && !extend_draining(daemon)) ||
               (!node_has_jobs_out(node) &&
                (!daemon->uplink || uplink_is_drained(daemon->uplink)))) {
        uv_stop(&daemon->loop);
    }
}

static void do_nothing(uv_idle_t *idle)
{
    (void)idle;
}

static void on_timer(uv_timer_t *timer)
{
    struct daemon *daemon = timer->data;
    daemon->tick_is_due = true;
    uv_idle_start(&daemon->has_work, do_nothing);
}

/* Timers run before the poll. Ticking there after a stall would see a silent leader, whose
 * heartbeats are only waiting to be read. */
static void after_poll(uv_check_t *handle)
{
    struct daemon *daemon = handle->data;
    if (daemon->tick_is_due) {
        node_tick(daemon->node);
        redis_front_tick(daemon->redis_front);
        etcd_front_tick(daemon->etcd_front);
        readiness_tick(&daemon->readiness, daemon->node);
        heap_tick(&daemon->heap, host_now_ms(NULL));
    }
    daemon->tick_is_due = false;
    node_flush(daemon->node);
    if (node_has_work(daemon->node)) {
        uv_idle_start(&daemon->has_work, do_nothing);
    } else {
        uv_idle_stop(&daemon->has_work);
    }
    advance_stage(daemon);
}

static void on_signal(uv_signal_t *handle, int signal_number)
{
    struct daemon *daemon = handle->data;
    if (daemon->stage == SERVING) {
        log_info("stopping on %s", signal_number == SIGINT ? "SIGINT" : "SIGTERM");
        begin_sending_away(daemon);
        if (!etcd_front_is_deserted(daemon->etcd_front)) return;
    }
    node_retire(daemon->node);
}

static bool check_owner(void *owner, const struct security *fresh, struct error *error)
{
    struct daemon *daemon = owner;
    return preflight_check_certificate(fresh, node_status(daemon->node).id, error);
}

static void on_reloaded(void *owner)
{
    struct daemon *daemon = owner;
    admission_change_policy(node_transport(daemon->node), &daemon->options->security.policy);
}

static void start_handles(struct daemon *daemon)
{
    static const int stop_signals[] = {SIGTERM, SIGINT};
    uv_loop_t *loop = &daemon->loop;
    uv_timer_init(loop, &daemon->ticker);
    uv_idle_init(loop, &daemon->has_work);
    uv_check_init(loop, &daemon->after_poll);
    daemon->ticker.data = daemon->after_poll.data = daemon;
    uv_check_start(&daemon->after_poll, after_poll);
    for (size_t i = 0; i < COUNT_OF(stop_signals); i++) {
        uv_signal_init(loop, &daemon->signals[i]);
        daemon->signals[i].data = daemon;
        uv_signal_start(&daemon->signals[i], on_signal, stop_signals[i]);
    }
    reloader_start(&daemon->reloader, loop);
}

static void close_handle(uv_handle_t *handle, void *unused)
{
    (void)unused;
    if (!uv_is_closing(handle)) uv_close(handle, NULL);
}

static bool serve(struct daemon *daemon, struct error *error)
{
    heap_configure();
    daemon->workers = workers_start(&daemon->loop, &daemon->node);
    open_ports(daemon);
    uv_timer_start(&daemon->ticker, on_timer, 0, node_tick_ms(daemon->node));
    uv_run(&daemon->loop, UV_RUN_DEFAULT);

    if (node_has_jobs_out(daemon->node)) { /* Its thread cannot be joined. */
        const struct error *failure = node_failure(daemon->node);
        log_error("%s", failure != NULL ? failure->message : "stopped while the disk hangs");
        log_queue_flush();
        _exit(1);
    }
    if (daemon->uplink != NULL && !uplink_is_drained(daemon->uplink))
        log_warning("the collector lacks the end of the trace, which stays in the spool");
    workers_stop(daemon->workers);
    uplink_close(daemon->uplink);
    bool ok = node_finish(daemon->node, error);
    if (daemon->has_failed) *error = daemon->failure;
    return ok && !daemon->has_failed;
}

/* Closes the node too, since the fronts must outlive its links. */
static bool serve_with_fronts(struct daemon *daemon, struct error *error)
{
    daemon->native_front = native_front_open(daemon->node);
    script_process_init(&daemon->scripts, &daemon->loop);
    daemon->redis_front = redis_front_open(daemon->node, &daemon->scripts.host);
    daemon->scripts.front = daemon->redis_front;
    daemon->etcd_front = etcd_front_open(
        daemon->node, &(struct etcd_options){daemon->options->watch_progress_ms, is_ready, daemon});
    bool ok = serve(daemon, error);
    node_close(daemon->node);
    daemon->etcd_front->close(daemon->etcd_front);
    daemon->redis_front->close(daemon->redis_front);
    daemon->native_front->close(daemon->native_front);
    return ok;
}

static bool open_and_serve(struct daemon *daemon, struct error *error)
{
    const struct daemon_options *options = daemon->options;
    struct data_directory directory;
    if (data_directory_open(&directory, options->data_directory, options->tracing, error)) {
        daemon->host = (struct host){&host_operations, directory.disk, directory.spool_disk,
                                     directory.database};
        daemon->node = node_open(&daemon->host, &options->node, error);
    }
    bool ok = daemon->node != NULL && serve_with_fronts(daemon, error);
    data_directory_close(&directory);
    return ok;
}

enum daemon_exit daemon_run(struct daemon_options *options, struct error *error)
{
    struct daemon daemon = {.options = options};
    int status = uv_loop_init(&daemon.loop);
    if (status != 0) {
        error_set(error, "start the event loop: %s", uv_strerror(status));
        return DAEMON_FAILED;
    }
    daemon.reloader = (struct reloader){.security = &options->security,
                                        .check_owner = check_owner,
                                        .reloaded = on_reloaded,
                                        .owner = &daemon};
    start_handles(&daemon); /* Early, so that a signal during recovery is not fatal. */
    struct preflight preflight;
    enum daemon_exit code = preflight_check(options, &preflight, error);
    if (code == DAEMON_OK &&
        !(open_ports_early(&daemon, &preflight, error) && open_and_serve(&daemon, error)))
        code = daemon.is_misconfigured ? DAEMON_MISCONFIGURED : DAEMON_FAILED;
    close_listeners(&daemon);
    monitor_close(daemon.monitor);

    /* One pass runs the close callbacks. A name lookup that is still out is not waited for. */
    uv_walk(&daemon.loop, close_handle, NULL);
    uv_run(&daemon.loop, UV_RUN_NOWAIT);
    if (uv_loop_close(&daemon.loop) != 0) {
        if (code != DAEMON_OK) log_error("%s", error->message);
        log_queue_flush();
        _exit((int)code);
    }
    return code;
}
