/* The blocks of one uplink's connection: where it resumes, which archive each goes to, and whether
 * they contradict what is there. */
#pragma once

#include "proto/clock/vector_clock.h"
#include "proto/schema/upload.pb-c.h"
#include "tracer/collector/histories.h"
#include "tracer/collector/progress.h"

/* What the intakes of a collector share. */
struct intakes {
    struct histories *histories;
    struct progress *progress;
    bool is_doubted[REPLICA_ID_MAX + 1]; /* Its next connection starts from an earlier block. */
    uint64_t block_count, lost_block_count;
    bool failed; /* An archive has, and `failure` says how. */
    struct error failure;
};

/* All zeroes until `intake_begin`. */
struct intake {
    struct intakes *shared;
    uint32_t replica, incarnation;
    struct archive *archive;
    bool has_gone_back; /* It says that it is in an earlier incarnation than the archive. */
    bool is_checked;    /* A block has been compared, or there is no better one to ask for. */

    struct buffer partial; /* The start of a block whose end has not come. */
    uint32_t partial_incarnation;
    struct block_codec codec;
};

/* Returns false, for the caller to pass on. */
bool intakes_fail(struct intakes *intakes, const struct error *error);

/* After either of these returns false, the connection is to be closed. */
bool intake_begin(struct intake *intake, struct intakes *shared, uint32_t replica,
                  uint32_t incarnation, struct trace_position *resume, struct error *error);
bool intake_take(struct intake *intake, const Upload *upload, struct error *error);

/* Frees its buffers. */
void intake_end(struct intake *intake);
