/* libuv writes a backlog with write(), which raises SIGPIPE if the other end has gone. A library
 * may not change how its host handles signals, so it holds this one back while it works. */
#pragma once

#include <stdbool.h>

struct sigpipe_guard {
    bool was_blocked, was_pending;
};

struct sigpipe_guard sigpipe_hold(void);

/* With `may_be_ours` a SIGPIPE raised meanwhile is discarded. Without, the host gets it now. */
void sigpipe_release(struct sigpipe_guard guard, bool may_be_ours);
