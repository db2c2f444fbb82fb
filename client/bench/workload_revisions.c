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

/* Puts the key if that revision of it is at most `bound`, and otherwise reads it. Returns the put.
 */
static Step *ask_guarded_put(struct workload *workload, Request *request, char letter, uint64_t key,
                             Attribute attribute, uint64_t bound)
{
    struct bytes name = workload_key(workload, letter, key);
    Compare *guard = arena_allocate(&workload->parts, sizeof *guard);
    *guard = (Compare)COMPARE__INIT;
    guard->key = field_of_bytes(name);
    guard->attribute = attribute;
    guard->relation = RELATION__LESS;
    guard->number = (int64_t)bound + 1;
    Step *branch = add_step(workload, request, STEP_KIND__IF_STEP, (struct bytes){0});
    branch->compares = arena_allocate(&workload->parts, sizeof(Compare *));
    branch->compares[branch->n_compares++] = guard;
    branch->then_count = branch->else_count = 1;
    Step *put = add_put(workload, request, letter, key);
    add_step(workload, request, STEP_KIND__RANGE_STEP, name);
    return put;
}

static void ask_clear(struct workload *workload, const struct question *question, Request *request)
{
    request->action = ACTION__TXN;
    uint64_t last = min_u64(question->key + RANGE_LIMIT, workload->config.key_count) - 1;
    struct bytes name = workload_key(workload, 'e', last);
    uint8_t *end = arena_allocate(&workload->parts, name.size + 1);
    bytes_copy_to(end, name);
    end[name.size] = 0;
    add_step(workload, request, STEP_KIND__DELETE_STEP, workload_key(workload, 'e', question->key))
        ->range_end = field_of_bytes(bytes_of(end, name.size + 1));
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
    case ASK_TXN:
        ask_guarded_put(workload, request, 0, question->key, ATTRIBUTE__BY_MOD_REVISION,
                        question->revision_before);
        break;
    case ASK_LOCK:
        ask_guarded_put(workload, request, 'k', question->key, ATTRIBUTE__BY_CREATE_REVISION, 0)
            ->ttl_ms = TTL_MS;
        break;
    case ASK_CLEAR: ask_clear(workload, question, request); break;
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

/* The revision of a put that succeeds is its fencing token. */
static const char *find_fault_in_lock(const struct question *question, const Reply *reply)
{
    if (reply->n_results != 2) return "a reply that contradicts itself";
    if (reply->results[0]->succeeded)
        return reply->revision > question->revision_before ? NULL : "no new revision";
    const StepResult *read = reply->results[1];
    if (read->n_keys != 1) return "the wrong branch";
    if (read->keys[0]->change_count != 1) return "a lock that was taken while it was held";
    return read->keys[0]->lease != 0 ? NULL : "a lock that will never expire";
}

static const char *find_fault_in_clear(const struct question *question, const Reply *reply)
{
    if (reply->n_results != 1) return "a reply that contradicts itself";
    uint64_t count = reply->results[0]->count;
    if (count > RANGE_LIMIT) return "more keys than its range can have";
    return count == 0 || reply->revision > question->revision_before ? NULL : "no new revision";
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
    if (question->ask == ASK_LOCK) return find_fault_in_lock(question, reply);
    if (question->ask == ASK_CLEAR) return find_fault_in_clear(question, reply);
    if (question->ask == ASK_EXPIRING && reply->revision == question->revision_before)
        return "no new revision";
    bool has_lease =
        reply->n_leases == 1 && reply->leases[0]->id > 0 && reply->leases[0]->ttl_ms == TTL_MS;
    return question->ask != ASK_LEASE || has_lease ? NULL : "another lease than it asked for";
}
