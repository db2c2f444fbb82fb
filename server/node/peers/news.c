/* Which heartbeats are events.
 *
 * An idle cluster's heartbeats would be nearly all of its trace. One matters only as an edge of
 * happens-before, and only if it brings news: an event other than a heartbeat, that its sender
 * knows of and has not yet told its receiver. So any other goes without a tag, and is not recorded.
 * Between any two events that are not heartbeats, the order is then just what it would have been.
 *
 * A heartbeat that is an event is news for all peers but the one that it came from. Heartbeats pass
 * only between a leader and its followers, so news does not go round in circles. */
#include "server/node/peers/internal.h"

static void tell_all_but(struct peers *peers, const struct peer *source)
{
    for (size_t i = 0; i < PEERS_MAX; i++)
        if (&peers->table[i] != source) peers->table[i].has_news = true;
}

static void catch_up(struct peers *peers)
{
    const struct tracing *tracing = &peers->runtime->tracing;
    peers->known_counter = tracing->recorder.counter - tracing->signs_of_life;
    peers->known_effects = tracing->effect_count;
}

void news_before_heartbeat(struct peers *peers)
{
    uint64_t counter = peers->known_counter;
    uint64_t effects = peers->known_effects;
    catch_up(peers);
    if (counter != peers->known_counter || effects != peers->known_effects)
        tell_all_but(peers, NULL);
}

bool news_is_awaited(struct peer *peer)
{
    news_before_heartbeat(peer->peers);
    /* The first release ignores a frame without a tag. */
    return peer->has_news ||
           peer->peers->cores->raft.applied_members.feature_level < FEATURE_LEVEL_0_2;
}

void news_after_heartbeat(struct peer *peer, bool was_received)
{
    catch_up(peer->peers);
    if (was_received) {
        tell_all_but(peer->peers, peer);
    } else {
        peer->has_news = false;
    }
}
