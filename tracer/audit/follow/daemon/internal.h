/* kv-audit --follow as a daemon. One thread runs the follower, and the event loop serves HTTP from
 * a copy of its status, so neither waits for the other. */
#pragma once

#include "proto/wire/monitor.h"
#include "tracer/audit/follow/follower.h"

#include <pthread.h>

#define PROGRAM "kv-audit"

enum { EXIT_STOPPED = 0, EXIT_FAILED = 1, EXIT_REFUSED = 2 };

struct settings {
    const char *directory, *state;
    uint64_t prune_age_ms;
    struct follower_options follower;
    struct address http_listen;
    struct security security;
};

/* files.c */

/* The directory of a state, and its name there. */
struct state_place {
    struct disk *disk;
    char *name, *path;
};

bool state_place_find(struct state_place *place, const char *path, struct error *error);
void state_place_free(struct state_place *place);

struct files {
    struct follower_host host;
    const struct settings *settings;
    struct state_place place;
    int lock;
    bool is_awaited; /* The directory was missing at the last look. */
};

/* They need closing even if this fails. */
bool files_open(struct files *files, const struct settings *settings, struct error *error);
void files_close(struct files *files);

/* worker.c */

struct worker {
    struct follower *follower;
    uv_async_t *ended; /* Sent as the thread ends. */
    pthread_t thread;
    bool has_failed;
    struct error failure;

    pthread_mutex_t mutex; /* Guards the rest. */
    pthread_cond_t wakes, has_published;
    struct follower_status status;
    struct acknowledgement acknowledgement;
    bool has_acknowledgement, is_stopping;
};

struct follower_time worker_time(void);
bool worker_start(struct worker *worker, struct follower *follower, uv_async_t *ended,
                  struct error *error);
void worker_stop(struct worker *worker);

/* Waits for the thread, and says how it ended. */
bool worker_join(struct worker *worker, struct error *error);

/* Waits a moment for it to take effect. False if the follower is too busy for that. */
bool worker_acknowledge(struct worker *worker, const struct acknowledgement *seen);

/* routes.c: the owner is a worker. */
extern const struct monitor_source follow_routes;

/* serve.c, acknowledge.c: they return the exit code, and with any but 0 set `error`. */
int follow_serve(struct settings *settings, struct error *error);
int follow_acknowledge(const char *state, struct error *error);
