#include "server/core/core.h"

void core_decline(struct core *core, const struct caller *caller, Outcome outcome, const char *why)
{
    REQUIRE(!outcome_is_result(outcome));
    Reply reply = REPLY__INIT;
    reply.outcome = outcome;
    reply.message = (char *)why;
    core->port->reply(core->driver, caller, &reply);
}

/* Whether a full store refuses it. */
static bool needs_space(Action action)
{
    switch (action) {
    case ACTION__PUT:
    case ACTION__INCR:
    case ACTION__PUT_MANY: return true;
    case ACTION__GET:
    case ACTION__LIST:
    case ACTION__GET_MANY:
    case ACTION__DEL:
    case ACTION__DEL_MANY: return false;
    case ANY_UNKNOWN(ACTION): break;
    }
    require_failed("a validated action", __FILE__, __LINE__);
}

bool core_admit(struct core *core, const struct caller *caller, const Request *request)
{
    bool writes = !action_is_read(request->action);
    if (core->full && needs_space(request->action)) {
        core_decline(core, caller, OUTCOME__FULL,
                     "the store has reached --max-data-size: delete keys or raise it");
        return false;
    }
    if (core->pending_count >= core->settings.pending_count_max ||
        core->pending_size >= core->settings.pending_size_max || (writes && core->congested)) {
        core->stats[STAT_BUSY]++;
        core_decline(core, caller, OUTCOME__BUSY, "the replica is overloaded");
        return false;
    }
    return true;
}

struct deadline core_deadline(const struct core *core, uint64_t timeout_ms)
{
    uint64_t election_ms = core->settings.election_timeout_ms;
    if (timeout_ms == 0)
        return (struct deadline){core->now_ms + REQUEST_TIMEOUT_DEFAULT_ELECTIONS * election_ms,
                                 core->transit_ms};
    timeout_ms = min_u64(timeout_ms, REQUEST_TIMEOUT_MAX_ELECTIONS * election_ms);
    return (struct deadline){core->now_ms + timeout_ms, DEADLINE_FIXED};
}
