/* What the files that replay one operation on Raft's keyspace share. A function that returns bool
 * says whether the result may be right, and otherwise has set `aspect`. */
#pragma once

#include "tracer/audit/check/model/keyspace.h"
#include "tracer/audit/input/names.h"

struct step {
    struct key_store *keys;
    struct timeline *timeline;
    const struct trace_request *request;
    const struct trace_reply *reply;
    bool has_reply;
    const char *aspect;

    /* For an action with a detail. */
    struct trace_operands operands;
    struct trace_results results;
    uint64_t base; /* The revision before it. */

    uint64_t revision; /* That its changes get. 0 if there are no revisions, or it is not known. */
    uint32_t index;    /* Of the step of a transaction that is being applied. */
    bool has_changed;
    struct key_state spare;
    int64_t untidy_lease; /* Its list of keys has grown long, or 0. */
};

static inline bool require(struct step *step, bool condition, const char *aspect)
{
    if (!condition) step->aspect = aspect;
    return condition;
}

/* For what the model cannot check. */
static inline bool take_as_given(struct step *step)
{
    step->keys->is_partial = true;
    return true;
}

static inline bool may_lack_keys(const struct step *step)
{
    return step->keys->may_lack_keys || step->timeline->at.is_mid_life;
}

/* The position whose state the operation found. */
static inline uint64_t position_before(const struct step *step)
{
    return step->reply->position - !action_is_read(step->request->action);
}

/* key_changes.c: looking at the keys, and changing them. */
bool expect_number(struct step *step, uint64_t found, uint64_t expected, const char *aspect);
struct key_state *look_up_key(struct step *step, struct bytes key);
void learn_presence(const struct step *step, struct key_state *state, bool is_present);
/* These change the key that was last looked up. Of `written` they take the value and the lease. */
struct key_state *write_key(struct step *step, struct bytes key, struct key_state written);
struct key_state *erase_key(struct step *step, struct bytes key);
/* The key becomes just that, outside any revision. */
void import_key(struct step *step, struct bytes key, const struct key_state *imported);
/* Keys may be deleted from here on in this revision that the model cannot name. */
void erase_unknown_keys(struct step *step);

/* timeline.c */
/* The revision after the operation at the position, or 0 if that is not known. */
uint64_t timeline_revision_at(struct timeline *timeline, uint64_t position);
/* `compacted` is 0 if the store was never compacted. Returns whether it is known. */
bool timeline_compacted_at(const struct timeline *timeline, uint64_t position, uint64_t *compacted);
void timeline_set_base(struct timeline *timeline, uint64_t revision, uint64_t position);
void begin_revision(struct step *step);
bool end_revision(struct step *step);
/* At the operation's position. */
void add_compaction(struct step *step, struct compaction compaction);
/* The outcome is COMPACTED, for a request that needs no compaction beyond `revision`. */
bool expect_compacted(struct step *step, uint64_t revision);
bool step_compact(struct step *step);

/* view.c: the keys as they were. */
struct instant { /* Just before this step of this revision. */
    uint64_t revision;
    uint32_t step;
};

struct row {
    struct bytes key;
    struct key_state state;
};

/* All zeroes is empty. */
struct rows {
    struct row *items;
    size_t count, capacity;
};

/* Copies the key, to the timeline's arena. */
void rows_add(struct step *step, struct rows *rows, struct bytes key,
              const struct key_state *state);
void rows_sort(struct rows *rows);

/* The keys that have changed since an instant, as they were then, by their number in `names`. */
struct undone {
    struct names names;
    struct rows rows;
};

/* These fail, and note why in the store, if the model does not reach back to the instant. */
bool view_undo(struct step *step, struct key_bounds bounds, struct instant instant,
               struct undone *undone);
void undone_free(struct undone *undone);
/* Each key that is known to have been present, in order. The visitor looks up no key. */
typedef void row_visitor(void *context, struct bytes key, const struct key_state *state);
bool view_scan(struct step *step, struct key_bounds bounds, struct instant instant,
               row_visitor *visit, void *context);
/* The same, but after the first `wanted` keys it may only add to `unvisited_count`. */
bool view_scan_start(struct step *step, struct key_bounds bounds, struct instant instant,
                     uint64_t wanted, row_visitor *visit, void *context, uint64_t *unvisited_count);
/* The model's own state if the key is as it was, so that it can learn, and otherwise `*spare`. */
struct key_state *view_key(struct step *step, struct bytes key, struct instant instant,
                           struct key_state *spare);

/* listing.c: the digests that a list of keys must have. */
struct expected {
    struct listing listing;
    unsigned lacks; /* What is not known of some key. */
};

void expected_add(struct expected *expected, struct bytes key, const struct key_state *state,
                  bool keys_only);
/* NULL, or what completes "it has the wrong ...". */
const char *expected_compare(const struct expected *expected, const struct listing *found,
                             bool knows_order, bool *is_partial);

/* range.c */
bool check_range_read(struct step *step, struct key_bounds bounds,
                      const struct trace_range_options *options, struct instant instant,
                      const struct trace_step_result *result);

/* transaction.c */
bool step_transaction(struct step *step);

/* leases.c */
void lease_attach(struct step *step, int64_t id, struct bytes key);
void lease_detach(struct step *step, int64_t id);
void lease_set(struct step *step, struct trace_lease state);
/* As the operation found it. Returns whether that is known. */
bool lease_look_up(struct step *step, int64_t id, struct lease_state *state);
void lease_end(struct step *step, int64_t id);
/* Its keys in order. Those in `undone` count as they stand there. */
struct rows lease_list_keys(struct step *step, int64_t id, const struct undone *undone);
/* By id, as the operation found them, for the caller to free. NULL if that is no longer kept. */
struct trace_lease *leases_granted_after(struct step *step, int64_t after, size_t *count);
void lease_tidy(struct step *step);

/* lease_operations.c */
bool step_lease(struct step *step);

/* import.c */
bool step_import(struct step *step);
/* For any operation: an unfinished import lets only its own have a result. */
bool check_not_shut_out(struct step *step);
