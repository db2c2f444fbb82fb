#include "client/net/admin.h"

#include "client/net/channel.h"

#include <inttypes.h>

#define PAUSE_MS 25

/* A replica that keeps saying UNAVAILABLE may be the one that is cut off. */
#define REFUSALS_BEFORE_MOVING 4

/* The members join the endpoints, because a request may remove the only endpoint given. */
struct tour {
    const struct admin_target *target;
    struct endpoints stops;
    size_t at;
    unsigned refusals, silences;
    size_t shut_out; /* Stops in a row that refused the handshake for good. */
    uint64_t cluster_id;
    struct channel channel;
    struct arena arena;
    bool has_word; /* `why` holds a replica's own words, which beat a connection's failure. */
    bool in_doubt;
};

void admin_pause(const struct admin_target *target)
{
    uint64_t until_ms = monotonic_ms() + PAUSE_MS;
    while (monotonic_ms() < until_ms) event_loop_turn(target->loop, until_ms);
}

static const char *stop_name(const struct tour *tour)
{
    return tour->stops.addresses[tour->at].text;
}

static const AdminReply *ask(struct tour *tour, const AdminRequest *request, uint64_t until_ms)
{
    struct channel *channel = &tour->channel;
    channel->hello = NULL;
    arena_reset(&tour->arena);
    channel_ask(channel, request);
    const AdminReply *reply = channel_await(channel, until_ms);
    if (channel->hello != NULL) {
        tour->cluster_id = channel->hello->cluster_id;
        struct error ignored;
        for (size_t i = 0; i < channel->hello->n_members; i++)
            endpoints_add(&tour->stops, bytes_of_string(channel->hello->members[i]->address),
                          &ignored);
    }
    return reply;
}

static void move_on(struct tour *tour)
{
    channel_close(&tour->channel, "");
    tour->at = (tour->at + 1) % tour->stops.count;
    tour->refusals = 0;
}

/* Returns OK or a final refusal; or UNAVAILABLE, to be asked again. */
static Outcome ask_once(struct tour *tour, const AdminRequest *request, uint64_t deadline_ms,
                        struct error *why)
{
    struct channel *channel = &tour->channel;
    if (channel->connection == NULL)
        channel_open(channel, tour->target->loop, &tour->target->endpoints->credentials,
                     stop_name(tour), tour->cluster_id, &tour->arena);
    uint64_t patience_ms = tour->target->silence_ms
                           << min_u64(tour->silences / tour->stops.count, 4);
    uint64_t until_ms = min_u64(monotonic_ms() + patience_ms, deadline_ms);
    const AdminReply *reply = ask(tour, request, until_ms);
    if (reply == NULL) {
        bool passing =
            channel->refusal == OUTCOME__UNAVAILABLE || channel->refusal == OUTCOME__BUSY;
        tour->shut_out = passing ? 0 : tour->shut_out + 1;
        tour->silences += monotonic_ms() >= until_ms;
        tour->in_doubt |= channel->greeted;
        if (!tour->has_word) error_set(why, "%s: %s", stop_name(tour), channel->problem.message);
        move_on(tour);
        return tour->shut_out == tour->stops.count ? OUTCOME__DENIED : OUTCOME__UNAVAILABLE;
    }
    tour->shut_out = 0;
    tour->has_word = true;
    error_set(why, "%s", reply->message);
    if (reply->outcome == OUTCOME__OK) return OUTCOME__OK;
    if (reply->outcome == OUTCOME__BUSY || !outcome_is_refusal(reply->outcome)) {
        tour->in_doubt = true;
        return OUTCOME__UNAVAILABLE;
    }
    if (reply->outcome == OUTCOME__UNAVAILABLE && ++tour->refusals == REFUSALS_BEFORE_MOVING)
        move_on(tour);
    return reply->outcome;
}

static Outcome ask_until_done(struct tour *tour, const AdminRequest *request, struct error *why)
{
    /* A question too late to be answered would turn a certain refusal into doubt. */
    const struct admin_target *target = tour->target;
    uint64_t deadline_ms = monotonic_ms() + target->timeout_ms;
    uint64_t last_question_ms =
        deadline_ms - min_u64(target->timeout_ms / 4, target->silence_ms / 2);
    do {
        Outcome outcome = ask_once(tour, request, deadline_ms, why);
        if (outcome != OUTCOME__UNAVAILABLE) return outcome;
        admin_pause(target);
    } while (monotonic_ms() < last_question_ms);
    error_wrap(why, "gave up after %" PRIu64 "ms", target->timeout_ms);
    return OUTCOME__UNAVAILABLE;
}

static void end_tour(struct tour *tour)
{
    channel_close(&tour->channel, "");
    arena_free(&tour->arena);
}

Outcome admin_change(const struct admin_target *target, const AdminRequest *request,
                     struct error *why)
{
    struct tour tour = {.target = target, .stops = *target->endpoints};
    Outcome outcome = ask_until_done(&tour, request, why);
    end_tour(&tour);
    return outcome != OUTCOME__OK && tour.in_doubt ? OUTCOME__UNKNOWN : outcome;
}

static Outcome stream(struct tour *tour, AdminRequest *request, admin_sink *sink, void *context,
                      struct error *why)
{
    for (const AdminReply *reply = tour->channel.reply;;) {
        if (reply->data.len > 0 && !sink(context, reply->data.data, reply->data.len)) {
            error_set(why, "the backup could not be written");
            return OUTCOME__INVALID;
        }
        if (!reply->more) return OUTCOME__OK;
        request->offset += reply->data.len;
        reply = ask(tour, request, monotonic_ms() + tour->target->timeout_ms);
        if (reply == NULL || reply->outcome != OUTCOME__OK) {
            error_set(why, "%s broke off at byte %" PRIu64 ": %s", stop_name(tour), request->offset,
                      reply != NULL ? reply->message : tour->channel.problem.message);
            return OUTCOME__UNAVAILABLE;
        }
    }
}

Outcome admin_backup(const struct admin_target *target, admin_sink *sink, void *context,
                     struct error *why)
{
    struct tour tour = {.target = target, .stops = *target->endpoints};
    AdminRequest request = ADMIN_REQUEST__INIT;
    request.action = ADMIN_ACTION__BACKUP;
    Outcome outcome = ask_until_done(&tour, &request, why);
    if (outcome == OUTCOME__OK) outcome = stream(&tour, &request, sink, context, why);
    end_tour(&tour);
    return outcome;
}
