#include "client/net/comparison.h"

#include <inttypes.h>
#include <stdlib.h>

void comparison_begin(struct comparison *comparison, struct event_loop *loop,
                      const struct endpoints *endpoints, size_t first, uint64_t cluster_id,
                      uint64_t until_ms)
{
    REQUIRE(comparison->channels == NULL && first < endpoints->count);
    *comparison = (struct comparison){
        .endpoints = endpoints, .first = first, .cluster_id = cluster_id, .until_ms = until_ms};
    comparison->channels = allocate_zeroed(endpoints->count, sizeof *comparison->channels);
    for (size_t i = 0; i < endpoints->count; i++) {
        if (i != first)
            channel_open(&comparison->channels[i], loop, &endpoints->credentials,
                         endpoints->addresses[i].text, 0, &comparison->arena);
    }
}

static bool is_foreign(const struct comparison *comparison, uint64_t cluster_id)
{
    return cluster_id != 0 && cluster_id != comparison->cluster_id;
}

bool comparison_is_decided(const struct comparison *comparison)
{
    bool is_waiting = false;
    for (size_t i = 0; i < comparison->endpoints->count; i++) {
        const struct channel *channel = &comparison->channels[i];
        if (is_foreign(comparison, channel->their_cluster_id)) return true;
        is_waiting |= channel->connection != NULL && !channel->greeted;
    }
    return !is_waiting || monotonic_ms() >= comparison->until_ms;
}

static bool describe(const struct comparison *comparison, const char *other, uint64_t other_id,
                     struct error *conflict)
{
    return error_set(conflict,
                     "the endpoints are of different clusters: %s is of %016" PRIx64
                     ", and %s of %016" PRIx64 ". One may have lost its data and founded a new "
                     "cluster: see 'kv-cli status' for each, and stop it or leave it out",
                     comparison->endpoints->addresses[comparison->first].text,
                     comparison->cluster_id, other, other_id);
}

bool comparison_conclude(struct comparison *comparison, struct error *conflict)
{
    const struct endpoints *endpoints = comparison->endpoints;
    bool agree = !is_foreign(comparison, endpoints->cluster_id) ||
                 describe(comparison, "another", endpoints->cluster_id, conflict);
    for (size_t i = 0; i < endpoints->count; i++) {
        uint64_t theirs = comparison->channels[i].their_cluster_id;
        if (is_foreign(comparison, theirs))
            agree = describe(comparison, endpoints->addresses[i].text, theirs, conflict);
    }
    comparison_cancel(comparison);
    return agree;
}

void comparison_cancel(struct comparison *comparison)
{
    if (comparison->channels == NULL) return;
    for (size_t i = 0; i < comparison->endpoints->count; i++)
        channel_close(&comparison->channels[i], "");
    free(comparison->channels);
    arena_free(&comparison->arena);
    *comparison = (struct comparison){0};
}

void comparison_abandon(struct comparison *comparison)
{
    for (size_t i = 0; comparison->channels != NULL && i < comparison->endpoints->count; i++)
        channel_abandon(&comparison->channels[i]);
    comparison_cancel(comparison);
}
