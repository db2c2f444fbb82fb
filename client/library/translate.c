#include "client/library/translate.h"

#define STRUCT_SIZE_MAX 4096
#define REQUEST_SIZE_OLDEST (offsetof(struct lightcone_request, timeout_ms) + sizeof(uint64_t))

/* The enumerations are converted by casts, so the public header pins the wire's numbers. A value
 * that is added to the wire alone fails at its enumeration's count. */
#define SAME(public, wire) _Static_assert((int)(public) == (int)(wire), #public)
SAME(LIGHTCONE_OK, OUTCOME__OK);
SAME(LIGHTCONE_NOT_FOUND, OUTCOME__NOT_FOUND);
SAME(LIGHTCONE_MISMATCH, OUTCOME__MISMATCH);
SAME(LIGHTCONE_NOT_INTEGER, OUTCOME__NOT_INTEGER);
SAME(LIGHTCONE_OUT_OF_RANGE, OUTCOME__OUT_OF_RANGE);
SAME(LIGHTCONE_INVALID, OUTCOME__INVALID);
SAME(LIGHTCONE_UNAVAILABLE, OUTCOME__UNAVAILABLE);
SAME(LIGHTCONE_BUSY, OUTCOME__BUSY);
SAME(LIGHTCONE_FULL, OUTCOME__FULL);
SAME(LIGHTCONE_DENIED, OUTCOME__DENIED);
SAME(LIGHTCONE_UNKNOWN, OUTCOME__UNKNOWN);
SAME(LIGHTCONE_COMPACTED, OUTCOME__COMPACTED);
SAME(LIGHTCONE_FUTURE_REVISION, OUTCOME__FUTURE_REVISION);
SAME(LIGHTCONE_LEASE_NOT_FOUND, OUTCOME__LEASE_NOT_FOUND);
SAME(LIGHTCONE_LEASE_EXISTS, OUTCOME__LEASE_EXISTS);
SAME(LIGHTCONE_LEASE_EXISTS + 1, OUTCOME_COUNT);
SAME(LIGHTCONE_RAFT, STORE__RAFT);
SAME(LIGHTCONE_ABD, STORE__ABD);
SAME(LIGHTCONE_ABD_SINGLE, STORE__ABD_SINGLE);
SAME(LIGHTCONE_QUORUM, STORE__QUORUM);
SAME(LIGHTCONE_QUORUM + 1, STORE_COUNT);
SAME(LIGHTCONE_GET, ACTION__GET);
SAME(LIGHTCONE_PUT, ACTION__PUT);
SAME(LIGHTCONE_DEL, ACTION__DEL);
SAME(LIGHTCONE_INCR, ACTION__INCR);
SAME(LIGHTCONE_LIST, ACTION__LIST);
SAME(LIGHTCONE_GET_MANY, ACTION__GET_MANY);
SAME(LIGHTCONE_PUT_MANY, ACTION__PUT_MANY);
SAME(LIGHTCONE_DEL_MANY, ACTION__DEL_MANY);
SAME(LIGHTCONE_TXN, ACTION__TXN);
SAME(LIGHTCONE_COMPACT, ACTION__COMPACT);
SAME(LIGHTCONE_LEASE_GRANT, ACTION__LEASE_GRANT);
SAME(LIGHTCONE_LEASE_RENEW, ACTION__LEASE_RENEW);
SAME(LIGHTCONE_LEASE_REVOKE, ACTION__LEASE_REVOKE);
SAME(LIGHTCONE_LEASE_GET, ACTION__LEASE_GET);
SAME(LIGHTCONE_LEASE_LIST, ACTION__LEASE_LIST);
SAME(LIGHTCONE_WATCH, ACTION__WATCH);
/* Cancelling and asking for progress are functions, and only kv-cli imports. */
SAME(LIGHTCONE_WATCH + 4, ACTION_COUNT);
SAME(LIGHTCONE_RANGE_STEP, STEP_KIND__RANGE_STEP);
SAME(LIGHTCONE_PUT_STEP, STEP_KIND__PUT_STEP);
SAME(LIGHTCONE_DEL_STEP, STEP_KIND__DELETE_STEP);
SAME(LIGHTCONE_IF_STEP, STEP_KIND__IF_STEP);
SAME(LIGHTCONE_BY_KEY, ATTRIBUTE__BY_KEY);
SAME(LIGHTCONE_BY_CHANGE_COUNT, ATTRIBUTE__BY_CHANGE_COUNT);
SAME(LIGHTCONE_BY_CREATE_REVISION, ATTRIBUTE__BY_CREATE_REVISION);
SAME(LIGHTCONE_BY_MOD_REVISION, ATTRIBUTE__BY_MOD_REVISION);
SAME(LIGHTCONE_BY_VALUE, ATTRIBUTE__BY_VALUE);
SAME(LIGHTCONE_BY_LEASE, ATTRIBUTE__BY_LEASE);
SAME(LIGHTCONE_EQUAL, RELATION__EQUAL);
SAME(LIGHTCONE_NOT_EQUAL, RELATION__NOT_EQUAL);
SAME(LIGHTCONE_LESS, RELATION__LESS);
SAME(LIGHTCONE_GREATER, RELATION__GREATER);
SAME(LIGHTCONE_ALWAYS, CONDITION__ALWAYS);
SAME(LIGHTCONE_IF_ABSENT, CONDITION__IF_ABSENT);
SAME(LIGHTCONE_IF_PRESENT, CONDITION__IF_PRESENT);
SAME(LIGHTCONE_IF_VALUE, CONDITION__IF_VALUE);
SAME(LIGHTCONE_IF_VERSION, CONDITION__IF_VERSION);
SAME(LIGHTCONE_IF_VERSION + 1, CONDITION_COUNT);
SAME(LIGHTCONE_LINEARIZABLE, CONSISTENCY__LINEARIZABLE);
SAME(LIGHTCONE_LOG, CONSISTENCY__LOG);
SAME(LIGHTCONE_LEASE, CONSISTENCY__LEASE);
SAME(LIGHTCONE_STALE, CONSISTENCY__STALE);
SAME(LIGHTCONE_STALE + 1, CONSISTENCY_COUNT);
SAME(LIGHTCONE_FOLLOWER, ROLE__FOLLOWER);
SAME(LIGHTCONE_CANDIDATE, ROLE__CANDIDATE);
SAME(LIGHTCONE_LEADER, ROLE__LEADER);
SAME(LIGHTCONE_KEY_SIZE_MAX, KEY_SIZE_MAX);
SAME(LIGHTCONE_VALUE_SIZE_MAX, VALUE_SIZE_MAX);
SAME(LIGHTCONE_ITEMS_MAX, ITEMS_MAX);

bool translate_sized(void *ours, size_t our_size, size_t oldest_size, const void *theirs,
                     struct error *error)
{
    size_t their_size = theirs != NULL ? *(const size_t *)theirs : 0;
    if (their_size < oldest_size || their_size > STRUCT_SIZE_MAX)
        return error_set(error, "struct_size is wrong: start from lightcone_options_for(), "
                                "lightcone_request_for() or their like for a step or a compare");
    for (size_t at = our_size; at < their_size; at++) {
        if (((const uint8_t *)theirs)[at] != 0)
            return error_set(error,
                             "a member is set that liblightcone %s does not know: upgrade it",
                             LIGHTCONE_VERSION);
    }
    if (their_size < our_size) memset(ours, 0, our_size);
    memcpy(ours, theirs, min_u64(our_size, their_size));
    return true;
}

bool translate_bytes(ProtobufCBinaryData *field, struct lightcone_bytes given, struct error *error)
{
    *field = field_of_bytes(bytes_of(given.data, given.size));
    return given.data != NULL || given.size == 0 ||
           error_set(error, "a key or value of %zu bytes has no data", given.size);
}

static bool take_items(const struct lightcone_request *given, Request *request, struct arena *arena,
                       struct error *error)
{
    size_t count = given->items != NULL ? given->item_count : 0;
    if (count == 0) return true;
    if (count > ITEMS_MAX)
        return error_set(error, "one operation takes 1 to %d keys, and this one has %zu", ITEMS_MAX,
                         count);
    Item *items = arena_allocate(arena, count * sizeof *items);
    request->items = arena_allocate(arena, count * sizeof(Item *));
    request->n_items = count;
    for (size_t i = 0; i < count; i++) {
        item__init(&items[i]);
        request->items[i] = &items[i];
        if (!translate_bytes(&items[i].key, given->items[i].key, error)) return false;
        if (action_has_values((Action)given->action) &&
            !translate_bytes(&items[i].value, given->items[i].value, error))
            return false;
    }
    return true;
}

static bool is_for_lease(Action action)
{
    return action == ACTION__LEASE_GRANT || action == ACTION__LEASE_RENEW ||
           action == ACTION__LEASE_REVOKE || action == ACTION__LEASE_GET ||
           action == ACTION__LEASE_LIST;
}

static bool take_lease(const struct lightcone_request *given, Request *request, struct arena *arena,
                       struct error *error)
{
    if (!is_for_lease(request->action))
        return (given->lease == 0 && given->ttl_ms == 0) ||
               error_set(
                   error,
                   "%s takes no lease or time to live: a key gets one from lightcone_put_step()",
                   action_name(request->action));
    lease__init(request->lease = arena_allocate(arena, sizeof(Lease)));
    request->lease->id = given->lease;
    request->lease->ttl_ms = given->ttl_ms;
    return true;
}

static bool take_watch(const struct lightcone_request *given, Request *request, struct arena *arena,
                       struct error *error)
{
    bool has_span = given->span.kind != LIGHTCONE_ONE_KEY || given->span.key.size > 0;
    if (request->action != ACTION__WATCH)
        return !has_span || error_set(error, "%s takes no span: use a step of a transaction",
                                      action_name(request->action));
    if (has_span && given->key.size > 0)
        return error_set(error, "a watch takes a key or a span, not both");
    Watch *watch = request->watch = arena_allocate(arena, sizeof *watch);
    watch__init(watch);
    watch->start_revision = given->revision;
    watch->with_previous = given->return_previous;
    watch->without_puts = given->without_puts;
    watch->without_deletes = given->without_deletes;
    watch->progress_ms = given->progress_ms;
    request->revision = 0;
    request->return_previous = false;
    return !has_span || translate_span(given->span, &request->key, &watch->range_end, arena, error);
}

bool translate_request(const struct lightcone_request *given, Request *request, struct arena *arena,
                       struct error *error)
{
    struct lightcone_request known = {0};
    if (!translate_sized(&known, sizeof known, REQUEST_SIZE_OLDEST, given, error)) return false;
    request__init(request);
    request->action = (Action)known.action;
    request->store = (Store)known.store;
    request->condition = (Condition)known.condition;
    request->consistency = (Consistency)known.consistency;
    request->return_previous = known.return_previous;
    request->expected_version = known.expected_version;
    request->delta = known.delta;
    request->quorum = known.quorum;
    request->limit = (uint32_t)min_u64(known.limit, ITEMS_MAX);
    request->timeout_ms = known.timeout_ms;
    request->revision = known.revision;
    return translate_bytes(&request->key, known.key, error) &&
           translate_bytes(&request->value, known.value, error) &&
           translate_bytes(&request->expected_value, known.expected_value, error) &&
           translate_bytes(&request->after, known.after, error) &&
           take_items(&known, request, arena, error) && take_lease(&known, request, arena, error) &&
           take_watch(&known, request, arena, error) &&
           translate_steps(known.steps, known.step_count, request, arena, error);
}

static const ReplicaStatus nothing = REPLICA_STATUS__INIT;

static struct lightcone_replica translate_row(const struct status_row *row, uint64_t verify_id)
{
    const ReplicaStatus *status = row->status != NULL ? row->status : &nothing;
    static const ReplicaHealth unreported = REPLICA_HEALTH__INIT;
    const ReplicaHealth *health = status->health != NULL ? status->health : &unreported;
    bool hashed = verify_id != 0 && status->verify_id == verify_id;
    return (struct lightcone_replica){
        .id = row->id,
        .address = row->address,
        .learner = row->learner,
        .reachable = row->status != NULL,
        .problem = row->problem,
        .role = (enum lightcone_role)status->role,
        .leader = status->leader,
        .term = status->term,
        .committed = status->committed,
        .applied = status->applied,
        .data_size = status->data_size,
        .tracing = status->tracing,
        .trace_backlog = status->trace_backlog,
        .version = status->version,
        .hashed_index = hashed ? status->verify_index : 0,
        .hash = hashed ? status->verify_hash : 0,
        .foreign = row->is_foreign,
        .reports_health = status->health != NULL,
        .disk_stalled = health->disk_stalled,
        .full = health->full,
        .disk_low = health->space_level >= SPACE_LEVEL__LOW,
        .disk_full = health->space_level >= SPACE_LEVEL__AT_RESERVE,
        .disk_room = health->space_outlook,
        .trace_lost_blocks = health->trace_lost_blocks,
        .trace_lost_age_ms = health->trace_lost_age_ms,
        .trace_backlog_age_ms = health->trace_backlog_age_ms,
        .has_collector = health->has_collector,
        .collector_problem = health->collector_problem,
        .diverged_count = min_u64(status->n_diverged, MEMBERS_MAX),
        .diverged = status->diverged,
    };
}

const struct lightcone_cluster *translate_cluster_status(struct cluster_status *statuses,
                                                         uint64_t verify_id)
{
    size_t count = statuses->row_count;
    struct lightcone_replica *replicas = arena_allocate(&statuses->arena, count * sizeof *replicas);
    const struct lightcone_replica **pointers =
        arena_allocate(&statuses->arena, count * sizeof(struct lightcone_replica *));
    for (size_t i = 0; i < count; i++) {
        replicas[i] = translate_row(&statuses->rows[i], verify_id);
        replicas[i].member = i < statuses->member_count;
        pointers[i] = &replicas[i];
    }
    struct lightcone_cluster *cluster = arena_allocate(&statuses->arena, sizeof *cluster);
    const ReplicaStatus *view = statuses->view != NULL ? statuses->view : &nothing;
    *cluster = (struct lightcone_cluster){
        .id = view->cluster_id,
        .leader = statuses->leader,
        .writer = view->writer,
        .settled = view->settled,
        .epoch = view->epoch,
        .replica_count = count,
        .replicas = pointers,
        .conflict = statuses->conflict != NULL ? statuses->conflict : "",
        .feature_level = view->feature_level,
        .has_quorum = cluster_status_has_quorum(statuses),
    };
    return cluster;
}
