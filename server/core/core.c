#include "server/core/core.h"

#define ROOM_SHARES 3

void core_decline(struct core *core, const struct caller *caller, Outcome outcome, const char *why)
{
    REQUIRE(!outcome_is_result(outcome));
    Reply reply = REPLY__INIT;
    reply.outcome = outcome;
    reply.message = (char *)why;
    core->port->reply(core->driver, caller, &reply);
}

void core_shed(struct core *core, const struct caller *caller)
{
    core->stats[STAT_BUSY]++;
    core_decline(core, caller, OUTCOME__BUSY, "the replica is overloaded");
}

static bool has_put_step(const Request *request)
{
    for (size_t i = 0; i < request->n_steps; i++) {
        if (request->steps[i]->kind == STEP_KIND__PUT_STEP) return true;
    }
    return false;
}

bool request_needs_space(const Request *request)
{
    switch (request->action) {
    case ACTION__TXN: return has_put_step(request);
    case ACTION__PUT:
    case ACTION__INCR:
    case ACTION__PUT_MANY:
    case ACTION__IMPORT:
    case ACTION__LEASE_GRANT: return true;
    case ACTION__READ_TXN:
    case ACTION__COMPACT:
    case ACTION__LEASE_RENEW:
    case ACTION__LEASE_REVOKE:
    case ACTION__LEASE_EXPIRE:
    case ACTION__LEASE_GET:
    case ACTION__LEASE_LIST:
    case ACTION__WATCH:
    case ACTION__WATCH_CANCEL:
    case ACTION__WATCH_PROGRESS:
    case ACTION__GET:
    case ACTION__LIST:
    case ACTION__GET_MANY:
    case ACTION__DEL:
    case ACTION__DEL_MANY:
    case ANY_UNKNOWN(ACTION): break;
    }
    return false;
}

static size_t written_size(const Request *request)
{
    size_t size = request->key.len + request->value.len;
    for (size_t i = 0; i < request->n_items; i++)
        size += request->items[i]->key.len + request->items[i]->value.len;
    for (size_t i = 0; i < request->n_steps; i++)
        size += request->steps[i]->key.len + request->steps[i]->value.len;
    for (size_t i = 0; request->import != NULL && i < request->import->n_keys; i++)
        size += request->import->keys[i]->key.len + request->import->keys[i]->value.len;
    return size;
}

static bool offers(struct space_report report, uint64_t needed)
{
    return report.level == SPACE_LEVEL__UNMEASURED ||
           (!space_is_full(report) && needed <= report.outlook);
}

/* UNAVAILABLE, since only then does a client try another replica. */
void core_decline_for_own_disk(struct core *core, const struct caller *caller)
{
    Reply reply = REPLY__INIT;
    reply.outcome = OUTCOME__UNAVAILABLE;
    reply.disk_is_full = true;
    reply.message = "this replica's disk is full: use another replica, or make room";
    core->port->reply(core->driver, caller, &reply);
}

/* Other replicas admit writes too, and none knows of the others'. So each takes a share. */
static bool must_wait_for_room(const struct core *core, uint64_t needed)
{
    const struct core_space *space = &core->space;
    uint64_t room = space->own.level == SPACE_LEVEL__UNMEASURED ? UINT64_MAX : space->room;
    if (space->quorum.level != SPACE_LEVEL__UNMEASURED) room = min_u64(room, space->quorum.outlook);
    return needed > room || (core->pending_size > 0 &&
                             needed + space_needed(core->pending_size) > room / ROOM_SHARES);
}

static bool admit_growth(struct core *core, const struct caller *caller, const Request *request)
{
    uint64_t needed = space_needed(written_size(request));
    if (core->full) {
        core_decline(core, caller, OUTCOME__FULL,
                     "the store has reached --max-data-size: delete keys or raise it");
    } else if (!offers(core->space.quorum, needed)) {
        core->stats[STAT_DISK_FULL]++;
        core_decline(core, caller, OUTCOME__FULL,
                     "the disk is full on too many replicas: delete keys, or make room");
    } else if (!offers(core->space.own, needed)) {
        core->stats[STAT_DISK_FULL]++;
        core_decline_for_own_disk(core, caller);
    } else if (must_wait_for_room(core, needed)) {
        core->stats[STAT_BUSY]++;
        core_decline(core, caller, OUTCOME__BUSY, "the replica is making room on its disk");
    } else {
        return true;
    }
    return false;
}

bool core_admit(struct core *core, const struct caller *caller, const Request *request)
{
    bool writes = !action_is_read(request->action);
    if (request_needs_space(request) && !admit_growth(core, caller, request)) return false;
    if (writes && core->space.own.level == SPACE_LEVEL__EXHAUSTED) {
        core_decline_for_own_disk(core, caller);
        return false;
    }
    if (core->pending_count >= core->settings.pending_count_max ||
        core->pending_size >= core->settings.pending_size_max || (writes && core->congested)) {
        core_shed(core, caller);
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
