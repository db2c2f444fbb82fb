/* The part of the workload that needs revisions: transactions, ranges, leases and compaction. */
#include "client/bench/workload_internal.h"

#define RANGE_LIMIT 10
#define PAST_REVISIONS 100
#define KEPT_REVISIONS 10000
#define TTL_MS 1000
#define STEPS_USED 3

static uint64_t revision_back(const struct question *question, uint64_t distance)
{
    return question->revision_before > distance ? question->revision_before - distance : 1;
}

static Step *add_step(struct workload *workload, Request *request, StepKind kind, struct bytes key)
{
    REQUIRE(request->n_steps < STEPS_USED);
    if (request->steps == NULL)
        request->steps = arena_allocate(&workload->parts, STEPS_USED * sizeof(Step *));
    Step *step = request->steps[request->n_steps++] =
        arena_allocate(&workload->parts, sizeof *step);
    *step = (Step)STEP__INIT;
    step->kind = kind;
    step->key = field_of_bytes(key);
    return step;
}

static Step *add_put(struct workload *workload, Request *request, char letter, uint64_t key)
{
    request->action = ACTION__TXN;
    Step *put =
        add_step(workload, request, STEP_KIND__PUT_STEP, workload_key(workload, letter, key));
    put->value = field_of_bytes(workload_value(workload, key));
    return put;
}

static void ask_guarded_put(struct workload *workload, const struct question *question,
                            Request *request)
{
    struct bytes key = workload_key(workload, 0, question->key);
    Compare *unchanged = arena_allocate(&workload->parts, sizeof *unchanged);
    *unchanged = (Compare)COMPARE__INIT;
    unchanged->key = field_of_bytes(key);
    unchanged->attribute = ATTRIBUTE__BY_MOD_REVISION;
    unchanged->relation = RELATION__LESS;
    unchanged->number = (int64_t)question->revision_before + 1;
    Step *branch = add_step(workload, request, STEP_KIND__IF_STEP, (struct bytes){0});
    branch->compares = arena_allocate(&workload->parts, sizeof(Compare *));
    branch->compares[branch->n_compares++] = unchanged;
    branch->then_count = branch->else_count = 1;
    add_put(workload, request, 0, question->key);
    add_step(workload, request, STEP_KIND__RANGE_STEP, key);
}

static void ask_range(struct workload *workload, const struct question *question, Request *request)
{
    request->action = ACTION__READ_TXN;
    request->consistency = (Consistency)workload->config.consistency;
    /* The keys with a letter sort after all those without. */
    struct bytes end = workload_key(workload, ':', 0);
    end = arena_copy(&workload->parts, bytes_of(end.data, workload->prefix_size + 1));
    Step *step = add_step(workload, request, STEP_KIND__RANGE_STEP,
                          workload_key(workload, 0, question->key));
    step->options = arena_allocate(&workload->parts, sizeof *step->options);
    *step->options = (RangeOptions)RANGE_OPTIONS__INIT;
    if (question->ask == ASK_PAST) {
        step->options->revision = revision_back(question, PAST_REVISIONS);
    } else {
        step->range_end = field_of_bytes(end);
        step->options->limit = RANGE_LIMIT;
    }
}

void revisions_request(struct workload *workload, const struct question *question, Request *request)
{
    arena_reset(&workload->parts);
    switch (question->ask) {
    case ASK_TXN: ask_guarded_put(workload, question, request); break;
    case ASK_RANGE:
    case ASK_PAST: ask_range(workload, question, request); break;
    case ASK_EXPIRING: add_put(workload, request, 'e', question->key)->ttl_ms = TTL_MS; break;
    case ASK_LEASE:
        request->action = ACTION__LEASE_GRANT;
        request->lease = arena_allocate(&workload->parts, sizeof *request->lease);
        *request->lease = (Lease)LEASE__INIT;
        request->lease->ttl_ms = TTL_MS;
        break;
    case ASK_COMPACT:
        request->action = ACTION__COMPACT;
        request->revision = revision_back(question, KEPT_REVISIONS);
        break;
    case ASK_GET:
    case ASK_PUT:
    case ASK_DEL:
    case ASK_INCR:
    case ASK_COUNT: REQUIRE(!"an operation that needs revisions");
    }
}

/* Its keys must ascend from the question's, and have had no change after `revision`. */
static const char *find_fault_in_keys(const struct workload *workload,
                                      const struct question *question, const StepResult *result,
                                      uint64_t revision)
{
    uint64_t least = question->key;
    for (size_t i = 0; i < result->n_keys; i++) {
        const KeyValue *found = result->keys[i];
        if (found->key.len != workload->prefix_size + WORKLOAD_KEY_DIGITS)
            return "a key that kv-bench did not write";
        uint64_t key = 0;
        for (size_t at = workload->prefix_size; at < found->key.len; at++)
            key = 10 * key + found->key.data[at] - '0';
        if (key < least) return "keys out of order";
        least = key + 1;
        if (!workload_value_is_whole(bytes_of_field(found->value), key))
            return "a value that kv-bench did not write there";
        if (found->mod_revision > revision || found->create_revision > found->mod_revision)
            return "a key from a later revision";
    }
    return result->more == (result->count > result->n_keys) ? NULL
                                                            : "a count that does not fit its keys";
}

static const char *find_fault_in_read(const struct workload *workload,
                                      const struct question *question, const Reply *reply)
{
    if (reply->n_results != 1) return "a reply that contradicts itself";
    const StepResult *result = reply->results[0];
    if (question->ask == ASK_PAST)
        return find_fault_in_keys(workload, question, result,
                                  revision_back(question, PAST_REVISIONS));
    return find_fault_in_keys(workload, question, result, reply->revision);
}

static const char *find_fault_in_txn(const struct workload *workload,
                                     const struct question *question, const Reply *reply)
{
    if (reply->n_results != 2) return "a reply that contradicts itself";
    if (reply->revision == question->revision_before) return "no new revision";
    if (reply->results[0]->succeeded) return NULL;
    const StepResult *read = reply->results[1];
    if (read->n_keys != 1 || read->keys[0]->mod_revision <= question->revision_before)
        return "the wrong branch";
    return find_fault_in_keys(workload, question, read, reply->revision);
}

const char *revisions_find_fault(const struct workload *workload, const struct question *question,
                                 const Reply *reply)
{
    bool is_read = question->ask == ASK_RANGE || question->ask == ASK_PAST;
    bool may_lag = is_read && !workload->expects_fresh_reads;
    if (!may_lag && reply->revision < question->revision_before)
        return "a revision from before it began";
    if (reply->outcome == OUTCOME__COMPACTED &&
        (question->ask == ASK_PAST || question->ask == ASK_COMPACT))
        return NULL;
    if (reply->outcome == OUTCOME__FUTURE_REVISION && may_lag) return NULL;
    if (reply->outcome != OUTCOME__OK) return "an outcome that it cannot have";
    if (is_read) return find_fault_in_read(workload, question, reply);
    if (question->ask == ASK_TXN) return find_fault_in_txn(workload, question, reply);
    if (question->ask == ASK_EXPIRING && reply->revision == question->revision_before)
        return "no new revision";
    bool has_lease =
        reply->n_leases == 1 && reply->leases[0]->id > 0 && reply->leases[0]->ttl_ms == TTL_MS;
    return question->ask != ASK_LEASE || has_lease ? NULL : "another lease than it asked for";
}
