/* What each operation on leases means. No clock enters a verdict: an expiry is a write like any
 * other, which must name the last renewal. */
#include "tracer/audit/check/model/replay_internal.h"

#include <stdlib.h>

/* Holds a lease of the result against the model, where a number that is not known is 0. */
static bool expect_lease(struct step *step, const struct trace_lease *found,
                         struct trace_lease known)
{
    if (known.ttl_ms == 0 || known.renewed_at == 0) take_as_given(step);
    return require(step, found->id == known.id, "lease") &&
           (known.ttl_ms == 0 ||
            expect_number(step, found->ttl_ms, known.ttl_ms, "time to live")) &&
           (known.renewed_at == 0 ||
            expect_number(step, found->renewed_at, known.renewed_at, "last renewal"));
}

static bool expect_one_lease(struct step *step, struct trace_lease known)
{
    return require(step, step->results.lease_count == 1, "lease") &&
           expect_lease(step, step->results.leases, known);
}

static bool expect_existence(struct step *step, int64_t id, bool exists, struct trace_lease *known)
{
    struct lease_state state;
    bool is_known = lease_look_up(step, id, &state);
    *known = is_known ? state.lease : (struct trace_lease){.id = id};
    return is_known ? require(step, state.is_present == exists, "outcome") : take_as_given(step);
}

static bool step_grant(struct step *step)
{
    struct trace_lease asked = step->operands.lease, known;
    if (step->reply->outcome == OUTCOME__LEASE_EXISTS)
        return asked.id != 0 && expect_existence(step, asked.id, true, &known);
    if (step->reply->outcome != OUTCOME__OK) return false;
    if (asked.id == 0 && step->results.lease_count == 1) asked.id = step->results.leases->id;
    asked.renewed_at = step->reply->position;
    if (!require(step, asked.id > 0, "lease") || !expect_existence(step, asked.id, false, &known) ||
        !expect_one_lease(step, asked))
        return false;
    lease_set(step, asked);
    return true;
}

static bool step_renew(struct step *step, struct trace_lease known)
{
    known.renewed_at = step->reply->position;
    if (!expect_one_lease(step, known)) return false;
    lease_set(step, *step->results.leases);
    return true;
}

/* A late reply has the count of its effect, which was checked. */
static bool step_revoke(struct step *step, struct trace_lease known)
{
    if (step->results.lease_count > 0 && !expect_one_lease(step, known)) return false;
    if (step->keys->is_past) return true;
    struct rows rows = lease_list_keys(step, known.id, &(struct undone){0});
    uint64_t count = (uint64_t)step->reply->number;
    bool is_blind = rows.count < count && may_lack_keys(step);
    bool is_right = is_blind || expect_number(step, count, rows.count, "count");
    if (is_blind) erase_unknown_keys(step);
    for (size_t i = 0; is_right && i < rows.count; i++) {
        look_up_key(step, rows.items[i].key);
        erase_key(step, rows.items[i].key);
    }
    free(rows.items);
    if (is_right) lease_end(step, known.id);
    if (!is_blind) return is_right;
    step->timeline->at.blind_revokes++;
    return take_as_given(step);
}

static bool step_expire(struct step *step, struct trace_lease known)
{
    bool is_last = step->operands.lease.renewed_at == known.renewed_at;
    if (known.renewed_at == 0) take_as_given(step);
    if (step->reply->outcome == OUTCOME__MISMATCH) return !is_last;
    return (known.renewed_at == 0 || expect_number(step, step->operands.lease.renewed_at,
                                                   known.renewed_at, "last renewal")) &&
           step_revoke(step, known);
}

/* A page of `found` has all that are left, or else at least one and says so. */
static bool expect_page(struct step *step, size_t found, size_t left)
{
    if (!require(step, found <= step->request->limit, "number of items")) return false;
    return step->reply->more ? require(step, 0 < found && found < left, "end of the page")
                             : expect_number(step, found, left, "number of items");
}

static bool check_attached(struct step *step, const struct rows *rows)
{
    const struct trace_reply *reply = step->reply;
    if (rows->count < (uint64_t)reply->number && may_lack_keys(step)) return take_as_given(step);
    if (!expect_number(step, (uint64_t)reply->number, rows->count, "count")) return false;
    size_t first = 0;
    while (first < rows->count && bytes_compare(rows->items[first].key, step->request->after) <= 0)
        first++;
    if (!expect_page(step, reply->item_count, rows->count - first)) return false;
    for (size_t i = 0; i < reply->item_count; i++) {
        if (!bytes_equal(reply->items[i].key, rows->items[first + i].key))
            return require(step, false, "keys");
    }
    return true;
}

static bool step_inspect(struct step *step, struct trace_lease known)
{
    struct undone undone;
    if (!expect_one_lease(step, known)) return false;
    if (!view_undo(step, ALL_KEYS, (struct instant){step->base + 1, 0}, &undone)) return true;
    struct rows rows = lease_list_keys(step, known.id, &undone);
    bool is_right = check_attached(step, &rows);
    free(rows.items);
    undone_free(&undone);
    return is_right;
}

/* In mid-life the page may also have leases that the model does not know. */
static bool check_listed(struct step *step, const struct trace_lease *known, size_t known_count)
{
    const struct trace_results *results = &step->results;
    bool is_mid_life = step->timeline->at.is_mid_life;
    size_t at = 0;
    int64_t last = step->operands.lease.id;
    for (size_t i = 0; i < results->lease_count; i++) {
        const struct trace_lease *found = &results->leases[i];
        bool is_new = is_mid_life && (at == known_count || found->id < known[at].id);
        if (!require(step, found->id > last && (is_new || at < known_count), "leases") ||
            (!is_new && !expect_lease(step, found, known[at++])))
            return false;
        last = found->id;
    }
    bool may_have_more = is_mid_life && take_as_given(step) && step->reply->more;
    return expect_page(step, results->lease_count,
                       results->lease_count + known_count - at + may_have_more);
}

static bool step_list(struct step *step)
{
    size_t count;
    struct trace_lease *known = leases_granted_after(step, step->operands.lease.id, &count);
    bool is_right = known == NULL || check_listed(step, known, count);
    free(known);
    return is_right;
}

bool step_lease(struct step *step)
{
    Action action = step->request->action;
    Outcome outcome = step->reply->outcome;
    if (action == ACTION__LEASE_GRANT) return step_grant(step);
    if (action == ACTION__LEASE_LIST) return outcome == OUTCOME__OK && step_list(step);

    struct trace_lease known;
    bool exists = outcome != OUTCOME__LEASE_NOT_FOUND;
    if (!expect_existence(step, step->operands.lease.id, exists, &known)) return false;
    if (!exists) return true;
    if (action == ACTION__LEASE_EXPIRE)
        return (outcome == OUTCOME__OK || outcome == OUTCOME__MISMATCH) && step_expire(step, known);
    if (outcome != OUTCOME__OK) return false;
    if (action == ACTION__LEASE_RENEW) return step_renew(step, known);
    return action == ACTION__LEASE_REVOKE ? step_revoke(step, known) : step_inspect(step, known);
}

/* An entry keeps its term for good. So one in a later term was proposed again, or forwarded. */
bool expiry_is_foreign(const struct trace_request *request, const struct trace_effect *effect)
{
    if (request->action != ACTION__LEASE_EXPIRE || effect->outcome != OUTCOME__OK) return false;
    struct trace_operands operands;
    detail_read_operands(request->action, request->detail, NULL, &operands);
    return operands.term != effect->term;
}
