/* A real kv-collector for a test to start, signal and question. */
#pragma once

#include "tests/unit/record/test_replica.h"

#include <sys/types.h>
#include <uv.h>

struct daemon {
    pid_t pid;
    const char *directory;
    struct address address;
    struct buffer log_path, log;
    uint64_t file_size_max; /* 0 for no limit. */
};

void daemon_init(struct daemon *daemon, const char *name);
void daemon_free(struct daemon *daemon);

/* `flag` is one more argument, or NULL. It begins a new log. */
void daemon_start(struct daemon *daemon, const char *flag);

/* Sends the signal, unless it is 0, and returns the exit code: -1 if it did not exit by itself. */
int daemon_end(struct daemon *daemon, int signal_number);
bool daemon_has_logged(struct daemon *daemon, const char *text);

/* Runs the default loop until the condition holds. The suite's timeout bounds it. */
#define RUN_UNTIL(condition)                                                                       \
    while (!(condition)) (void)uv_run(uv_default_loop(), UV_RUN_NOWAIT), uv_sleep(1)
