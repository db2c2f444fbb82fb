/* Runs a node on libuv, real files and threads, until a signal or a failure stops it. */
#pragma once

#include "proto/wire/security.h"
#include "server/node/node.h"

struct daemon_options {
    struct node_config node;
    const char *data_directory;
    bool tracing;
    struct address listen, resp_listen, etcd_listen, http_listen,
        collector; /* Empty if not given. */
    uint64_t watch_progress_ms;
    struct security security;
};

/* kv-server's exit codes. A service manager retries a failure, and never bad settings. */
enum daemon_exit { DAEMON_OK = 0, DAEMON_FAILED = 1, DAEMON_MISCONFIGURED = 2 };

enum daemon_exit daemon_run(struct daemon_options *options, struct error *error);

/* Makes a new data directory from a backup file, and says what is in it on standard output. */
bool daemon_restore(const char *backup_path, const char *data_directory, struct error *error);

/* Makes a backup file from the data directory of a stopped replica, and says on standard output
 * what it holds and what it may lack. */
bool daemon_back_up(const char *backup_path, const char *data_directory, struct error *error);
