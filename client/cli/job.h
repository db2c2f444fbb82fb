/* A command that runs in a process group of its own, for as long as it is allowed to.
 *
 * A second process, the watchdog, ends the group when that time is up or when this process is gone.
 * So the job does not outlast its time even if this process is stopped or killed. */
#pragma once

#include "proto/support/error.h"

#include <sys/types.h>

/* When the group gets SIGTERM, and when at the latest SIGKILL. Times are monotonic. */
struct job_time {
    uint64_t terminate_at_ms, kill_at_ms;
};

struct job {
    pid_t group; /* Also the command's own id. */
    pid_t watchdog;
    int lifeline; /* A pipe to the watchdog. */
    int terminal; /* -1 unless the job has been given it. */
    struct job_time time;
    uint64_t grace_ms; /* The most between the two signals. */
    bool has_exited;
    int code; /* As a shell gives it. */
};

/* `settings` are NAME=VALUE for its environment. Both lists end with NULL.
 * A command that cannot be run says so, and exits with 126 or 127. */
bool job_start(struct job *job, char **words, char **settings, struct job_time time,
               uint64_t grace_ms, struct error *error);
void job_allow(struct job *job, struct job_time time);
void job_signal(const struct job *job, int number);

/* Has the group sent SIGTERM, unless the watchdog has done that already. */
void job_terminate(const struct job *job);

/* For after a SIGCHLD. */
void job_look(struct job *job);

/* Whether any process is left in the group. */
bool job_is_running(struct job *job);

/* Dismisses the watchdog, once the group has ended. */
void job_finish(struct job *job);
