#include "proto/schema/operation.h"

#define NAME_IN(names, value) ((unsigned)(value) < COUNT_OF(names) ? (names)[value] : "?")

const char *store_name(Store store)
{
    static const char *const names[] = {"raft", "abd", "abd-single", "quorum"};
    return NAME_IN(names, store);
}

const char *action_name(Action action)
{
    static const char *const names[] = {"get",  "put",      "del",      "incr",
                                        "list", "get-many", "put-many", "del-many"};
    return NAME_IN(names, action);
}

const char *consistency_name(Consistency consistency)
{
    static const char *const names[] = {"linearizable", "log", "lease", "stale"};
    return NAME_IN(names, consistency);
}

const char *outcome_name(Outcome outcome)
{
    static const char *const names[] = {"ok",           "not-found", "mismatch",    "not-integer",
                                        "out-of-range", "invalid",   "unavailable", "busy",
                                        "full",         "denied",    "unknown"};
    return NAME_IN(names, outcome);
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

static bool check_offered(const Request *request, struct error *error)
{
    const char *store = store_name(request->store);
    bool conditional = request->condition != CONDITION__ALWAYS || request->return_previous;
    if (conditional && request->action != ACTION__PUT)
        return error_set(error, "only a put can have a condition");
    if (request->consistency != CONSISTENCY__LINEARIZABLE && !action_is_read(request->action))
        return error_set(error, "only a read can choose its consistency");
    if (request->quorum != 0 && request->store != STORE__QUORUM)
        return error_set(error, "only the quorum store takes a quorum size, not %s", store);
    if (request->quorum > VOTERS_MAX)
        return error_set(error, "a quorum is at most %d replicas", VOTERS_MAX);
    if (request->store == STORE__RAFT) return true;

    if (request->action > ACTION__DEL)
        return error_set(error, "the %s store has no %s: use the raft store", store,
                         action_name(request->action));
    if (conditional)
        return error_set(error, "the %s store has no conditional put: use the raft store", store);
    if (request->consistency != CONSISTENCY__LINEARIZABLE)
        return error_set(error, "only the raft store has a choice of consistency, not %s", store);
    return true;
}

bool request_validate(const Request *request, struct error *error)
{
    if ((unsigned)request->store >= STORE_COUNT || (unsigned)request->action > ACTION__DEL_MANY ||
        (unsigned)request->condition > CONDITION__IF_VERSION ||
        (unsigned)request->consistency > CONSISTENCY__STALE)
        return error_set(error, "the request names a store, action or mode unknown to Lightcone %s",
                         LIGHTCONE_VERSION);
    return check_offered(request, error) && check_sizes(request, error);
}
