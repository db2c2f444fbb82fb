#include "server/core/core.h"

void core_decline(struct core *core, const struct caller *caller, Outcome outcome, const char *why)
{
    Reply reply = REPLY__INIT;
    reply.outcome = outcome;
    reply.message = (char *)why;
    core->port->reply(core->driver, caller, &reply);
}

bool core_admit(struct core *core, const struct caller *caller, const Request *request)
{
    bool writes = !action_is_read(request->action);
    bool frees_space = request->action == ACTION__DEL || request->action == ACTION__DEL_MANY;
    if (core->full && writes && !frees_space) {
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

uint64_t core_deadline(const struct core *core, uint64_t timeout_ms)
{
    uint64_t election_ms = core->settings.election_timeout_ms;
    if (timeout_ms == 0) timeout_ms = REQUEST_TIMEOUT_DEFAULT_ELECTIONS * election_ms;
    return core->now_ms + min_u64(timeout_ms, REQUEST_TIMEOUT_MAX_ELECTIONS * election_ms);
}
