/* Notices disk work that hangs. Work is judged by how long it has made no progress, not by its
 * length: a job's clock starts when its worker reaches it, and a commit to the database restarts
 * it at every step. */
#pragma once

#include "server/core/core.h"
#include "server/node/runtime/host.h"

/* All zeroes is idle. */
struct disk_watch {
    struct watched_worker {
        enum disk_work queue[WORK_COUNT]; /* The first is running. A kind has one job at a time. */
        size_t count;
        uint64_t progress_ms;
    } workers[WORKER_COUNT];
    uint64_t database_steps;
    bool hangs[WORK_COUNT];

    /* The highest strain in this period and in the one before. */
    uint64_t peak_strain[2], period_ends_ms;
};

void disk_watch_started(struct disk_watch *watch, enum worker worker, enum disk_work work,
                        uint64_t now_ms);
void disk_watch_finished(struct disk_watch *watch, enum disk_work work, uint64_t now_ms);

/* Sets the core's `disk_strain`, and logs when work begins or ceases to hang. */
void disk_watch_tick(struct disk_watch *watch, const struct host *host, struct core *core);

uint64_t disk_watch_recent_strain(const struct disk_watch *watch);

const char *disk_work_label(enum disk_work work); /* Such as "log_sync". */
const char *disk_work_words(enum disk_work work); /* Such as "a sync of the log". */
