/* Makes a collector's directory whole again after a crash or a power loss.
 *
 * A segment is synced before the replica's next one is created, so only the last can be torn. */
#pragma once

#include "tracer/record/segment.h"

#define DAMAGED_FILE_SUFFIX ".damaged"

enum recovery { RECOVERY_KEPT, RECOVERY_GONE, RECOVERY_FAILED };

/* Cuts a replica's last segment back to its sound blocks, syncs it, and says where it ends, with
 * which records, and whose it is. Bytes that are damaged, not merely incomplete, are kept in a file
 * of their own. If even the header was never written the segment is gone, and the one before it is
 * the last. */
enum recovery recover_segment(struct disk *disk, struct segment *segment, uint64_t *cluster,
                              struct trace_position *end, struct buffer *last_records,
                              struct error *error);
