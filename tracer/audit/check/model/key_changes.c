/* Every write of the model goes through here, so that it gets its revisions, its lease and its
 * place among the changes.
 *
 * In mid-life a range delete or the end of a lease may delete keys that the model cannot name.
 * Such a blind delete has two consequences. A key that is absent now may have been present before
 * it. And after the blind end of a lease, a key whose lease is not known may be gone. */
#include "tracer/audit/check/model/replay_internal.h"

#include <inttypes.h>

bool expect_number(struct step *step, uint64_t found, uint64_t expected, const char *aspect)
{
    if (found == expected) return true;
    error_set(&step->keys->explanation, "Its %s is %" PRIu64 ", and must be %" PRIu64 ".", aspect,
              found, expected);
    return require(step, false, aspect);
}

struct key_state *look_up_key(struct step *step, struct bytes key)
{
    struct key_state *state = step->keys->look_up(step->keys, key);
    if (state->is_present && !(state->knows & KNOWS_LEASE) &&
        state->lease != step->timeline->at.blind_revokes)
        *state = (struct key_state){0};
    return state;
}

void learn_presence(const struct step *step, struct key_state *state, bool is_present)
{
    if (state->knows & KNOWS_PRESENCE) return;
    *state = (struct key_state){.knows = is_present ? KNOWS_PRESENCE : KNOWS_ALL,
                                .is_present = is_present,
                                .lease = is_present ? step->timeline->at.blind_revokes : 0};
}

static void note_change(struct step *step, struct key_change *change)
{
    if (step->keys->is_past) return;
    step->has_changed = true;
    change->revision = step->revision;
    change->position = step->reply->position;
    change->step = step->index;
    if (step->revision != 0) changes_add(&step->timeline->changes, change);
}

static int64_t known_lease(const struct key_state *state)
{
    return state->knows & KNOWS_LEASE ? state->lease : 0;
}

static void move_lease(struct step *step, struct bytes key, const struct key_state *before,
                       const struct key_state *after)
{
    if (step->keys->is_past || known_lease(before) == known_lease(after)) return;
    if (known_lease(before) != 0) lease_detach(step, before->lease);
    if (known_lease(after) != 0) lease_attach(step, after->lease, key);
}

static void note_presence(struct step *step, struct bytes key, const struct key_state *before,
                          const struct key_state *after)
{
    struct key_counts *counts = &step->timeline->counts;
    if (may_lack_keys(step)) {
        key_counts_free(counts);
    } else if (!step->keys->is_past && before->is_present != after->is_present) {
        key_counts_note(counts, key, after->is_present);
    }
}

static struct key_state *replace(struct step *step, struct bytes key, struct key_state *state,
                                 const struct key_state *after)
{
    move_lease(step, key, state, after);
    note_presence(step, key, state, after);
    note_change(step, &(struct key_change){.key = key, .before = *state, .after = *after});
    *state = *after;
    return state;
}

static void stamp_revisions(const struct step *step, const struct key_state *before,
                            struct key_state *after)
{
    if (step->revision == 0 && step->timeline->at.lacks_revision) return;
    /* A key from before feature level 1 counts as created by revision 1. */
    after->mod_revision = after->create_revision = max_u64(step->revision, 1) & REVISION_MASK;
    after->change_count = 1;
    after->knows |= KNOWS_MOD_REVISION;
    if (step->revision != 0 && !(before->knows & KNOWS_CREATION)) return;
    after->knows |= KNOWS_CREATION;
    if (step->revision == 0 || !before->is_present) return;
    after->create_revision = before->create_revision;
    after->change_count = before->change_count + 1;
}

struct key_state *write_key(struct step *step, struct bytes key, struct key_state written)
{
    struct key_state *state = step->keys->edit(step->keys);
    written.knows &= KNOWS_VALUE | KNOWS_TYPE | KNOWS_LEASE;
    written.knows |= KNOWS_PRESENCE | KNOWS_VERSION;
    written.is_present = true;
    written.version = step->reply->position;
    if (!(written.knows & KNOWS_LEASE)) written.lease = step->timeline->at.blind_revokes;
    stamp_revisions(step, state, &written);
    return replace(step, key, state, &written);
}

struct key_state *erase_key(struct step *step, struct bytes key)
{
    static const struct key_state absent = {.knows = KNOWS_ALL};
    struct key_state *state = step->keys->edit(step->keys);
    if (state->is_present) return replace(step, key, state, &absent);
    *state = absent;
    return state;
}

void import_key(struct step *step, struct bytes key, const struct key_state *imported)
{
    look_up_key(step, key);
    struct key_state *state = step->keys->edit(step->keys);
    move_lease(step, key, state, imported);
    note_presence(step, key, state, imported);
    *state = *imported;
}

void erase_unknown_keys(struct step *step)
{
    if (step->keys->is_past) return;
    note_change(step, &(struct key_change){0});
    step->timeline->at.blind_revision = step->revision;
    step->timeline->at.blind_position = step->reply->position;
}
