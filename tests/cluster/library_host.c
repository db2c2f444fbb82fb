/* Ordinary programs that use the shared library: library_host CASE ENDPOINTS [TLS_CA TOKEN_FILE]
 *
 * It exits 0 if the case goes well. It may have no standard error, so the line of a failed check
 * also goes to the file host.failure. */
#include <dirent.h>
#include <fcntl.h>
#include <lightcone.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#define SMALL_STACK_SIZE ((size_t)64 * 1024)
#define PATIENCE_MS 40000
#define LARGE_VALUE_SIZE 200000

#define CHECK(condition) ((condition) ? (void)0 : fail(#condition, __LINE__))

static struct lightcone_options options;
static bool is_child;

#ifdef __SANITIZE_ADDRESS__
/* The leak checker would look for the parent's threads in a child. */
__attribute__((visibility("default"))) int __lsan_is_turned_off(void);
int __lsan_is_turned_off(void)
{
    return is_child;
}
#endif

static _Noreturn void fail(const char *condition, int line)
{
    FILE *file = fopen("host.failure", "ae");
    if (file != NULL) fprintf(file, "line %d: %s\n", line, condition);
    exit(1);
}

static struct lightcone *open_client(void)
{
    struct lightcone *client = lightcone_open(&options, NULL, 0);
    CHECK(client != NULL);
    return client;
}

static int64_t add(struct lightcone *client, int64_t delta)
{
    const struct lightcone_result *result = lightcone_incr(client, lightcone_text("n"), delta);
    CHECK(result->outcome == LIGHTCONE_OK);
    return result->number;
}

static bool discard(void *context, const void *data, size_t size)
{
    (void)context;
    (void)data;
    (void)size;
    return true;
}

static void *use_everything(void *unused)
{
    struct lightcone *client = open_client();
    add(client, 1);
    CHECK(lightcone_status(client)->has_quorum);
    CHECK(lightcone_leader_transfer(client, 1)->outcome == LIGHTCONE_OK);
    CHECK(lightcone_verify(client, NULL)->outcome == LIGHTCONE_OK);
    CHECK(lightcone_backup(client, discard, NULL)->outcome == LIGHTCONE_OK);
    lightcone_close(client);
    return unused;
}

static void on_a_small_stack(void)
{
    pthread_attr_t small;
    pthread_t thread;
    CHECK(pthread_attr_init(&small) == 0);
    CHECK(pthread_attr_setstacksize(&small, SMALL_STACK_SIZE) == 0);
    CHECK(pthread_create(&thread, &small, use_everything, NULL) == 0);
    CHECK(pthread_join(thread, NULL) == 0);
}

static pid_t start_child(void)
{
    pid_t child = fork();
    CHECK(child >= 0);
    is_child = child == 0;
    if (is_child) alarm(PATIENCE_MS / 1000);
    return child;
}

static void await_child(pid_t child)
{
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
}

static void count_call(void *context, const struct lightcone_result *result)
{
    CHECK(result->outcome == LIGHTCONE_OK);
    ++*(int *)context;
}

enum child_use { ONLY_EXITS, CLOSES, USES_INHERITED, OPENS_ITS_OWN, CHILD_USE_COUNT };

/* The child never runs the increment that was queued, and leaves the parent's connection whole. */
static void fork_once(struct lightcone *client, enum child_use use)
{
    struct lightcone_request incr = lightcone_request_for(LIGHTCONE_INCR);
    incr.key = lightcone_text("n");
    incr.delta = 1;
    int calls = 0;
    int64_t before = add(client, 0);
    CHECK(lightcone_submit(client, &incr, count_call, &calls) == LIGHTCONE_OK);
    pid_t child = start_child();
    if (child == 0) {
        CHECK(lightcone_pending(client) == 0);
        if (use == OPENS_ITS_OWN) client = open_client();
        if (use >= USES_INHERITED) CHECK(add(client, 100) == before + 100);
        if (use != ONLY_EXITS) lightcone_close(client);
        CHECK(calls == 0);
        exit(0);
    }
    await_child(child);
    /* A write to a register is not retried, so it would show a broken connection. */
    CHECK(lightcone_del(client, LIGHTCONE_ABD, incr.key)->outcome == LIGHTCONE_OK);
    while (lightcone_pending(client) > 0) lightcone_poll(client, -1);
    CHECK(calls == 1 && add(client, 0) == before + 1 + (use >= USES_INHERITED ? 100 : 0));
}

static void forks(void)
{
    pid_t early = start_child();
    struct lightcone *client = open_client();
    add(client, 0);
    if (early == 0) exit(0);
    await_child(early);
    for (enum child_use use = 0; use < CHILD_USE_COUNT; use++) fork_once(client, use);
    lightcone_close(client);
    pid_t late = start_child();
    if (late == 0) exit(0);
    await_child(late);
}

static void with_closed(int last)
{
    for (int fd = 0; fd <= last; fd++) close(fd);
    struct lightcone *client = open_client();
    fork_once(client, USES_INHERITED);
    CHECK(lightcone_status(client)->has_quorum);
    for (int fd = 0; fd <= last; fd++) CHECK(fcntl(fd, F_GETFD) < 0);
    lightcone_close(client);
}

static void read_through_another(void *context, const struct lightcone_result *result)
{
    CHECK(lightcone_get(context, LIGHTCONE_RAFT, lightcone_text("large"))->has_value);
    CHECK(result->outcome == LIGHTCONE_OK);
}

/* One client's callback uses another, while more replies wait in the first one's input. */
static void nested(void)
{
    static const char large[LARGE_VALUE_SIZE];
    struct lightcone *outer = open_client();
    struct lightcone *inner = open_client();
    struct lightcone_request get = lightcone_request_for(LIGHTCONE_GET);
    get.key = lightcone_text("large");
    struct lightcone_bytes value = {large, sizeof large};
    CHECK(lightcone_put(inner, LIGHTCONE_RAFT, get.key, value)->outcome == LIGHTCONE_OK);
    struct lightcone_request del = lightcone_request_for(LIGHTCONE_DEL);
    del.store = LIGHTCONE_ABD;
    del.key = get.key;
    for (int i = 0; i < 400; i++)
        CHECK(lightcone_submit(outer, &del, read_through_another, inner) == LIGHTCONE_OK);
    while (lightcone_pending(outer) > 0) lightcone_poll(outer, -1);
    lightcone_close(outer);
    lightcone_close(inner);
}

static size_t count_threads(void)
{
    DIR *tasks = opendir("/proc/self/task");
    CHECK(tasks != NULL);
    size_t count = 0;
    for (const struct dirent *entry; (entry = readdir(tasks)) != NULL;)
        count += entry->d_name[0] != '.';
    closedir(tasks);
    return count;
}

static void with_a_hung_resolver(void)
{
    options.timeout_ms = 100;
    options.silence_timeout_ms = 10;
    struct lightcone *client = open_client();
    CHECK(lightcone_incr(client, lightcone_text("n"), 1)->outcome == LIGHTCONE_UNAVAILABLE);
    size_t threads = count_threads();
    CHECK(lightcone_status(client)->id == 0);
    CHECK(lightcone_member_remove(client, 2)->outcome == LIGHTCONE_UNAVAILABLE);
    CHECK(count_threads() == threads);
    pid_t child = start_child();
    lightcone_close(client);
    if (child == 0) exit(0);
    await_child(child);
}

int main(int argc, char **argv)
{
    CHECK(argc == 3 || argc == 5);
    options = lightcone_options_for(argv[2]);
    options.timeout_ms = options.silence_timeout_ms = PATIENCE_MS;
    options.tls_ca = argc == 5 ? argv[3] : NULL;
    options.token_file = argc == 5 ? argv[4] : NULL;
    if (strcmp(argv[1], "small-stack") == 0) {
        on_a_small_stack();
    } else if (strcmp(argv[1], "no-input") == 0) {
        with_closed(STDIN_FILENO);
    } else if (strcmp(argv[1], "no-standard-descriptors") == 0) {
        with_closed(STDERR_FILENO);
    } else if (strcmp(argv[1], "forks") == 0) {
        forks();
    } else if (strcmp(argv[1], "nested") == 0) {
        nested();
    } else {
        CHECK(strcmp(argv[1], "hung-resolver") == 0);
        with_a_hung_resolver();
    }
    return 0;
}
