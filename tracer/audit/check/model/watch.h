/* What a watcher must be told. Both checkers give each reply of a watch to `watch_check`, in the
 * order in which they were sent. A watch has no place in the order of operations. */
#pragma once

#include "proto/support/error.h"
#include "tracer/audit/check/model/timeline.h"

/* The part of a watch that holds no pointer. */
struct watch_progress {
    uint64_t start_revision;
    uint64_t delivered_through; /* Every event of the revisions up to this has come. */
    uint64_t delivered_of_next; /* And so many of the revision after it. */
    uint64_t quiet_through;     /* No other event is due from the revisions up to this. */
    bool with_previous : 1, without_puts : 1, without_deletes : 1, has_begun : 1;
};

struct watch {
    struct key_bounds bounds;
    struct watch_progress at;
};

/* It borrows the key and the detail of the WATCH request. */
struct watch watch_of(const struct trace_request *request);

struct delivery_verdict {
    /* NULL if the reply is right. Otherwise it completes "it has the wrong ...". */
    const char *aspect;
    struct error explanation; /* Then a sentence, which has no text of a key. */
    struct bytes key;         /* And the key concerned or none, until the timeline is next used. */
    /* If it is wrong: the position of the write concerned. If it is right: the position through
     * which it must have heard of the writes. 0 if there is none. */
    uint64_t position;
    bool is_partial; /* The model of a mid-life span could not check all of it. */
    bool lacks_past; /* The changes that it is about are no longer kept. It was not checked. */
};

/* The reply speaks of a revision or a compaction that the timeline has not reached. Hold it back
 * while more writes may come. */
bool watch_is_ahead(struct timeline *timeline, const struct trace_reply *reply);

/* The timeline may have gone any way beyond the reply. After a wrong reply the watch goes on from
 * what that promised, so one fault is found once. */
void watch_check(struct watch *watch, struct timeline *timeline, const struct trace_reply *reply,
                 struct delivery_verdict *verdict);

/* Notes how far no event is due, up to a revision, so that those changes need not be kept. */
void watch_skip_quiet(struct watch *watch, struct timeline *timeline, uint64_t through);
