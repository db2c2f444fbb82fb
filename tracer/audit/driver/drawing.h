/* The diagrams of a streamed run, besides its evidence: the window that --key and --around choose,
 * and the latest changes of leader. One more pass of the merge finds a stretch for each. */
#pragma once

#include "tracer/audit/driver/driver.h"
#include "tracer/audit/report/html/html.h"

#define DRAWN_SCENES_MAX (1 + TIMELINE_HANDOVERS_KEPT)

struct drawing_request {
    const struct trace_set *traces;
    struct forward_options check;
    const struct html_timeline *timeline;
    uint64_t operation_count; /* As in `struct driver_report`. */
    const char *key;          /* Or NULL. */
    const char *around;       /* Or NULL. */
};

/* A scene that the run lacks stays empty. Fails if it has no such key or place. */
bool driver_draw(const struct drawing_request *request, struct buffer scenes[DRAWN_SCENES_MAX],
                 struct error *error);
