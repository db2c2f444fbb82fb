/* Revisions and compactions. An operation that changes keys adds exactly one revision. */
#include "tracer/audit/check/model/replay_internal.h"

#include <stdlib.h>

static void free_leases(struct id_map *leases)
{
    for (size_t i = 0; i < leases->capacity; i++) {
        struct lease *lease = leases->slots[i].value;
        if (lease != NULL) buffer_free(&lease->keys);
        free(lease);
    }
    id_map_free(leases);
    *leases = (struct id_map){0};
}

void timeline_forget(struct timeline *timeline)
{
    free_leases(&timeline->leases);
    key_counts_free(&timeline->counts);
    changes_clear(&timeline->changes, 0);
    timeline->at = (struct timeline_progress){
        .blind_revokes = timeline->at.blind_revokes, .is_mid_life = true, .lacks_revision = true};
}

void timeline_free(struct timeline *timeline)
{
    free_leases(&timeline->leases);
    key_counts_free(&timeline->counts);
    changes_free(&timeline->changes);
    free(timeline->compactions);
    free(timeline->lease_images);
    arena_free(&timeline->arena);
    buffer_free(&timeline->cursor);
    *timeline = (struct timeline){0};
}

uint64_t timeline_revision_at(struct timeline *timeline, uint64_t position)
{
    const struct timeline_progress *at = &timeline->at;
    if (at->revision == 0 || position < at->base_position) return 0;
    struct changes *changes = &timeline->changes;
    bool precedes_all = changes->first == changes->end ||
                        position < changes_page(changes, changes->first)->summary.first_position;
    if (!precedes_all) return changes_revision_at(changes, position);
    return changes->kept_after == at->base_revision ? at->base_revision : 0;
}

void timeline_set_base(struct timeline *timeline, uint64_t revision, uint64_t position)
{
    timeline->at.revision = timeline->at.base_revision = timeline->changes.kept_after = revision;
    timeline->at.base_position = position;
    timeline->at.lacks_revision = false;
}

/* A reply without a revision comes from below feature level 1, or was recorded by a client of
 * release 0.1.0. The first with one shows that the store has begun, at revision 1. */
void begin_revision(struct step *step)
{
    struct timeline_progress *at = &step->timeline->at;
    uint64_t reported = step->reply->revision;
    if (at->revision == 0 && !at->lacks_revision && reported != 0)
        timeline_set_base(step->timeline, 1, 0);
    if (at->lacks_revision) {
        step->revision = reported;
    } else {
        step->revision = at->revision == 0 ? 0 : at->revision + 1;
    }
}

bool end_revision(struct step *step)
{
    struct timeline *timeline = step->timeline;
    const struct trace_reply *reply = step->reply;
    if (step->keys->is_past) {
        uint64_t then = reply->revision != 0 ? timeline_revision_at(timeline, reply->position) : 0;
        return then == 0 || expect_number(step, reply->revision, then, "revision");
    }
    if (timeline->at.lacks_revision && reply->revision > step->has_changed)
        timeline_set_base(timeline, reply->revision - step->has_changed,
                          reply->position - step->has_changed);
    if (step->has_changed) timeline->at.revision = step->revision;
    return reply->revision == 0 ||
           (require(step, !timeline->at.lacks_revision, "revision") &&
            expect_number(step, reply->revision, timeline->at.revision, "revision"));
}

const struct compaction *timeline_compaction_at(const struct timeline *timeline, uint64_t position)
{
    uint64_t count = timeline->at.compaction_count;
    for (uint64_t back = 1; back <= min_u64(count, COMPACTIONS_MAX); back++) {
        const struct compaction *each = &timeline->compactions[(count - back) % COMPACTIONS_MAX];
        if (each->position <= position) return each;
    }
    return NULL;
}

bool timeline_compacted_at(const struct timeline *timeline, uint64_t position, uint64_t *compacted)
{
    const struct compaction *compaction = timeline_compaction_at(timeline, position);
    *compacted = compaction != NULL ? compaction->revision : 0;
    return compaction != NULL ||
           (!timeline->at.is_mid_life && timeline->at.compaction_count <= COMPACTIONS_MAX);
}

void add_compaction(struct step *step, struct compaction compaction)
{
    struct timeline *timeline = step->timeline;
    if (step->keys->is_past) return;
    if (timeline->compactions == NULL)
        timeline->compactions = allocate_zeroed(COMPACTIONS_MAX, sizeof *timeline->compactions);
    compaction.position = step->reply->position;
    timeline->compactions[timeline->at.compaction_count++ % COMPACTIONS_MAX] = compaction;
}

bool expect_compacted(struct step *step, uint64_t revision)
{
    uint64_t compacted, reported = (uint64_t)step->reply->number;
    if (!require(step, revision <= reported && reported <= step->base, "outcome")) return false;
    if (timeline_compacted_at(step->timeline, position_before(step), &compacted))
        return expect_number(step, reported, compacted, "compaction revision");
    add_compaction(step, (struct compaction){.revision = reported, .is_learnt = true});
    return take_as_given(step);
}

bool step_compact(struct step *step)
{
    uint64_t revision = step->operands.revision, compacted;
    Outcome outcome = step->reply->outcome;
    if (revision > step->base) return require(step, outcome == OUTCOME__FUTURE_REVISION, "outcome");
    if (outcome == OUTCOME__COMPACTED) return expect_compacted(step, revision);
    if (!timeline_compacted_at(step->timeline, position_before(step), &compacted))
        take_as_given(step);
    if (!require(step, outcome == OUTCOME__OK && (revision > compacted || compacted == 0),
                 "outcome"))
        return false;
    add_compaction(step, (struct compaction){.revision = revision});
    return true;
}
