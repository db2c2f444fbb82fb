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
    case ACTION__TXN: return "txn";
    case ACTION__READ_TXN: return "read-txn";
    case ACTION__COMPACT: return "compact";
    case ACTION__LEASE_GRANT: return "lease-grant";
    case ACTION__LEASE_RENEW: return "lease-renew";
    case ACTION__LEASE_REVOKE: return "lease-revoke";
    case ACTION__LEASE_EXPIRE: return "lease-expire";
    case ACTION__LEASE_GET: return "lease-get";
    case ACTION__LEASE_LIST: return "lease-list";
    case ACTION__WATCH: return "watch";
    case ACTION__WATCH_CANCEL: return "watch-cancel";
    case ACTION__WATCH_PROGRESS: return "watch-progress";
    case ACTION__IMPORT: return "import";
    case ANY_UNKNOWN(ACTION): return "?";
    }
}

bool request_is_for_import(const Request *request)
{
    if (request->action != ACTION__READ_TXN) return request->action == ACTION__IMPORT;
    const RangeOptions *options = request->n_steps == 1 ? request->steps[0]->options : NULL;
    return options != NULL && options->sees_import &&
           request->steps[0]->kind == STEP_KIND__RANGE_STEP;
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
    case OUTCOME__COMPACTED: return "compacted";
    case OUTCOME__FUTURE_REVISION: return "future-revision";
    case OUTCOME__LEASE_NOT_FOUND: return "lease-not-found";
    case OUTCOME__LEASE_EXISTS: return "lease-exists";
    case ANY_UNKNOWN(OUTCOME): return "?";
    }
}
