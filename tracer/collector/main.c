/* kv-collector: gathers one cluster's traces in a directory that kv-audit reads. */
#include "proto/support/environment.h"
#include "proto/support/log.h"
#include "proto/support/log_queue.h"
#include "proto/support/options.h"
#include "proto/support/system.h"
#include "proto/wire/reload.h"
#include "tracer/collector/collector.h"

#include <unistd.h>

#define PROGRAM "kv-collector"

struct settings {
    struct collector_ports ports;
    const char *directory;
    uint64_t retain;
};

static bool check_certificate(const struct security *security, struct error *error)
{
    return security->tls == NULL || tls_identity(security->tls).is_collector ||
           error_set(error, "%s is not a collector's certificate: it lacks the name " COLLECTOR_URI,
                     security->files.certificate);
}

static enum options_result read_settings(int argc, char **argv, struct settings *settings,
                                         struct error *error)
{
    struct collector_ports *ports = &settings->ports;
    const char *listen;
    const char *http_listen = NULL;
    unsigned log_level;
    unsigned log_format;
    const struct option_spec options[] = {
        {"listen", OPTION_STRING, &listen, "HOST:PORT", .fallback = "127.0.0.1:7500",
         .help = "Where replicas connect"},
        {"dir", OPTION_STRING, &settings->directory, "DIR", .fallback = "kv-traces",
         .help = "Where the traces go; it is created if need be"},
        {"retain", OPTION_SIZE, &settings->retain, "SIZE", .minimum = RETAIN_SIZE_MIN,
         .help = "Remove the oldest traces beyond this size; without it, all are kept"},
        {"http-listen", OPTION_STRING, &http_listen, "HOST:PORT",
         .help = "For /metrics, /livez and /readyz"},
        SECURITY_OPTIONS(&ports->security),
        {"log-level", OPTION_CHOICE, &log_level, LOG_LEVEL_CHOICES, .fallback = "info",
         .help = "The least that is logged"},
        {"log-format", OPTION_CHOICE, &log_format, LOG_FORMAT_CHOICES, .fallback = "text",
         .help = "The form of a log line"},
    };
    const struct program_spec program = {
        .name = PROGRAM,
        .usage = "Usage: kv-collector [OPTION...]\n\n"
                 "Gathers the traces of one cluster in a directory that kv-audit reads.\n",
        .examples = "  kv-collector --dir traces\n"
                    "  kv-server --collector 127.0.0.1:7500\n"
                    "  kv-audit traces\n",
        .options = options,
        .option_count = COUNT_OF(options),
        .reads_environment = true,
    };
    size_t argument_count;
    enum options_result result = options_parse(&program, argc, argv, &argument_count, error);
    if (result != OPTIONS_ANSWERED) log_queue_start();
    if (result != OPTIONS_RUN) return result;
    log_configure((enum log_level)log_level, (enum log_format)log_format);
    environment_warn(&program, WARN_IN_LOG);
    bool ok = (argument_count == 0 || error_set(error, "unexpected argument '%s'", argv[0])) &&
              (*settings->directory != '\0' || error_set(error, "--dir is empty")) &&
              (address_parse(bytes_of_string(listen), &ports->listen, error) ||
               error_wrap(error, "--listen")) &&
              (http_listen == NULL ||
               address_parse(bytes_of_string(http_listen), &ports->http_listen, error) ||
               error_wrap(error, "--http-listen")) &&
              security_open(&ports->security, error) &&
              check_certificate(&ports->security, error) &&
              security_check_exposure(&ports->security, &ports->listen, error) &&
              security_check_exposure(&ports->security, &ports->http_listen, error);
    return ok ? OPTIONS_RUN : OPTIONS_BAD;
}

static void on_signal(uv_signal_t *handle, int number)
{
    (void)number;
    collector_stop(handle->data);
}

static bool serve(uv_loop_t *loop, struct histories *histories, const struct settings *settings,
                  struct error *error)
{
    struct collector *collector = collector_start(loop, histories, &settings->ports, error);
    if (collector == NULL) return false;

    static const int numbers[] = {SIGTERM, SIGINT};
    static uv_signal_t signals[COUNT_OF(numbers)];
    for (size_t i = 0; i < COUNT_OF(signals); i++) {
        uv_signal_init(loop, &signals[i]);
        signals[i].data = collector;
        uv_signal_start(&signals[i], on_signal, numbers[i]);
        uv_unref((uv_handle_t *)&signals[i]);
    }
    log_info("listening on %s, with traces in %s", settings->ports.listen.text,
             settings->directory);
    uv_run(loop, UV_RUN_DEFAULT);
    for (size_t i = 0; i < COUNT_OF(signals); i++) uv_close((uv_handle_t *)&signals[i], NULL);
    return collector_finish(collector, error);
}

static bool check_owner(void *owner, const struct security *fresh, struct error *error)
{
    (void)owner;
    return check_certificate(fresh, error);
}

static bool run(struct settings *settings, struct error *error)
{
    if (!system_make_directory(settings->directory, error)) return false;
    int lock = system_lock_directory(settings->directory, error);
    if (lock < 0) return false;

    uv_loop_t loop;
    int status = uv_loop_init(&loop);
    if (status != 0) {
        close(lock);
        return error_set(error, "start the event loop: %s", uv_strerror(status));
    }
    struct reloader reloader = {.security = &settings->ports.security, .check_owner = check_owner};
    reloader_start(&reloader, &loop); /* Early, so that SIGHUP during recovery is not fatal. */
    struct histories *histories = histories_open(settings->directory, settings->retain, error);
    bool ok = histories != NULL && serve(&loop, histories, settings, error);

    uv_close((uv_handle_t *)&reloader.signal, NULL);
    uv_run(&loop, UV_RUN_DEFAULT); /* Handles that were closed are released only now. */
    uv_loop_close(&loop);
    histories_close(histories);
    close(lock);
    return ok;
}

int main(int argc, char **argv)
{
    system_prepare_process();
    struct settings settings = {0};
    struct error error;
    enum options_result result = read_settings(argc, argv, &settings, &error);
    if (result == OPTIONS_ANSWERED) return 0;
    int code = 0;
    if (result == OPTIONS_BAD) {
        code = options_usage_error(PROGRAM, &error);
    } else if (!run(&settings, &error)) {
        log_error("%s", error.message);
        code = 1;
    }
    security_close(&settings.ports.security);
    return code;
}
