#include "proto/support/environment.h"

#include "proto/support/log.h"
#include "proto/support/text.h"

#include <ctype.h>
#include <stdio.h>
#include <unistd.h>

#define PREFIX "KV_"
#define WARNINGS_MAX 16

/* One environment often serves several programs. A test compares this with their --help. */
/* clang-format off */
static const char *const every_option[] = {
    /* kv-server and kv-collector */
    "abd-reads", "cluster", "collector", "compare-interval", "data-dir", "dir", "election-timeout",
    "etcd-advertise", "etcd-listen", "history-age", "history-size", "watch-progress-interval",
    "heartbeat", "http-listen", "id", "insecure", "join", "listen", "log-format", "log-level",
    "log-size", "max-buffered", "max-clients", "max-data-size", "purge-interval", "replace", "reserve-size",
    "resp-listen", "retain", "spool-size", "tls-ca", "tls-cert", "tls-key", "token-file", "trace",
    /* kv-audit --follow */
    "prune", "require", "rewind-limit", "silent-after", "state", "strict",
    /* kv-cli and kv-bench */
    "after", "attempt-timeout", "connections", "consistency", "count", "duration", "endpoints",
    "if-absent", "if-present", "if-version", "in-flight", "json", "keys", "limit", "mix", "prefix",
    "preload", "quiet", "r", "raw", "seed", "silence-timeout", "stay", "store", "timeout",
    "value-size", "verify", "w", "watchers", "leases", "lease-time",
    "descending", "events", "if-revision", "if-value", "keys-only", "kill-after", "lease",
    "previous", "progress", "range-end", "revision", "sort-by", "ttl", "wait",
    "from", "from-ca", "from-cert", "from-key", "from-password-file", "from-user",
    "from-password", /* Only in the environment, where other users cannot see it. */
};
/* clang-format on */

void environment_name_for(const char *option, char name[VARIABLE_NAME_SIZE])
{
    snprintf(name, VARIABLE_NAME_SIZE, PREFIX "%s", option);
    for (char *c = name; *c != '\0'; c++) *c = (char)(*c == '-' ? '_' : toupper(*c));
}

static bool ends_with(const char *text, const char *end)
{
    size_t size = strlen(text);
    return size >= strlen(end) && strcmp(text + size - strlen(end), end) == 0;
}

/* Kubernetes sets these for every Service whose name is kv or begins with kv-. */
static bool is_for_a_service(const char *name, const char *value)
{
    for (const char *port = name; (port = strstr(port, "_PORT_")) != NULL; port++) {
        if (isdigit((unsigned char)port[strlen("_PORT_")])) return true;
    }
    return ends_with(name, "_SERVICE_HOST") || strstr(name, "_SERVICE_PORT") != NULL ||
           strcmp(name, "KV_PORT") == 0 || (ends_with(name, "_PORT") && strstr(value, "://"));
}

/* Insertions, deletions, changes, and swaps of neighbours. Case counts for nothing. */
static size_t edit_distance(const char *typed, const char *right)
{
    uint8_t cost[VARIABLE_NAME_SIZE][VARIABLE_NAME_SIZE] = {{0}};
    size_t rows = strlen(typed);
    size_t columns = strlen(right);
    REQUIRE(rows < VARIABLE_NAME_SIZE && columns < VARIABLE_NAME_SIZE);
    for (size_t i = 0; i <= rows; i++) {
        for (size_t j = 0; j <= columns; j++) {
            uint64_t least = i + j;
            if (i > 0 && j > 0) {
                int letter = toupper((unsigned char)typed[i - 1]);
                least = min_u64(min_u64(cost[i - 1][j], cost[i][j - 1]) + 1,
                                cost[i - 1][j - 1] + (letter == right[j - 1] ? 0U : 1U));
                if (i > 1 && j > 1 && letter == right[j - 2] &&
                    toupper((unsigned char)typed[i - 2]) == right[j - 1])
                    least = min_u64(least, cost[i - 2][j - 2] + 1U);
            }
            cost[i][j] = (uint8_t)least;
        }
    }
    return cost[rows][columns];
}

struct suggestion {
    char name[VARIABLE_NAME_SIZE];
    size_t distance;
    bool is_exact;
};

/* Near is a slip in one letter of three, or a name cut short or run on: KV_TOKEN, KV_TLS_CA_FILE.
 */
static void consider(struct suggestion *best, const char *typed, const char *option)
{
    char name[VARIABLE_NAME_SIZE];
    environment_name_for(option, name);
    best->is_exact |= strcmp(typed, name) == 0;
    size_t distance = edit_distance(typed, name);
    size_t shorter = min_u64(strlen(typed), strlen(name));
    bool shares_start = shorter >= strlen(PREFIX) + 4 && strncmp(typed, name, shorter) == 0;
    if ((distance > (strlen(option) + 1) / 3 && !shares_start) || distance >= best->distance)
        return;
    best->distance = distance;
    memcpy(best->name, name, sizeof name);
}

bool environment_check(const struct program_spec *program, const char *setting,
                       struct error *warning)
{
    if (strncmp(setting, PREFIX, strlen(PREFIX)) != 0) return true;
    size_t size = strcspn(setting, "=");
    char typed[sizeof warning->message / 2];
    snprintf(typed, sizeof typed, "%.*s", (int)min_u64(size, sizeof typed), setting);
    if (is_for_a_service(typed, setting + size)) return true;
    typed[VARIABLE_NAME_SIZE - 1] = '\0';

    /* Its own options go first, so that they win a tie. */
    struct suggestion best = {.distance = SIZE_MAX};
    for (size_t i = 0; i < program->option_count; i++)
        consider(&best, typed, program->options[i].name);
    for (size_t i = 0; i < COUNT_OF(every_option); i++) consider(&best, typed, every_option[i]);
    if (best.is_exact) return true;
    if (best.name[0] != '\0')
        return error_set(warning, "%s is not a setting, and is ignored: did you mean %s?", typed,
                         best.name);
    return error_set(warning, "%s is not a setting, and is ignored: see '%s --help'", typed,
                     program->name);
}

void environment_warn(const struct program_spec *program, enum warning_channel channel)
{
    size_t count = 0;
    for (char **setting = environ; *setting != NULL && count < WARNINGS_MAX; setting++) {
        struct error warning;
        if (environment_check(program, *setting, &warning)) continue;
        count++;
        struct buffer text = {0};
        text_put_printable(&text, bytes_of_string(warning.message));
        if (channel == WARN_IN_LOG) {
            log_warning("%s", buffer_string(&text));
        } else {
            fprintf(stderr, "%s: warning: %s\n", program->name, buffer_string(&text));
        }
        buffer_free(&text);
    }
}
