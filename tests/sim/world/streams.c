#include "tests/sim/check/deliveries.h"

#include <inttypes.h>

static void count_delivery(const struct stream *watch, const Reply *reply)
{
    uint64_t *counts = watch->client->world->coverage.kinds;
    counts[RESULT_WATCH] += reply->more && !watch->has_begun;
    counts[RESULT_NOTICE] += reply->more && watch->has_begun && reply->n_events == 0;
    counts[RESULT_WATCH_COMPACTED] += reply->outcome == OUTCOME__COMPACTED;
    counts[RESULT_EVENT] += reply->n_events;
    if (watch->client->replica != watch->first_replica)
        counts[RESULT_EVENT_AFTER_MOVE] += reply->n_events;
    for (size_t i = 0; i < reply->n_events; i++)
        counts[RESULT_PREVIOUS] += reply->events[i]->previous != NULL;
}

static void take_renewal(struct stream *kept, const Reply *reply)
{
    struct world *world = kept->client->world;
    if (!reply->more) {
        world->coverage.kinds[RESULT_LEASE_LOST] += kept->has_begun && !kept->client->is_closing;
        return;
    }
    const Lease *lease = reply->leases[0];
    kept->lease = lease->id;
    world->coverage.kinds[kept->has_begun ? RESULT_RENEWAL : RESULT_GRANT]++;
    uint64_t ends_us = world->timeline.now_us + lease->remaining_ms * 1000;
    expiries_note_promise(world, lease->id, reply->position,
                          ends_us - min_u64(ends_us, lease->ttl_ms * 1000), lease->ttl_ms);
}

static void on_reply(void *context, const Reply *reply)
{
    struct stream *stream = context;
    struct world *world = stream->client->world;
    world_narrate(world, "client %u, stream %" PRIu64 ": %s, %zu events, revision %" PRIu64 "%s %s",
                  stream->client->party, stream->id, outcome_name(reply->outcome), reply->n_events,
                  reply->revision, reply->more ? "" : ", the end", reply->message);
    if (stream->has_ended) world_fail(world, CHECK_INVARIANT, "a stream goes on after its end");
    if (!stream->has_begun) stream->first_replica = stream->client->replica;
    if (stream_is_watch(stream)) {
        deliveries_verify(stream, reply);
        count_delivery(stream, reply);
    } else {
        take_renewal(stream, reply);
    }
    stream->event_count += reply->n_events;
    stream->has_begun |= reply->more;
    stream->has_ended = !reply->more;
    stream->outcome = reply->outcome;
}

struct stream *stream_begin(struct sim_client *client, const Request *request)
{
    struct world *world = client->world;
    struct stream *stream = arena_allocate(&world->arena, sizeof *stream);
    *stream = (struct stream){.client = client, .older = world->streams, .request = request};
    world->streams = stream;
    struct error error;
    Outcome outcome = (stream_is_watch(stream) ? client_core_watch : client_core_keep_lease)(
        client->core, request, on_reply, stream, &stream->id, &error);
    if (outcome != OUTCOME__OK)
        world_fail(world, CHECK_INVARIANT, "the client refuses a stream: %s", error.message);
    world_narrate(world, "client %u, stream %" PRIu64 ": %s", client->party, stream->id,
                  action_name(request->action));
    sim_client_wake(client);
    return stream;
}

void stream_cancel(struct stream *stream)
{
    if (!stream_is_open(stream)) return;
    struct world *world = stream->client->world;
    world_narrate(world, "client %u cancels stream %" PRIu64, stream->client->party, stream->id);
    if (client_core_cancel(stream->client->core, stream->id) != stream)
        world_fail(world, CHECK_INVARIANT, "a stream has ended with no last reply");
    world->coverage.kinds[RESULT_WATCH_CANCELLED] += stream_is_watch(stream);
    stream->has_ended = true;
    sim_client_wake(stream->client);
}

void stream_request_progress(struct stream *stream)
{
    if (!stream_is_open(stream)) return;
    client_core_request_progress(stream->client->core, stream->id);
    sim_client_wake(stream->client);
}
