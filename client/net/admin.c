#include "client/net/admin.h"

#include "client/net/channel.h"

#include <inttypes.h>

#define PAUSE_MS 25

/* A replica that keeps saying UNAVAILABLE may be the one that is cut off. */
#define REFUSALS_BEFORE_MOVING 4

/* The members join the endpoints, because a request may remove the only endpoint given. */
struct round_robin {
    const struct admin_target *target;
    struct endpoints endpoints;
    size_t at;
    unsigned refusals, silences;
    size_t shut_out; /* Endpoints in a row that refused the handshake for good. */
    uint64_t cluster_id;
    struct channel channel;
    struct arena arena;
    bool has_answer; /* `why` holds a replica's own words, which beat a connection's failure. */
    bool in_doubt;
};

void admin_pause(const struct admin_target *target)
{
    uint64_t until_ms = monotonic_ms() + PAUSE_MS;
    while (monotonic_ms() < until_ms) event_loop_turn(target->loop, until_ms);
}

static const char *current_name(const struct round_robin *replicas)
{
    return replicas->endpoints.addresses[replicas->at].text;
}

static const AdminReply *ask(struct round_robin *replicas, const AdminRequest *request,
                             uint64_t until_ms)
{
    struct channel *channel = &replicas->channel;
    channel->hello = NULL;
    arena_reset(&replicas->arena);
    channel_ask(channel, request);
    const AdminReply *reply = channel_await(channel, until_ms);
    if (channel->hello != NULL) {
        replicas->cluster_id = channel->hello->cluster_id;
        struct error ignored;
        for (size_t i = 0; i < channel->hello->n_members; i++)
            endpoints_add(&replicas->endpoints,
                          bytes_of_string(channel->hello->members[i]->address), &ignored);
    }
    return reply;
}

static void move_on(struct round_robin *replicas)
{
    channel_close(&replicas->channel, "");
    replicas->at = (replicas->at + 1) % replicas->endpoints.count;
    replicas->refusals = 0;
}

/* Returns OK or a final refusal; or UNAVAILABLE, to be asked again. */
static Outcome ask_once(struct round_robin *replicas, const AdminRequest *request,
                        uint64_t deadline_ms, struct error *why)
{
    struct channel *channel = &replicas->channel;
    if (channel->connection == NULL)
        channel_open(channel, replicas->target->loop, &replicas->target->endpoints->credentials,
                     current_name(replicas), replicas->cluster_id, &replicas->arena);
    uint64_t silence_ms = replicas->target->silence_ms
                          << min_u64(replicas->silences / replicas->endpoints.count, 4);
    uint64_t until_ms = min_u64(monotonic_ms() + silence_ms, deadline_ms);
    const AdminReply *reply = ask(replicas, request, until_ms);
    if (reply == NULL) {
        bool passing = outcome_is_transient(channel->refusal);
        replicas->shut_out = passing ? 0 : replicas->shut_out + 1;
        replicas->silences += monotonic_ms() >= until_ms;
        replicas->in_doubt |= channel->greeted;
        if (!replicas->has_answer)
            error_set(why, "%s: %s", current_name(replicas), channel->problem.message);
        move_on(replicas);
        return replicas->shut_out == replicas->endpoints.count ? OUTCOME__DENIED
                                                               : OUTCOME__UNAVAILABLE;
    }
    replicas->shut_out = 0;
    replicas->has_answer = true;
    error_set(why, "%s", reply->message);
    if (reply->outcome == OUTCOME__OK) return OUTCOME__OK;
    if (reply->outcome == OUTCOME__BUSY || !outcome_is_refusal(reply->outcome)) {
        replicas->in_doubt = true;
        return OUTCOME__UNAVAILABLE;
    }
    if (reply->outcome == OUTCOME__UNAVAILABLE && ++replicas->refusals == REFUSALS_BEFORE_MOVING)
        move_on(replicas);
    return reply->outcome;
}

static Outcome ask_until_done(struct round_robin *replicas, const AdminRequest *request,
                              struct error *why)
{
    /* A question too late to be answered would turn a certain refusal into doubt. */
    const struct admin_target *target = replicas->target;
    uint64_t deadline_ms = monotonic_ms() + target->timeout_ms;
    uint64_t last_question_ms =
        deadline_ms - min_u64(target->timeout_ms / 4, target->silence_ms / 2);
    do {
        Outcome outcome = ask_once(replicas, request, deadline_ms, why);
        if (outcome != OUTCOME__UNAVAILABLE) return outcome;
        admin_pause(target);
    } while (monotonic_ms() < last_question_ms);
    error_wrap(why, "gave up after %" PRIu64 "ms", target->timeout_ms);
    return OUTCOME__UNAVAILABLE;
}

static void round_robin_free(struct round_robin *replicas)
{
    channel_close(&replicas->channel, "");
    arena_free(&replicas->arena);
}

Outcome admin_change(const struct admin_target *target, const AdminRequest *request,
                     struct error *why)
{
    struct round_robin replicas = {.target = target, .endpoints = *target->endpoints};
    Outcome outcome = ask_until_done(&replicas, request, why);
    round_robin_free(&replicas);
    return outcome != OUTCOME__OK && replicas.in_doubt ? OUTCOME__UNKNOWN : outcome;
}

static Outcome stream(struct round_robin *replicas, AdminRequest *request, admin_sink *sink,
                      void *context, struct error *why)
{
    for (const AdminReply *reply = replicas->channel.reply;;) {
        if (reply->data.len > 0 && !sink(context, reply->data.data, reply->data.len)) {
            error_set(why, "the backup could not be written");
            return OUTCOME__INVALID;
        }
        if (!reply->more) return OUTCOME__OK;
        request->offset += reply->data.len;
        reply = ask(replicas, request, monotonic_ms() + replicas->target->timeout_ms);
        if (reply == NULL || reply->outcome != OUTCOME__OK) {
            error_set(why, "%s broke off at byte %" PRIu64 ": %s", current_name(replicas),
                      request->offset,
                      reply != NULL ? reply->message : replicas->channel.problem.message);
            return OUTCOME__UNAVAILABLE;
        }
    }
}

Outcome admin_backup(const struct admin_target *target, admin_sink *sink, void *context,
                     struct error *why)
{
    struct round_robin replicas = {.target = target, .endpoints = *target->endpoints};
    AdminRequest request = ADMIN_REQUEST__INIT;
    request.action = ADMIN_ACTION__BACKUP;
    Outcome outcome = ask_until_done(&replicas, &request, why);
    if (outcome == OUTCOME__OK) outcome = stream(&replicas, &request, sink, context, why);
    round_robin_free(&replicas);
    return outcome;
}
