#include "proto/schema/operation.h"

const char *store_name(Store store)
{
    switch (store) {
    case STORE__RAFT: return "raft";
    case STORE__ABD: return "abd";
    case STORE__ABD_SINGLE: return "abd-single";
    case STORE__QUORUM: return "quorum";
    case ANY_UNKNOWN(STORE): return "?";
    }
}

const char *action_name(Action action)
{
    switch (action) {
    case ACTION__GET: return "get";
    case ACTION__PUT: return "put";
    case ACTION__DEL: return "del";
    case ACTION__INCR: return "incr";
    case ACTION__LIST: return "list";
    case ACTION__GET_MANY: return "get-many";
    case ACTION__PUT_MANY: return "put-many";
    case ACTION__DEL_MANY: return "del-many";
    case ANY_UNKNOWN(ACTION): return "?";
    }
}

const char *consistency_name(Consistency consistency)
{
    switch (consistency) {
    case CONSISTENCY__LINEARIZABLE: return "linearizable";
    case CONSISTENCY__LOG: return "log";
    case CONSISTENCY__LEASE: return "lease";
    case CONSISTENCY__STALE: return "stale";
    case ANY_UNKNOWN(CONSISTENCY): return "?";
    }
}

const char *outcome_name(Outcome outcome)
{
    switch (outcome) {
    case OUTCOME__OK: return "ok";
    case OUTCOME__NOT_FOUND: return "not-found";
    case OUTCOME__MISMATCH: return "mismatch";
    case OUTCOME__NOT_INTEGER: return "not-integer";
    case OUTCOME__OUT_OF_RANGE: return "out-of-range";
    case OUTCOME__INVALID: return "invalid";
    case OUTCOME__UNAVAILABLE: return "unavailable";
    case OUTCOME__BUSY: return "busy";
    case OUTCOME__FULL: return "full";
    case OUTCOME__DENIED: return "denied";
    case OUTCOME__UNKNOWN: return "unknown";
    case ANY_UNKNOWN(OUTCOME): return "?";
    }
}

static bool check_key(size_t size, struct error *error)
{
    return (size >= 1 && size <= KEY_SIZE_MAX) ||
           error_set(error, "a key must be 1 to %d bytes, and this one is %zu", KEY_SIZE_MAX, size);
}

static bool check_value(size_t size, struct error *error)
{
    return size <= VALUE_SIZE_MAX ||
           error_set(error, "a value may be at most %zu bytes (2 MiB), and this one is %zu",
                     VALUE_SIZE_MAX, size);
}

static bool check_items(const Request *request, struct error *error)
{
    if (request->n_items < 1 || request->n_items > ITEMS_MAX)
        return error_set(error, "one operation takes 1 to %d keys, and this one has %zu", ITEMS_MAX,
                         request->n_items);
    size_t total = request->key.len + request->value.len + request->expected_value.len;
    for (size_t i = 0; i < request->n_items; i++) {
        const Item *item = request->items[i];
        if (!check_key(item->key.len, error) || !check_value(item->value.len, error)) return false;
        total += item->key.len + item->value.len;
    }
    return total <= ITEMS_SIZE_MAX ||
           error_set(error, "one operation may hold at most %zu bytes, and this one has %zu",
                     ITEMS_SIZE_MAX, total);
}

static bool check_sizes(const Request *request, struct error *error)
{
    if (!check_value(request->value.len, error) || !check_value(request->expected_value.len, error))
        return false;
    if (request->after.len > 0 && !check_key(request->after.len, error)) return false;
    if (request->key.len > 0 && !check_key(request->key.len, error)) return false;
    if (action_has_items(request->action)) return check_items(request, error);
    if (request->n_items > 0)
        return error_set(error, "%s takes one key", action_name(request->action));
    return request->action == ACTION__LIST || check_key(request->key.len, error);
}

static bool registers_offer(Action action)
{
    switch (action) {
    case ACTION__GET:
    case ACTION__PUT:
    case ACTION__DEL: return true;
    case ACTION__INCR:
    case ACTION__LIST:
    case ACTION__GET_MANY:
    case ACTION__PUT_MANY:
    case ACTION__DEL_MANY:
    case ANY_UNKNOWN(ACTION): return false;
    }
}

static bool is_conditional(const Request *request)
{
    return request->condition != CONDITION__ALWAYS || request->return_previous;
}

static bool check_for_register(const Request *request, struct error *error)
{
    const char *store = store_name(request->store);
    if (!registers_offer(request->action))
        return error_set(error, "the %s store has no %s: use the raft store", store,
                         action_name(request->action));
    if (is_conditional(request))
        return error_set(error, "the %s store has no conditional put: use the raft store", store);
    if (request->consistency != CONSISTENCY__LINEARIZABLE)
        return error_set(error, "only the raft store has a choice of consistency, not %s", store);
    return true;
}

static bool refuse_unknown(struct error *error)
{
    return error_set(error, "the request names a store, action or mode unknown to Lightcone %s",
                     LIGHTCONE_VERSION);
}

static bool check_offered(const Request *request, struct error *error)
{
    if (is_conditional(request) && request->action != ACTION__PUT)
        return error_set(error, "only a put can have a condition");
    if (request->consistency != CONSISTENCY__LINEARIZABLE && !action_is_read(request->action))
        return error_set(error, "only a read can choose its consistency");
    if (request->quorum != 0 && request->store != STORE__QUORUM)
        return error_set(error, "only the quorum store takes a quorum size, not %s",
                         store_name(request->store));
    if (request->quorum > VOTERS_MAX)
        return error_set(error, "a quorum is at most %d replicas", VOTERS_MAX);
    switch (request->store) {
    case STORE__RAFT: return true;
    case STORE__ABD:
    case STORE__ABD_SINGLE:
    case STORE__QUORUM: return check_for_register(request, error);
    case ANY_UNKNOWN(STORE): return refuse_unknown(error);
    }
}

static bool has_unknown_fields(const Request *request)
{
    bool has_unknown = request->base.n_unknown_fields > 0;
    for (size_t i = 0; i < request->n_items; i++)
        has_unknown |= request->items[i]->base.n_unknown_fields > 0;
    return has_unknown;
}

bool request_validate(const Request *request, struct error *error)
{
    /* A later release's field could change the meaning, and must not be ignored. */
    if (has_unknown_fields(request))
        return error_set(error, "the request has a field unknown to Lightcone %s",
                         LIGHTCONE_VERSION);
    if ((unsigned)request->store >= STORE_COUNT || (unsigned)request->action >= ACTION_COUNT ||
        (unsigned)request->condition >= CONDITION_COUNT ||
        (unsigned)request->consistency >= CONSISTENCY_COUNT)
        return refuse_unknown(error);
    return check_offered(request, error) && check_sizes(request, error);
}
