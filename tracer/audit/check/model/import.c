/* An import fills an unused store with keys whose revisions come from elsewhere. It makes no
 * changes, so what the model knows of revisions begins anew with each part. */
#include "tracer/audit/check/model/replay_internal.h"

#include <inttypes.h>
#include <stdlib.h>

static bool is_importing_at(const struct timeline_progress *at, uint64_t position)
{
    return at->import_began != 0 && at->import_began <= position &&
           (at->import_finished == 0 || position < at->import_finished);
}

static bool is_importers_read(struct step *step)
{
    struct trace_operands operands;
    arena_reset(&step->timeline->arena);
    return step->request->action == ACTION__READ_TXN &&
           detail_read_operands(ACTION__READ_TXN, step->request->detail, &step->timeline->arena,
                                &operands) &&
           operands.step_count == 1 && operands.steps->options.sees_import;
}

bool check_not_shut_out(struct step *step)
{
    const struct timeline_progress *at = &step->timeline->at;
    Action action = step->request->action;
    if (!is_importing_at(at, position_before(step)) || action == ACTION__IMPORT ||
        action == ACTION__LEASE_LIST || is_importers_read(step) ||
        (action == ACTION__LEASE_EXPIRE && step->reply->outcome != OUTCOME__OK))
        return true;
    error_set(&step->keys->explanation,
              "It ran before the end of the import that began at position %" PRIu64 ".",
              at->import_began);
    return require(step, false, ASPECT_SHUT_OUT);
}

static bool is_known_to_be_used(struct step *step)
{
    const struct timeline *timeline = step->timeline;
    struct bytes key;
    return timeline->at.revision > 1 || timeline->at.import_finished != 0 ||
           timeline->leases.count > 0 ||
           step->keys->next_present(step->keys, (struct bytes){0}, (struct bytes){0}, &key);
}

/* In mid-life an import may have begun unseen. Then any outcome may be right. */
static bool check_refusal_as_used(struct step *step, bool is_importing)
{
    const struct timeline_progress *at = &step->timeline->at;
    if (is_importing) return false;
    if (may_lack_keys(step)) return take_as_given(step);
    return is_known_to_be_used(step) && expect_number(step, (uint64_t)step->reply->number,
                                                      at->import_revision, "imported revision");
}

static bool may_run(struct step *step, bool is_importing)
{
    const struct timeline_progress *at = &step->timeline->at;
    if (is_importing) return true;
    if (!at->is_mid_life) return !is_known_to_be_used(step);
    return at->import_finished == 0 && take_as_given(step);
}

/* The outcome that the leases which are known give it. Sets `*is_sure` if that is all of them. */
static Outcome outcome_by_leases(struct step *step, bool *is_sure)
{
    const struct trace_import *import = &step->operands.import;
    *is_sure = true;
    for (size_t i = 0; i < import->key_count; i++) {
        const struct trace_key_value *key = &import->keys[i];
        struct lease_state lease;
        if (key->change_count == 0 || key->lease == 0) continue;
        if (!lease_look_up(step, key->lease, &lease)) {
            *is_sure = false;
        } else if (!lease.is_present) {
            return OUTCOME__LEASE_NOT_FOUND;
        }
    }
    for (size_t i = 0; i < import->lease_count; i++) {
        if (import->leases[i].ttl_ms != 0) continue;
        struct rows rows = lease_list_keys(step, import->leases[i].id, &(struct undone){0});
        free(rows.items);
        if (rows.count > 0) return OUTCOME__LEASE_EXISTS;
        *is_sure &= !may_lack_keys(step);
    }
    return OUTCOME__OK;
}

static struct key_state state_of_imported(const struct step *step,
                                          const struct trace_key_value *key)
{
    if (key->change_count == 0) return (struct key_state){.knows = KNOWS_ALL};
    return (struct key_state){.value = value_of_digest(key->value),
                              .version = step->reply->position,
                              .change_count = key->change_count,
                              .lease = key->lease,
                              .mod_revision = key->mod_revision & REVISION_MASK,
                              .knows = KNOWS_ALL,
                              .create_revision = key->create_revision & REVISION_MASK,
                              .is_present = true,
                              .is_integer = key->value.is_integer};
}

static void apply(struct step *step)
{
    const struct trace_import *import = &step->operands.import;
    struct timeline *timeline = step->timeline;
    struct timeline_progress *at = &timeline->at;
    uint64_t revision = step->operands.revision, position = step->reply->position;
    for (size_t i = 0; i < import->key_count; i++) {
        struct key_state state = state_of_imported(step, &import->keys[i]);
        import_key(step, import->keys[i].key, &state);
    }
    for (size_t i = 0; i < import->lease_count; i++) {
        struct trace_lease lease = {import->leases[i].id, import->leases[i].ttl_ms, position};
        if (lease.ttl_ms != 0) {
            lease_set(step, lease);
        } else {
            lease_end(step, lease.id);
        }
    }
    if (revision != at->import_revision)
        add_compaction(step, (struct compaction){.revision = revision, .is_import = true});
    if (revision != at->import_revision || import->key_count > 0) {
        changes_clear(&timeline->changes, revision);
        timeline_set_base(timeline, revision, position);
    }
    at->import_revision = revision;
    if (at->import_began == 0) at->import_began = position;
    if (import->finishes) at->import_finished = position;
}

bool step_import(struct step *step)
{
    struct timeline *timeline = step->timeline;
    const struct timeline_progress *at = &timeline->at;
    Outcome outcome = step->reply->outcome;
    if (step->keys->is_past) return true; /* A late reply says what its effect did. */
    arena_reset(&timeline->arena);
    if (!detail_read_operands(ACTION__IMPORT, step->request->detail, &timeline->arena,
                              &step->operands))
        return require(step, false, "record");
    uint64_t revision = step->operands.revision;
    if (!require(step, revision >= 1 && revision <= REVISION_MASK && step->reply->revision != 0,
                 "revision"))
        return false;

    bool is_importing = is_importing_at(at, position_before(step)), is_sure;
    if (outcome == OUTCOME__MISMATCH) return check_refusal_as_used(step, is_importing);
    if (!may_run(step, is_importing)) return false;
    uint64_t current = at->lacks_revision ? step->reply->revision : at->revision;
    if (revision < current)
        return outcome == OUTCOME__COMPACTED &&
               expect_number(step, (uint64_t)step->reply->number, current, "imported revision");
    Outcome expected = outcome_by_leases(step, &is_sure);
    if (expected == OUTCOME__OK && !is_sure) {
        take_as_given(step);
        if (outcome == OUTCOME__LEASE_NOT_FOUND || outcome == OUTCOME__LEASE_EXISTS) return true;
    }
    if (outcome == OUTCOME__OK && expected == OUTCOME__OK) apply(step);
    return outcome == expected;
}
