#include "client/cli/job.h"

#include "client/cli/internal.h"
#include "client/net/event_loop.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define LOOK_EVERY_MS 10

/* What the watchdog is told. */
struct permit {
    int64_t group;
    struct job_time time;
};

static void send_permit(int lifeline, pid_t group, struct job_time time)
{
    struct permit permit = {group, time};
    ssize_t written = write(lifeline, &permit, sizeof permit);
    (void)written; /* The earlier, shorter permit stands. */
}

/* Returns whether the job must end: its time is up, or its owner says so or is gone. */
static bool take_permits(struct permit *permit)
{
    bool is_told = false;
    ssize_t size;
    while ((size = read(STDIN_FILENO, permit, sizeof *permit)) > 0)
        is_told |= permit->time.terminate_at_ms == 0;
    return is_told || size == 0 || monotonic_ms() >= permit->time.terminate_at_ms;
}

/* Every signal stays blocked here. */
static _Noreturn void run_watchdog(int lifeline, uint64_t grace_ms)
{
    setpgid(0, 0);
    dup2(lifeline, STDIN_FILENO);
    closefrom(STDOUT_FILENO);
    struct permit permit = {0, {UINT64_MAX, UINT64_MAX}};
    while (!take_permits(&permit)) {
        uint64_t now_ms = monotonic_ms();
        uint64_t left_ms = max_u64(permit.time.terminate_at_ms, now_ms) - now_ms;
        poll(&(struct pollfd){STDIN_FILENO, POLLIN, 0}, 1, (int)min_u64(left_ms, INT_MAX));
    }
    pid_t group = (pid_t)permit.group;
    if (group == 0) _exit(0);
    kill(-group, SIGTERM);
    kill(-group, SIGCONT);
    for (uint64_t grace_end_ms = monotonic_ms() + grace_ms; kill(-group, 0) == 0;) {
        take_permits(&permit); /* An owner that still has the time lets the grace run on. */
        uint64_t now_ms = monotonic_ms();
        uint64_t kill_at_ms = min_u64(grace_end_ms, permit.time.kill_at_ms);
        if (now_ms >= kill_at_ms) {
            kill(-group, SIGKILL);
            break;
        }
        poll(NULL, 0, (int)min_u64(kill_at_ms - now_ms, LOOK_EVERY_MS));
    }
    _exit(0);
}

static void restore_signals(const sigset_t *mask)
{
    for (int number = 1; number < NSIG; number++) {
        struct sigaction action;
        if (sigaction(number, NULL, &action) != 0) continue;
        if (action.sa_handler != SIG_IGN || number == SIGPIPE || number == SIGXFSZ)
            signal(number, SIG_DFL);
    }
    sigprocmask(SIG_SETMASK, mask, NULL);
}

/* The command itself dies with its parent, in case the watchdog is killed too. */
static void detach(const struct job *job, pid_t parent)
{
    setpgid(0, 0);
    send_permit(job->lifeline, getpid(), job->time);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() != parent) _exit(EXIT_CANNOT_RUN);
}

static _Noreturn void run_command(char **words, char **settings)
{
    for (; *settings != NULL; settings++) putenv(*settings);
    execvp(words[0], words);
    int cause = errno;
    output_complain("run %s: %s", words[0], strerror(cause));
    _exit(cause == ENOENT ? EXIT_NO_COMMAND : EXIT_CANNOT_RUN);
}

bool job_start(struct job *job, char **words, char **settings, struct job_time time,
               uint64_t grace_ms, struct error *error)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC | O_NONBLOCK) != 0) return error_from_errno(error, "make a pipe");
    *job = (struct job){
        .group = -1, .lifeline = ends[1], .terminal = -1, .time = time, .grace_ms = grace_ms};
    prctl(PR_SET_CHILD_SUBREAPER, 1); /* An orphan that nobody reaps would count as running. */
    sigset_t all;
    sigset_t mask;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, &mask);
    pid_t self = getpid();
    job->watchdog = fork();
    if (job->watchdog == 0) run_watchdog(ends[0], grace_ms);
    if (job->watchdog > 0) {
        setpgid(job->watchdog, job->watchdog);
        job->group = fork();
    }
    if (job->group == 0) {
        detach(job, self);
        restore_signals(&mask);
        run_command(words, settings);
    }
    bool ok = job->group > 0 || error_from_errno(error, "start %s", words[0]);
    if (ok) setpgid(job->group, job->group);
    sigprocmask(SIG_SETMASK, &mask, NULL);
    close(ends[0]);
    if (!ok) job_finish(job);
    return ok;
}

void job_allow(struct job *job, struct job_time time)
{
    job->time = time;
    send_permit(job->lifeline, job->group, time);
}

void job_signal(const struct job *job, int number)
{
    REQUIRE(job->group > 0);
    kill(-job->group, number);
}

void job_terminate(const struct job *job)
{
    if (job->watchdog > 0) {
        send_permit(job->lifeline, job->group, (struct job_time){0, job->time.kill_at_ms});
    } else {
        job_signal(job, SIGTERM);
    }
}

/* A job that wants the terminal gets it, if it is ours to give. One that is suspended from the
 * keyboard goes on, since the shell could not resume it. */
static void take_stop(struct job *job, int number)
{
    if ((number == SIGTTIN || number == SIGTTOU) && job->terminal < 0) {
        int terminal = open("/dev/tty", O_RDWR | O_CLOEXEC);
        if (terminal < 0) return;
        if (tcgetpgrp(terminal) != getpgrp() || tcsetpgrp(terminal, job->group) != 0) {
            close(terminal);
            return;
        }
        signal(SIGTTOU, SIG_IGN); /* This process is now in the background. */
        job->terminal = terminal;
    }
    if (number != SIGSTOP && job->terminal >= 0) job_signal(job, SIGCONT);
}

void job_look(struct job *job)
{
    int status;
    for (pid_t child; (child = waitpid(-1, &status, WNOHANG | WUNTRACED)) > 0;) {
        if (WIFSTOPPED(status)) {
            if (child == job->group) take_stop(job, WSTOPSIG(status));
        } else if (child == job->watchdog) {
            job->watchdog = 0;
        } else if (child == job->group) {
            job->has_exited = true;
            job->code = WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_SIGNALLED + WTERMSIG(status);
        }
    }
}

bool job_is_running(struct job *job)
{
    job_look(job);
    return kill(-job->group, 0) == 0;
}

void job_finish(struct job *job)
{
    if (job->watchdog > 0) {
        kill(job->watchdog, SIGKILL);
        while (waitpid(job->watchdog, NULL, 0) < 0 && errno == EINTR) continue;
    }
    close(job->lifeline);
    if (job->terminal < 0) return;
    tcsetpgrp(job->terminal, getpgrp());
    close(job->terminal);
}
