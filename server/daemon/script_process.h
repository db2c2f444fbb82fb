/* The child process that runs Redis clients' scripts: this same program, started on first use, and
 * again after a script has ended it. */
#pragma once

#include "server/front/redis/redis.h"

#include <uv.h>

/* The only argument of the child. */
#define SCRIPT_PROCESS_ARGUMENT "--run-scripts"

struct script_process {
    struct script_host host;
    uv_loop_t *loop;
    struct front *front; /* It hears what the child says. */
    pid_t pid;
    uv_pipe_t *socket; /* NULL while there is no child. */
};

/* The front stops the child when it closes. */
void script_process_init(struct script_process *process, uv_loop_t *loop);
