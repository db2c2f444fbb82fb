/* Daemons whose standard error is a pipe that nobody reads. */
#include "proto/support/log.h"
#include "proto/support/log_queue.h"
#include "tests/cluster/fronts.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#define PIPE "pipe"
#define FLOOD_LINES 20000

CLUSTER_SUITE(blocked_log);

/* Returns the end to read, which does not block. The pipe is full of empty lines. */
static int make_full_pipe(void)
{
    cr_assert_eq(mkfifo(PIPE, 0600), 0);
    int fd = open(PIPE, O_RDWR | O_NONBLOCK | O_CLOEXEC);
    while (write(fd, "\n", 1) == 1) {
    }
    return fd;
}

/* All that has been read so far. */
static const char *read_on(int fd)
{
    static char taken[4 * MIB];
    static size_t size;
    for (ssize_t count; (count = read(fd, taken + size, sizeof taken - 1 - size)) > 0;)
        size += (size_t)count;
    return taken + strspn(taken, "\n");
}

static const char *http_address(int id)
{
    return text("127.0.0.1:%d", http_ports[id]);
}

/* At the debug level, each connection is a line. */
static bool drops_lines_after_more_callers(int id)
{
    for (int i = 0; i < 200; i++) close(socket_connect(cluster.replicas[id].port));
    return metric_of(id, "log_dropped_lines_total") > 0;
}

Test(blocked_log, both_daemons_serve_and_stop)
{
    make_full_pipe();
    setenv("KV_MISTYPED", "1", 1); /* The earliest line of all. */
    fronts_plan(1);
    struct daemon *collector = &cluster.collector;
    struct daemon *replica = &cluster.replicas[1];
    collector->pid =
        process_start("kv-collector", WORDS("--listen", collector->address),
                      WORDS("--http-listen", http_address(0), "--log-level", "debug"), PIPE);
    replica->pid = process_start(
        "kv-server", WORDS("--listen", replica->address, "--collector", collector->address),
        WORDS("--http-listen", http_address(1), "--log-level", "debug"), PIPE);
    assert_exit(cli(1, "put", "k", "v"), 0, "OK\n");
    AWAIT (port_is_listening(http_ports[0]) && metric_of(0, "collector_blocks_total") > 0)
        ;
    cr_assert_eq(metric_of(0, "log_dropped_lines_total"), 0);
    AWAIT (drops_lines_after_more_callers(1))
        ;

    pid_t misused = process_start("kv-server", WORDS("--no-such-flag"), NULL, PIPE);
    pid_t failed = process_start("kv-server", WORDS("--listen", replica->address), NULL, PIPE);
    cr_assert_eq(process_wait(misused), 2);
    cr_assert_eq(process_wait(failed), 1);
    cluster_finish();
}

/* Runs `story` in a process with the queue, whose standard error is the pipe. */
static pid_t fork_with_queue(void (*story)(void), int flags)
{
    pid_t pid = fork();
    cr_assert_geq(pid, 0);
    if (pid > 0) return pid;
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    signal(SIGABRT, SIG_DFL);
    alarm(PATIENCE_MS / 1000);
    dup2(open(PIPE, O_WRONLY | flags), STDERR_FILENO);
    log_queue_start();
    story();
    _exit((fcntl(STDERR_FILENO, F_GETFL) & O_NONBLOCK) == flags ? 0 : 1);
}

static void flood(void)
{
    for (int i = 0; i < FLOOD_LINES; i++) log_info("line %d of the flood", i);
    log_error("the reason for stopping");
    close(creat("flooded", 0600));
    while (access("read", F_OK) != 0) test_nap();
}

static size_t count_lines(const char *log, size_t *written, size_t *dropped)
{
    *written = *dropped = 0;
    for (const char *end; (end = strchr(log, '\n')) != NULL; log = end + 1) {
        const char *message = log + strlen("2026-01-05T09:30:00.085Z warning ");
        if (strncmp(message, "dropped ", 8) == 0) *dropped += strtoul(message + 8, NULL, 10);
        *written += strncmp(message, "line ", 5) == 0;
    }
    return *written + *dropped;
}

static void assert_flood_is_accounted_for(int flags)
{
    int fd = make_full_pipe();
    pid_t pid = fork_with_queue(flood, flags);
    AWAIT (access("flooded", F_OK) == 0)
        ;
    size_t written;
    size_t dropped;
    AWAIT (count_lines(read_on(fd), &written, &dropped) >= FLOOD_LINES)
        ;
    cr_assert_eq(written + dropped, FLOOD_LINES);
    assert_contains(read_on(fd), "the reason for stopping");
    cr_assert(written > 0 && dropped > 0);
    file_write("read", bytes_of_string(""));
    cr_assert_eq(process_wait(pid), 0, "the flags of standard error changed");
    cluster_finish();
}

Test(blocked_log, every_line_is_written_or_counted_once_the_output_resumes)
{
    assert_flood_is_accounted_for(0);
}

Test(blocked_log, that_holds_for_an_output_that_does_not_block)
{
    assert_flood_is_accounted_for(O_NONBLOCK);
}

static void break_invariant(void)
{
    log_info("just before");
    REQUIRE(getpid() == 0);
}

Test(blocked_log, a_broken_invariant_aborts_in_any_case_and_is_told_if_it_can_be)
{
    int fd = make_full_pipe();
    cr_assert_eq(process_wait(fork_with_queue(break_invariant, 0)), 128 + SIGABRT);
    cr_assert_str_empty(read_on(fd));
    cr_assert_eq(process_wait(fork_with_queue(break_invariant, 0)), 128 + SIGABRT);
    assert_contains(read_on(fd), "just before\nlightcone: broken invariant at blocked_log_test.c");
    cluster_finish();
}
