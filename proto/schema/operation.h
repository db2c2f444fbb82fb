/* Facts about requests and outcomes that clients and replicas both need. */
#pragma once

#include "proto/schema/limits.h"
#include "proto/schema/message.h"
#include "proto/schema/operation.pb-c.h"
#include "proto/support/error.h"

/* For OPTION_CHOICE, in the order of the enumerations. */
#define STORE_CHOICES "raft|abd|abd-single|quorum"
#define CONSISTENCY_CHOICES "linearizable|log|lease|stale"

const char *store_name(Store store);
const char *action_name(Action action);
const char *consistency_name(Consistency consistency);
const char *outcome_name(Outcome outcome);

static inline bool action_is_read(Action action)
{
    return action == ACTION__GET || action == ACTION__LIST || action == ACTION__GET_MANY;
}

static inline bool action_has_items(Action action)
{
    return action == ACTION__GET_MANY || action == ACTION__PUT_MANY || action == ACTION__DEL_MANY;
}

/* The operation ran, and the reply has its result. */
static inline bool outcome_is_result(Outcome outcome)
{
    return (unsigned)outcome <= OUTCOME__OUT_OF_RANGE;
}

/* The attempt certainly had no effect. */
static inline bool outcome_is_refusal(Outcome outcome)
{
    return outcome >= OUTCOME__INVALID && outcome <= OUTCOME__DENIED;
}

/* Checks enumerations, sizes, and that the store offers the action. */
bool request_validate(const Request *request, struct error *error);
