/* What a request must satisfy, whatever the state of the store. */
#include "proto/schema/validation_internal.h"

bool check_key(size_t size, struct error *error)
{
    return (size >= 1 && size <= KEY_SIZE_MAX) ||
           error_set(error, "a key must be 1 to %d bytes, and this one is %zu", KEY_SIZE_MAX, size);
}

bool check_value(size_t size, struct error *error)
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
    if (request->key.len > 0 && request->action != ACTION__WATCH &&
        !check_key(request->key.len, error))
        return false;
    if (request->n_items > 0 && !action_has_items(request->action))
        return error_set(error, "%s takes one key", action_name(request->action));
    return true;
}

bool check_range(ProtobufCBinaryData key, ProtobufCBinaryData range_end, struct error *error)
{
    /* A page that follows a key of the greatest length begins one byte later. */
    size_t limit = KEY_SIZE_MAX + (range_end.len > 0);
    return check_key(key.len == limit ? KEY_SIZE_MAX : key.len, error) &&
           (range_end.len <= limit || check_key(range_end.len, error));
}

static bool check_lease(const Request *request, struct error *error)
{
    const Lease *lease = request->lease;
    if (lease == NULL) return error_set(error, "%s needs a lease", action_name(request->action));
    if (request->action == ACTION__LEASE_EXPIRE && !request->is_upkeep)
        return error_set(error, "only the leader expires a lease: revoke it");
    if (lease->id < 0 && request->action != ACTION__LEASE_EXPIRE)
        return error_set(error,
                         "a negative id names a key's own lease: write the key to change it");
    if (request->action == ACTION__LEASE_GRANT && lease->ttl_ms == 0)
        return error_set(error, "a lease needs a time to live");
    return check_ttl(lease->ttl_ms, error);
}

bool check_ttl(uint64_t ttl_ms, struct error *error)
{
    return ttl_ms <= LEASE_TTL_MAX_MS ||
           error_set(error, "a time to live may be at most 9,000,000,000 seconds");
}

static bool check_watch(const Request *request, struct error *error)
{
    if (request->watch == NULL)
        return error_set(error, "%s needs a watch", action_name(request->action));
    if (request->consistency != CONSISTENCY__LINEARIZABLE)
        return error_set(error, "a watch has no choice of consistency");
    if (request->action != ACTION__WATCH) return true;
    return check_range(request->key, request->watch->range_end, error) &&
           (!key_range_is_empty(key_range_of(request->key, request->watch->range_end)) ||
            error_set(error, "a watch's range must end after it begins"));
}

enum part { PART_STEPS = 1, PART_REVISION = 2, PART_LEASE = 4, PART_WATCH = 8, PART_IMPORT = 16 };

/* A part that the action does not use would be logged unchecked. */
static bool has_only(const Request *request, unsigned parts, struct error *error)
{
    unsigned given =
        (request->n_steps > 0 ? PART_STEPS : 0) | (request->revision != 0 ? PART_REVISION : 0) |
        (request->lease != NULL ? PART_LEASE : 0) | (request->watch != NULL ? PART_WATCH : 0) |
        (request->import != NULL ? PART_IMPORT : 0);
    if (parts != 0 && request->value.len + request->expected_value.len > 0)
        return error_set(error, "%s takes no value", action_name(request->action));
    return (given & ~parts) == 0 || error_set(error,
                                              "%s was given steps, a revision, a lease, a watch or "
                                              "an import that it does not take",
                                              action_name(request->action));
}

static bool check_operands(const Request *request, struct error *error)
{
    switch (request->action) {
    case ACTION__GET:
    case ACTION__PUT:
    case ACTION__DEL:
    case ACTION__INCR: return has_only(request, 0, error) && check_key(request->key.len, error);
    case ACTION__LIST: return has_only(request, 0, error);
    case ACTION__GET_MANY:
    case ACTION__PUT_MANY:
    case ACTION__DEL_MANY: return has_only(request, 0, error) && check_items(request, error);
    case ACTION__TXN:
    case ACTION__READ_TXN:
        return has_only(request, PART_STEPS, error) && check_steps(request, error);
    case ACTION__COMPACT: return has_only(request, PART_REVISION, error);
    case ACTION__LEASE_GRANT:
    case ACTION__LEASE_RENEW:
    case ACTION__LEASE_REVOKE:
    case ACTION__LEASE_EXPIRE:
    case ACTION__LEASE_GET:
    case ACTION__LEASE_LIST:
        return has_only(request, PART_LEASE, error) && check_lease(request, error);
    case ACTION__WATCH:
    case ACTION__WATCH_CANCEL:
    case ACTION__WATCH_PROGRESS:
        return has_only(request, PART_WATCH, error) && check_watch(request, error);
    case ACTION__IMPORT:
        return has_only(request, PART_IMPORT | PART_REVISION, error) &&
               check_import(request, error);
    case ANY_UNKNOWN(ACTION): break;
    }
    return refuse_unknown(error);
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
    case ACTION__TXN:
    case ACTION__READ_TXN:
    case ACTION__COMPACT:
    case ACTION__LEASE_GRANT:
    case ACTION__LEASE_RENEW:
    case ACTION__LEASE_REVOKE:
    case ACTION__LEASE_EXPIRE:
    case ACTION__LEASE_GET:
    case ACTION__LEASE_LIST:
    case ACTION__WATCH:
    case ACTION__WATCH_CANCEL:
    case ACTION__WATCH_PROGRESS:
    case ACTION__IMPORT:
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

bool refuse_unknown(struct error *error)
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
    has_unknown |= request->lease != NULL && request->lease->base.n_unknown_fields > 0;
    has_unknown |= request->watch != NULL && request->watch->base.n_unknown_fields > 0;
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
    return check_offered(request, error) && check_sizes(request, error) &&
           check_operands(request, error);
}
