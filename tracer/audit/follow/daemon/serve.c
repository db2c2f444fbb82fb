/* The daemon's life: open, serve until a signal or a failure, save, close. */
#include "proto/support/log.h"
#include "proto/wire/reload.h"
#include "tracer/audit/follow/daemon/internal.h"

static const int stop_signals[] = {SIGTERM, SIGINT};

struct daemon {
    uv_loop_t loop;
    uv_signal_t signals[COUNT_OF(stop_signals)];
    uv_async_t worker_ended;
    struct reloader reloader;
    struct worker worker;
};

static void on_signal(uv_signal_t *handle, int number)
{
    (void)number;
    struct daemon *daemon = handle->data;
    worker_stop(&daemon->worker);
}

static void on_worker_ended(uv_async_t *handle)
{
    uv_stop(handle->loop);
}

/* It calls nobody, so nobody asks whose its certificate is. */
static bool accept_any_owner(void *owner, const struct security *fresh, struct error *error)
{
    (void)owner;
    (void)fresh;
    (void)error;
    return true;
}

/* Before the state is read, which may take a while. The loop delivers the signals afterwards. */
static void open_handles(struct daemon *daemon, struct security *security)
{
    for (size_t i = 0; i < COUNT_OF(stop_signals); i++) {
        REQUIRE(uv_signal_init(&daemon->loop, &daemon->signals[i]) == 0);
        daemon->signals[i].data = daemon;
        REQUIRE(uv_signal_start(&daemon->signals[i], on_signal, stop_signals[i]) == 0);
    }
    REQUIRE(uv_async_init(&daemon->loop, &daemon->worker_ended, on_worker_ended) == 0);
    daemon->reloader = (struct reloader){.security = security, .check_owner = accept_any_owner};
    reloader_start(&daemon->reloader, &daemon->loop);
}

static void close_handles(struct daemon *daemon)
{
    for (size_t i = 0; i < COUNT_OF(stop_signals); i++)
        uv_close((uv_handle_t *)&daemon->signals[i], NULL);
    uv_close((uv_handle_t *)&daemon->worker_ended, NULL);
    uv_close((uv_handle_t *)&daemon->reloader.signal, NULL);
    uv_run(&daemon->loop, UV_RUN_DEFAULT); /* Handles that were closed are released only now. */
    uv_loop_close(&daemon->loop);
}

static bool serve(struct daemon *daemon, const struct settings *settings, struct follower *follower,
                  struct error *error)
{
    struct monitor *monitor = NULL;
    if (settings->http_listen.text[0] != '\0') {
        monitor = monitor_open(&daemon->loop, &settings->http_listen, &settings->security,
                               &follow_routes, &daemon->worker, error);
        if (monitor == NULL) return false;
    }
    log_info("following %s%s%s", settings->directory, monitor != NULL ? ", and listening on " : "",
             settings->http_listen.text);
    bool has_started = worker_start(&daemon->worker, follower, &daemon->worker_ended, error);
    if (has_started) uv_run(&daemon->loop, UV_RUN_DEFAULT);
    monitor_close(monitor);
    return has_started && worker_join(&daemon->worker, error);
}

int follow_serve(struct settings *settings, struct error *error)
{
    struct daemon daemon = {0};
    int status = uv_loop_init(&daemon.loop);
    if (status != 0) {
        error_set(error, "start the event loop: %s", uv_strerror(status));
        return EXIT_FAILED;
    }
    open_handles(&daemon, &settings->security);
    struct files files;
    struct follower *follower = NULL;
    if (files_open(&files, settings, error))
        follower = follower_open(&settings->follower, &files.host, worker_time(), error);
    int code = EXIT_REFUSED;
    if (follower != NULL)
        code = serve(&daemon, settings, follower, error) ? EXIT_STOPPED : EXIT_FAILED;
    follower_close(follower);
    files_close(&files);
    close_handles(&daemon);
    return code;
}
