/* An audit that goes on while its trace grows (docs/auditing/following.md). It keeps the alarms,
 * saves itself, stops waiting for silent replicas and prunes. It reads no clock and starts no
 * thread, and reaches files through its host, so the daemon and the simulator drive the same code.
 */
#pragma once

#include "proto/support/disk.h"
#include "tracer/audit/follow/acknowledgement.h"
#include "tracer/audit/follow/status.h"
#include "tracer/audit/input/trace_set.h"

struct follower;

/* What the audit is asked, which cannot change in its course. */
struct terms {
    enum level required;
    unsigned store_mask; /* Bit N selects store N. 0 selects all. */
    bool is_strict;
};

struct follower_options {
    struct terms terms;
    uint64_t silent_after_ms;
    uint64_t rewind_limit_ms; /* How long the checkpoint from before a silence is kept. */
    bool prunes;
};

struct follower_host {
    void *context;
    /* Brings the set up to date with the directory, and selects. */
    bool (*rescan)(void *context, struct trace_set *traces, struct error *error);
    /* Makes the file durable as far as it has been read, if it can. */
    void (*sync)(void *context, const struct trace_file *file);
    /* For pruning. */
    bool (*is_old)(void *context, const struct trace_file *file);
    bool (*remove)(void *context, const struct trace_file *file, struct error *error);

    /* The follower's own files are `name`, and that with a suffix. */
    struct disk *disk;
    const char *name;
    bool keeps_state; /* Otherwise it leaves no file behind, and `name` must be a new one. */
    uint64_t random;  /* Tells a new state from those that had its name before. */
};

struct follower_time {
    uint64_t now_ms;  /* Never goes back. */
    uint64_t wall_ms; /* For display. */
};

/* Resumes from the saved state if there is one, and fails if that cannot be used. Borrows `host`.
 */
struct follower *follower_open(const struct follower_options *options,
                               const struct follower_host *host, struct follower_time time,
                               struct error *error);

/* Saves nothing. */
void follower_close(struct follower *follower);

enum follower_pace {
    FOLLOWER_BUSY,   /* There is more to do at once. */
    FOLLOWER_IDLE,   /* Come back in a moment. */
    FOLLOWER_FAILED, /* The trace cannot be read. Only closing is left. */
};

/* A bounded piece of work. */
enum follower_pace follower_step(struct follower *follower, struct follower_time time,
                                 struct error *error);

/* Steps save when it is due. This is for a clean stop. */
bool follower_save(struct follower *follower, struct error *error);

/* Ends alarms, and saves that. */
void follower_acknowledge(struct follower *follower, const struct acknowledgement *seen);

/* As of the last time that it judged what it had read. Valid until the next call of the above. */
const struct follower_status *follower_status(const struct follower *follower);
