/* Streams a spool to the collector. It never blocks, and reconnects for as long as it lives. */
#pragma once

#include "proto/wire/security.h"
#include "tracer/record/spool.h"

struct uplink;

/* Borrows the spool and `security`, which may be NULL, until `uplink_close`. */
struct uplink *uplink_start(uv_loop_t *loop, struct spool *spool, const struct address *collector,
                            const struct security *security);

/* Call after each `spool_append`, before that turn's frames leave. An uplink that is caught up
 * hands the new block to the kernel, which delivers it even if the process is killed. */
void uplink_flush(struct uplink *uplink);

/* For shutting down, after the last `spool_append`: sends the rest without the usual pauses. */
void uplink_drain(struct uplink *uplink);

/* Whether there is nothing to wait for: the collector has synced the whole spool, or it could not
 * be reached after `uplink_drain`. */
bool uplink_is_drained(const struct uplink *uplink);

/* Takes NULL too. The memory goes when the loop next runs. */
void uplink_close(struct uplink *uplink);
