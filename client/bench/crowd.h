/* Many watchers, or many leases, that are set up before the load and checked while it runs. */
#pragma once

#include "client/bench/workload.h"
#include "client/net/driver.h"

#include <signal.h>

#define CROWD_COUNT_MAX 10000000

struct crowd_result {
    uint64_t count, event_count, wrong;
    uint64_t begin_ms; /* To set them all up. */
    uint64_t end_ms;   /* From the load's end, or the leases' deadline, to the last event. */
};

/* The caller sets the first four members, and frees `members` after the drivers. */
struct crowd {
    struct workload *workload;
    struct driver *drivers;
    size_t driver_count;
    const volatile sig_atomic_t *interrupted;

    struct crowd_result result;
    bool has_failed;
    struct error failure, first_wrong;

    void *members;
    uint64_t begun;   /* How many have been started. */
    uint64_t awaited; /* What `crowd_wait` waits for. */
    uint64_t goal;    /* The revision that watchers must reach, or the leases' deadline. */
    bool is_over;
};

void watchers_begin(struct crowd *crowd, uint64_t count);
void watchers_end(struct crowd *crowd);

void leases_begin(struct crowd *crowd, uint64_t count, uint64_t time_ms);
void leases_end(struct crowd *crowd);

/* Runs the drivers until nothing is awaited. From `patient_until_ms` on, it fails if nothing has
 * come for a few timeouts. */
void crowd_wait(struct crowd *crowd, const char *what, uint64_t patient_until_ms);
void crowd_fail(struct crowd *crowd, const char *what, const Reply *reply);
void crowd_note_wrong(struct crowd *crowd, ProtobufCBinaryData key, const char *fault);

static inline struct driver *crowd_driver(const struct crowd *crowd, uint64_t member)
{
    return &crowd->drivers[member % crowd->driver_count];
}
