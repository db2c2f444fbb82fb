/* Facts about requests and outcomes that clients and replicas both need.
 *
 * Each fact is a switch that names every value, so the compiler asks about a new one. No fact may
 * rest on the order of the numbers: they are sent and stored, so a new value comes last. */
#pragma once

#include "proto/schema/limits.h"
#include "proto/schema/message.h"
#include "proto/schema/operation.pb-c.h"
#include "proto/support/error.h"

/* Each enumeration runs from 0 with no hole. A test compares these, and STORE_COUNT, with the
 * schema. */
#define ACTION_COUNT (ACTION__IMPORT + 1)
#define CONDITION_COUNT (CONDITION__IF_VERSION + 1)
#define CONSISTENCY_COUNT (CONSISTENCY__STALE + 1)
#define OUTCOME_COUNT (OUTCOME__LEASE_EXISTS + 1)

/* For OPTION_CHOICE, in the order of the enumerations. */
#define STORE_CHOICES "raft|abd|abd-single|quorum"
#define CONSISTENCY_CHOICES "linearizable|log|lease|stale"

const char *store_name(Store store);
const char *action_name(Action action);
const char *consistency_name(Consistency consistency);
const char *outcome_name(Outcome outcome);

static inline bool action_is_read(Action action)
{
    switch (action) {
    case ACTION__GET:
    case ACTION__LIST:
    case ACTION__GET_MANY:
    case ACTION__READ_TXN:
    case ACTION__LEASE_GET:
    case ACTION__LEASE_LIST:
    case ACTION__WATCH:
    case ACTION__WATCH_CANCEL:
    case ACTION__WATCH_PROGRESS: return true;
    case ACTION__PUT:
    case ACTION__DEL:
    case ACTION__INCR:
    case ACTION__PUT_MANY:
    case ACTION__DEL_MANY:
    case ACTION__TXN:
    case ACTION__COMPACT:
    case ACTION__LEASE_GRANT:
    case ACTION__LEASE_RENEW:
    case ACTION__LEASE_REVOKE:
    case ACTION__LEASE_EXPIRE:
    case ACTION__IMPORT:
    case ANY_UNKNOWN(ACTION): return false;
    }
}

/* It begins a watch, or concerns one. These reads have no place in the order of operations. */
static inline bool action_is_for_watch(Action action)
{
    return action == ACTION__WATCH || action == ACTION__WATCH_CANCEL ||
           action == ACTION__WATCH_PROGRESS;
}

static inline bool action_has_items(Action action)
{
    switch (action) {
    case ACTION__GET_MANY:
    case ACTION__PUT_MANY:
    case ACTION__DEL_MANY: return true;
    case ACTION__GET:
    case ACTION__PUT:
    case ACTION__DEL:
    case ACTION__INCR:
    case ACTION__LIST:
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

/* The request brings a value for its key, or for each of its items. */
static inline bool action_has_values(Action action)
{
    switch (action) {
    case ACTION__PUT:
    case ACTION__PUT_MANY: return true;
    case ACTION__GET:
    case ACTION__DEL:
    case ACTION__INCR:
    case ACTION__LIST:
    case ACTION__GET_MANY:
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

/* It makes an import, or reads one that is unfinished. Only an admin may. */
bool request_is_for_import(const Request *request);

/* The operation ran, and the reply has its result. */
static inline bool outcome_is_result(Outcome outcome)
{
    switch (outcome) {
    case OUTCOME__OK:
    case OUTCOME__NOT_FOUND:
    case OUTCOME__MISMATCH:
    case OUTCOME__NOT_INTEGER:
    case OUTCOME__OUT_OF_RANGE:
    case OUTCOME__COMPACTED:
    case OUTCOME__FUTURE_REVISION:
    case OUTCOME__LEASE_NOT_FOUND:
    case OUTCOME__LEASE_EXISTS: return true;
    case OUTCOME__INVALID:
    case OUTCOME__UNAVAILABLE:
    case OUTCOME__BUSY:
    case OUTCOME__FULL:
    case OUTCOME__DENIED:
    case OUTCOME__UNKNOWN:
    case ANY_UNKNOWN(OUTCOME): return false;
    }
}

/* The attempt certainly had no effect. An outcome from a later release promises no such thing. */
static inline bool outcome_is_refusal(Outcome outcome)
{
    switch (outcome) {
    case OUTCOME__INVALID:
    case OUTCOME__UNAVAILABLE:
    case OUTCOME__BUSY:
    case OUTCOME__FULL:
    case OUTCOME__DENIED: return true;
    case OUTCOME__OK:
    case OUTCOME__NOT_FOUND:
    case OUTCOME__MISMATCH:
    case OUTCOME__NOT_INTEGER:
    case OUTCOME__OUT_OF_RANGE:
    case OUTCOME__COMPACTED:
    case OUTCOME__FUTURE_REVISION:
    case OUTCOME__LEASE_NOT_FOUND:
    case OUTCOME__LEASE_EXISTS:
    case OUTCOME__UNKNOWN:
    case ANY_UNKNOWN(OUTCOME): return false;
    }
}

/* A refusal that may not last, so the request is worth sending again. */
static inline bool outcome_is_transient(Outcome outcome)
{
    switch (outcome) {
    case OUTCOME__UNAVAILABLE:
    case OUTCOME__BUSY: return true;
    case OUTCOME__OK:
    case OUTCOME__NOT_FOUND:
    case OUTCOME__MISMATCH:
    case OUTCOME__NOT_INTEGER:
    case OUTCOME__OUT_OF_RANGE:
    case OUTCOME__COMPACTED:
    case OUTCOME__FUTURE_REVISION:
    case OUTCOME__LEASE_NOT_FOUND:
    case OUTCOME__LEASE_EXISTS:
    case OUTCOME__INVALID:
    case OUTCOME__FULL:
    case OUTCOME__DENIED:
    case OUTCOME__UNKNOWN:
    case ANY_UNKNOWN(OUTCOME): return false;
    }
}

#define STEPS_OVERLAP_MESSAGE "a transaction may not put a key twice, or put and delete it"

/* Checks fields, enumerations, sizes, and that the store offers the action. */
bool request_validate(const Request *request, struct error *error);
