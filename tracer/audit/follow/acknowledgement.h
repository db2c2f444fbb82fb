/* How an operator's word reaches a follower that may or may not be running: as a small file beside
 * its state. The follower reads it while any alarm is raised. Nobody removes it, because applying
 * it twice changes nothing. */
#pragma once

#include "proto/support/disk.h"
#include "tracer/audit/follow/alarms.h"

#define ACKNOWLEDGEMENT_SUFFIX ".acknowledged"

struct acknowledgement {
    uint64_t state_id;
    uint64_t through[ALARM_KIND_COUNT];
};

/* `state_name` is that of the state, without the suffix. */
bool acknowledgement_write(const struct acknowledgement *acknowledgement, struct disk *disk,
                           const char *state_name, struct error *error);

/* False if there is none that can be read. */
bool acknowledgement_read(struct acknowledgement *acknowledgement, struct disk *disk,
                          const char *state_name);
