/* Keeps a daemon's log from blocking it. Lines go into a bounded queue, and a thread writes them.
 * Those that do not fit are counted, and the count is logged in their place.
 *
 * Standard error cannot be made non-blocking instead: other processes share that flag, and a file
 * on a hung disk ignores it. */
#pragma once

#include "proto/support/base.h"

/* Of the lines that wait. As much again may be with the writer. */
#define LOG_QUEUE_SIZE_MAX (256 * KIB)

/* Call once, before the first line and any other thread. From then on the log and the last words go
 * through the queue, and `exit` flushes it. */
void log_queue_start(void);

/* For a process that is about to end: waits up to two seconds for the queue to be written. */
void log_queue_flush(void);

/* Lines that did not fit, or that standard error refused. */
uint64_t log_queue_dropped_count(void);
