/* What the files of the state machine share. */
#pragma once

#include "server/core/machine/machine.h"
#include "server/core/planted.h"

static inline struct revisions *revisions_of(const struct execution *run)
{
    return run->machine->keyspace->revisions;
}

static inline bool execution_is_spent(const struct execution *run)
{
    return run->work >= run->work_max;
}

/* changes.c. A missing key has a cell of zeroes. */
struct cell execution_look_up(struct execution *run, struct bytes key, bool with_value);
/* `previous` is what the key has now. The value does not lie in the keyspace. */
void execution_put(struct execution *run, struct bytes key, const struct cell *previous,
                   struct bytes value, int64_t lease);
/* The same for a cell that has its revisions already. */
void execution_store(struct execution *run, struct bytes key, const struct cell *previous,
                     const struct cell *cell);
/* Returns whether the key was there. */
bool execution_erase(struct execution *run, struct bytes key);

/* A scan may not change the keyspace, so keys to erase are gathered first. All zeroes is empty. */
struct erasures {
    struct buffer keys;
    size_t count;
};

/* Returns whether there is room for more. */
bool erasures_add(struct erasures *erasures, struct bytes key);
/* Erases them, frees them, and returns how many there were. */
size_t erasures_apply(struct erasures *erasures, struct execution *run);

/* range.c. A scan of the history that goes on where it stopped. */
struct scan {
    struct point at;
    struct key_range range;
    bool is_descending, with_value;
    struct bytes beyond;
    bool has_ended;
};

/* Until the range ends, the visitor returns false, or the slice is spent. */
void scan_continue(struct scan *scan, struct execution *run, cell_visitor *visit, void *context);

/* The keys of one step's result. */
struct range_read {
    struct execution *run;
    struct scan scan;
    const RangeOptions *options;
    StepResult *result;
    size_t *room; /* Left in the reply. */

    bool wants_count;
    uint64_t seen_count;
    size_t capacity;
    enum { RANGE_GATHERING, RANGE_GATHERED, RANGE_COUNTING } stage;
    struct ranking *ranking; /* For an order other than by key. */
};

/* The caller has set the members up to `wants_count`, and the scan's point and range. */
void range_read_begin(struct range_read *read);
bool range_read_continue(struct range_read *read);
void range_read_abandon(struct range_read *read);

/* range_order.c. The first keys in some order, as many as fit a limit and a size. */
struct ranking *ranking_create(const RangeOptions *options, size_t size_max);
void ranking_offer(struct ranking *ranking, struct bytes key, const struct cell *cell);
/* Visits them in order. Returns whether any were left out. */
bool ranking_visit(struct ranking *ranking, cell_visitor *visit, void *context);
void ranking_destroy(struct ranking *ranking);

/* compare.c */
/* The sign of the difference between two cells in an attribute other than the key. */
int attribute_compare(Attribute attribute, const struct cell *a, const struct cell *b);

struct comparison {
    const Compare *compare;
    struct scan scan;
    bool has_met_key, holds;
};

struct comparison comparison_begin(const Compare *compare, struct point at);
/* Returns whether `holds` is decided. */
bool comparison_continue(struct comparison *comparison, struct execution *run);

/* transaction.c and lease_operations.c. Each returns whether the reply is ready. */
bool transaction_continue(struct execution *run);
bool lease_end_continue(struct execution *run);

void lease_run_grant(struct execution *run);
void lease_run_renew(struct execution *run);
void lease_run_get(struct execution *run);
void lease_run_list(struct execution *run);
/* Puts back in a repeated reply what its session did not keep. */
void lease_describe_again(struct execution *run);

/* import.c */
void import_run(struct execution *run);

/* machine.c. For a page of at most `execution_page_size`. */
Item *execution_add_item(struct execution *run, struct bytes key, uint64_t version);

static inline size_t execution_page_size(const struct execution *run)
{
    return run->request->limit == 0 ? ITEMS_MAX : min_u64(run->request->limit, ITEMS_MAX);
}
