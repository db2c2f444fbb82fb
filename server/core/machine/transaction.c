/* A transaction runs in three passes, each of which can pause between two keys.
 *
 *   1. Choosing. The compares see the state before the transaction, so the path through its
 *      branches is known, and every step on it is checked, before anything changes.
 *   2. Writing. Each step on the path notes the point in the history at which it runs.
 *   3. Reading. Ranges and previous values are read at those points. Only the replica that answers
 *      does this.
 *
 * A session keeps no results of steps. When a transaction is repeated, the same passes read them
 * from the history, and the second only counts. */
#include "server/core/machine/execution_internal.h"

/* At the end of a branch that was taken, the other is passed over. */
struct jump {
    uint32_t from, to;
};

struct transaction {
    enum { CHOOSING, WRITING, READING } pass;
    size_t next;   /* A step while choosing, and then a place on the path. */
    bool is_begun; /* The work on that one. */

    struct point before, reached;
    uint64_t oldest_revision; /* That it reads. */
    uint64_t compacted;       /* When it began. A long read goes on beside later compactions. */
    struct point *points;     /* For each result. */
    size_t room;

    struct jump *jumps;
    size_t jump_count, compare_count;
    struct comparison comparison;
    struct scan deletion;
    struct range_read read;
};

static void begin(struct execution *run)
{
    Reply *reply = run->reply;
    size_t count = run->request->n_steps;
    uint64_t revision =
        run->is_repeat ? reply->revision - (reply->number > 0) : revisions_of(run)->current;
    REQUIRE(revision > 0);
    run->transaction = arena_allocate(run->arena, sizeof *run->transaction);
    *run->transaction = (struct transaction){
        .before = {revision, 0},
        .reached = {revision, 0},
        .oldest_revision = revision,
        .compacted = revisions_of(run)->compacted,
        .points = arena_allocate(run->arena, count * sizeof(struct point)),
        .room = ITEMS_SIZE_MAX,
        .jumps = arena_allocate(run->arena, count * sizeof(struct jump)),
    };
    reply->results = arena_allocate(run->arena, count * sizeof(StepResult *));
}

static StepResult *add_to_path(struct execution *run)
{
    StepResult *result = arena_allocate(run->arena, sizeof *result);
    *result = (StepResult)STEP_RESULT__INIT;
    result->step = (uint32_t)run->transaction->next++;
    run->reply->results[run->reply->n_results++] = result;
    return result;
}

/* Returns whether the branch is chosen. */
static bool choose_branch(struct execution *run, const Step *step)
{
    struct transaction *transaction = run->transaction;
    bool holds = true;
    for (; holds && transaction->compare_count < step->n_compares; transaction->compare_count++) {
        if (!transaction->is_begun)
            transaction->comparison =
                comparison_begin(step->compares[transaction->compare_count], transaction->before);
        transaction->is_begun =
            execution_is_spent(run) || !comparison_continue(&transaction->comparison, run);
        if (transaction->is_begun) return false;
        holds = transaction->comparison.holds;
    }
    transaction->compare_count = 0;
    add_to_path(run)->succeeded = holds;
    uint32_t then_end = (uint32_t)transaction->next + step->then_count;
    if (holds) {
        transaction->jumps[transaction->jump_count++] =
            (struct jump){then_end, then_end + step->else_count};
    } else {
        transaction->next = then_end;
    }
    return true;
}

static Outcome check_put(struct execution *run, const Step *step)
{
    bool lacks_lease = step->lease < 0 || leases_find(&run->machine->leases, step->lease) == NULL;
    if (step->lease != 0 && lacks_lease) return OUTCOME__LEASE_NOT_FOUND;
    if ((step->keeps_value || step->keeps_lease) &&
        execution_look_up(run, bytes_of_field(step->key), false).version == 0)
        return OUTCOME__NOT_FOUND;
    return OUTCOME__OK;
}

static uint64_t revision_asked_by(const Step *step)
{
    return step->kind == STEP_KIND__RANGE_STEP && step->options != NULL ? step->options->revision
                                                                        : 0;
}

static Outcome check_step(struct execution *run, const Step *step)
{
    struct transaction *transaction = run->transaction;
    uint64_t revision = revision_asked_by(step);
    if (revision != 0)
        transaction->oldest_revision = min_u64(transaction->oldest_revision, revision);
    if (run->is_repeat) return OUTCOME__OK;
    if (revision > transaction->before.revision) return OUTCOME__FUTURE_REVISION;
    if (revision != 0 && revision < transaction->compacted) return OUTCOME__COMPACTED;
    return step->kind == STEP_KIND__PUT_STEP ? check_put(run, step) : OUTCOME__OK;
}

/* Each pass returns whether it is over. */
static bool choose(struct execution *run)
{
    struct transaction *transaction = run->transaction;
    while (run->reply->outcome == OUTCOME__OK) {
        while (transaction->jump_count > 0 &&
               transaction->jumps[transaction->jump_count - 1].from == transaction->next)
            transaction->next = transaction->jumps[--transaction->jump_count].to;
        if (transaction->next == run->request->n_steps) break;
        if (execution_is_spent(run)) return false;
        const Step *step = run->request->steps[transaction->next];
        if (step->kind != STEP_KIND__IF_STEP) {
            run->reply->outcome = check_step(run, step);
            add_to_path(run);
        } else if (!choose_branch(run, step)) {
            return false;
        }
    }
    return true;
}

static void put(struct execution *run, const Step *step, uint32_t index)
{
    struct bytes key = bytes_of_field(step->key);
    struct cell previous = execution_look_up(run, key, step->keeps_value);
    int64_t lease = step->keeps_lease ? previous.lease : step->lease;
    struct buffer kept = {0};
    if (step->keeps_value) buffer_put(&kept, previous.value);
    if (step->ttl_ms != 0) {
        lease = -(int64_t)(run->reply->position * STEPS_MAX + index);
        leases_grant(&run->machine->leases, lease, step->ttl_ms, run->reply->position,
                     run->request->received_ms);
    }
    execution_put(run, key, &previous,
                  step->keeps_value ? buffer_bytes(&kept) : bytes_of_field(step->value), lease);
    buffer_free(&kept);
}

static bool gather_erasure(void *context, struct bytes key, const struct cell *cell)
{
    (void)cell;
    return erasures_add(context, key);
}

static bool count_key(void *context, struct bytes key, const struct cell *cell)
{
    (void)key, (void)cell;
    ++*(uint64_t *)context;
    return true;
}

/* Returns whether it has reached the end of the range. */
static bool delete_some(struct execution *run, const Step *step, StepResult *result)
{
    struct transaction *transaction = run->transaction;
    struct scan *scan = &transaction->deletion;
    if (!transaction->is_begun)
        *scan = (struct scan){.at = transaction->reached,
                              .range = key_range_of(step->key, step->range_end)};
    if (run->is_repeat) {
        scan_continue(scan, run, count_key, &result->count);
    } else {
        struct erasures erasures = {0};
        scan->at = revisions_present(revisions_of(run));
        scan_continue(scan, run, gather_erasure, &erasures);
        result->count += erasures_apply(&erasures, run);
    }
    transaction->is_begun = !scan->has_ended;
    return scan->has_ended;
}

static bool write_steps(struct execution *run)
{
    struct transaction *transaction = run->transaction;
    struct point *reached = &transaction->reached;
    while (transaction->next < run->reply->n_results) {
        if (execution_is_spent(run)) return false;
        StepResult *result = run->reply->results[transaction->next];
        const Step *step = run->request->steps[result->step];
        if (step->kind == STEP_KIND__DELETE_STEP && !delete_some(run, step, result)) continue;
        bool is_dropped = PLANTED(TXN_IN_PART) && reached->changes > 0 &&
                          transaction->next + 1 == run->reply->n_results;
        if (step->kind == STEP_KIND__PUT_STEP && !run->is_repeat && !is_dropped)
            put(run, step, result->step);
        transaction->points[transaction->next++] = *reached;
        reached->changes += step->kind == STEP_KIND__PUT_STEP ? 1 : result->count;
        result->revision = reached->revision + (reached->changes > 0);
    }
    return true;
}

/* Returns false if the step's result has no keys. */
static bool begin_read(struct execution *run, StepResult *result)
{
    static const RangeOptions everything = RANGE_OPTIONS__INIT;
    struct transaction *transaction = run->transaction;
    const Step *step = run->request->steps[result->step];
    bool is_range = step->kind == STEP_KIND__RANGE_STEP;
    if (!is_range && (step->kind == STEP_KIND__IF_STEP || !step->return_previous)) return false;
    uint64_t revision = revision_asked_by(step);
    if (PLANTED(WRONG_PAST_READ) && revision != 0 && revision < transaction->before.revision)
        revision++;
    transaction->read = (struct range_read){
        .run = run,
        .scan.at =
            revision != 0 ? (struct point){revision, 0} : transaction->points[transaction->next],
        .scan.range = key_range_of(step->key, step->range_end),
        .options = is_range && step->options != NULL ? step->options : &everything,
        .result = result,
        .room = &transaction->room,
        .wants_count = is_range,
    };
    range_read_begin(&transaction->read);
    return true;
}

static bool read_results(struct execution *run)
{
    struct transaction *transaction = run->transaction;
    for (; !run->skips_keys && transaction->next < run->reply->n_results; transaction->next++) {
        if (!transaction->is_begun && !begin_read(run, run->reply->results[transaction->next]))
            continue;
        transaction->is_begun = execution_is_spent(run) || !range_read_continue(&transaction->read);
        if (transaction->is_begun) return false;
    }
    return true;
}

static bool refuse(struct execution *run)
{
    Reply *reply = run->reply;
    reply->n_results = 0;
    reply->revision = run->transaction->before.revision;
    if (reply->outcome == OUTCOME__COMPACTED) reply->number = (int64_t)run->transaction->compacted;
    return true;
}

static bool give_up_repeat(struct execution *run)
{
    *run->reply = (Reply)REPLY__INIT;
    run->reply->outcome = OUTCOME__UNKNOWN;
    run->reply->message = "the transaction has run, and the history of its results is compacted";
    return true;
}

bool transaction_continue(struct execution *run)
{
    if (run->transaction == NULL) begin(run);
    struct transaction *transaction = run->transaction;
    if (transaction->pass == CHOOSING) {
        if (run->is_repeat && execution_is_overtaken(run)) return give_up_repeat(run);
        if (!choose(run)) return false;
        if (run->reply->outcome != OUTCOME__OK) return refuse(run);
        if (run->is_repeat && execution_is_overtaken(run)) return give_up_repeat(run);
        if (execution_is_overtaken(run)) { /* Its caller begins it again. */
            REQUIRE(run->request->action == ACTION__READ_TXN);
            return false;
        }
        transaction->pass = WRITING;
        transaction->next = 0;
    }
    if (transaction->pass == WRITING) {
        if (!write_steps(run)) return false;
        transaction->pass = READING;
        transaction->next = 0;
    }
    if (!read_results(run)) return false;
    run->reply->number = (int64_t)transaction->reached.changes;
    run->reply->revision = transaction->before.revision + (transaction->reached.changes > 0);
    return true;
}

bool execution_is_overtaken(const struct execution *run)
{
    return run->transaction != NULL &&
           run->transaction->oldest_revision < revisions_of(run)->compacted;
}

void execution_abandon(struct execution *run)
{
    if (run->transaction != NULL) range_read_abandon(&run->transaction->read);
    run->transaction = NULL;
}
