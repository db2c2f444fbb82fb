#include "tests/sim/check/deliveries.h"

#include <inttypes.h>

static void blame(const struct stream *watch, const char *fault, uint64_t revision)
{
    world_fail(watch->client->world, CHECK_INVARIANT,
               "client %u, watch %" PRIu64 ": %s, at revision %" PRIu64, watch->client->party,
               watch->id, fault, revision);
}

static bool wants(const Request *request, const struct key_change *change)
{
    const Watch *asked = request->watch;
    return key_range_has(key_range_of(request->key, asked->range_end), change->key) &&
           !(change->cell.deleted ? asked->without_deletes : asked->without_puts);
}

/* Moves on to the next change that it is owed through that revision, or else past the revision. */
static const struct key_change *find_owed(struct stream *watch, uint64_t through)
{
    const struct changes *changes = &watch->client->world->changes;
    for (; watch->next_revision <= through; watch->next_revision++, watch->next_change = 0) {
        const struct revision *revision = changes_of(changes, watch->next_revision);
        for (; revision != NULL && watch->next_change < revision->count; watch->next_change++) {
            const struct key_change *change = &revision->changes[watch->next_change];
            if (wants(watch->request, change)) return change;
        }
    }
    return NULL;
}

static bool has_right_previous(const struct stream *watch, const Event *event)
{
    const struct changes *changes = &watch->client->world->changes;
    struct point before = {watch->next_revision - 1, watch->next_change};
    const struct key_change *last;
    if (!watch->request->watch->with_previous) return event->previous == NULL;
    if (!changes_find(changes, bytes_of_field(event->current->key), before, &last)) return true;
    if (last == NULL) return event->previous == NULL || event->previous->mod_revision == 1;
    if (event->previous == NULL) return last->cell.deleted || before.revision < changes->compacted;
    return change_is_shown_by(last, event->previous, true);
}

static void check_event(struct stream *watch, const Event *event)
{
    uint64_t revision = event->current->mod_revision;
    const struct key_change *owed = find_owed(watch, revision);
    if (owed == NULL) {
        blame(watch, "an event is repeated, or was never committed", revision);
    } else if (owed->cell.deleted != event->deleted ||
               !change_is_shown_by(owed, event->current, true)) {
        blame(watch, "an event is not the next that was committed", watch->next_revision);
    } else if (!has_right_previous(watch, event)) {
        blame(watch, "an event has the wrong previous value", revision);
    }
    watch->next_change += owed != NULL;
}

static void check_end(const struct stream *watch, const Reply *reply)
{
    const struct changes *changes = &watch->client->world->changes;
    uint64_t compacted = (uint64_t)reply->number;
    if (reply->outcome != OUTCOME__COMPACTED) {
        if (watch->has_begun && !watch->client->is_closing)
            blame(watch, "it ends, and could have gone on", watch->next_revision);
    } else if (compacted >
                   max_u64(changes->compacted, changes->imported + (changes->imported != 0)) ||
               (watch->has_begun && watch->next_revision >= compacted)) {
        blame(watch, "it ends as compacted, and its history is there", watch->next_revision);
    }
}

void deliveries_verify(struct stream *watch, const Reply *reply)
{
    if (!reply->more) {
        check_end(watch, reply);
    } else if (!watch->has_begun) {
        uint64_t start = watch->request->watch->start_revision;
        watch->next_revision = start != 0 ? start : reply->revision + 1;
    } else {
        if (reply->revision >= max_u64(watch->client->world->changes.count, watch->next_revision))
            blame(watch, "it is promised what nobody has applied", reply->revision);
        for (size_t i = 0; i < reply->n_events; i++) check_event(watch, reply->events[i]);
        if (find_owed(watch, reply->revision) != NULL)
            blame(watch, "its progress overtakes an event", watch->next_revision);
    }
}

bool deliveries_are_complete(struct world *world, struct error *why)
{
    for (const struct stream *stream = world->streams; stream != NULL; stream = stream->older) {
        if (!stream_is_watch(stream) || !stream_is_open(stream) ||
            !(stream->client->replicas & world_members(world)))
            continue;
        struct stream ahead = *stream;
        if (!stream->has_begun || find_owed(&ahead, world->changes.count) != NULL)
            return error_set(why, "client %u, watch %" PRIu64 " waits for revision %" PRIu64,
                             stream->client->party, stream->id, ahead.next_revision);
    }
    return true;
}
