/* A command that runs in a process group of its own, for as long as it is allowed to.
 *
 * A second process, the watchdog, ends the group when that time is up or when this process is gone.
 * So the job does not outlast its time even if this process is stopped or killed. */
#pragma once

#include "proto/support/error.h"

#include <sys/types.h>

struct job {
    pid_t group; /* Also the command's own id. */
    pid_t watchdog;
    int lifeline; /* A pipe to the watchdog. */
    int terminal; /* -1 unless the job has been given it. */
    uint64_t grace_ms;
    bool has_exited;
    int code; /* As a shell gives it. */
};

/* `settings` are NAME=VALUE for its environment. Both lists end with NULL. Times are monotonic.
 * A command that cannot be run says so, and exits with 126 or 127. */
bool job_start(struct job *job, char **words, char **settings, uint64_t until_ms, uint64_t grace_ms,
               struct error *error);
void job_allow_until(const struct job *job, uint64_t until_ms);
void job_signal(const struct job *job, int number);

/* Has the group sent SIGTERM, unless the watchdog has done that already. */
void job_terminate(const struct job *job);

/* For after a SIGCHLD. */
void job_look(struct job *job);

/* Whether any process is left in the group. */
bool job_is_running(struct job *job);

/* Dismisses the watchdog, once the group has ended. */
void job_finish(struct job *job);
