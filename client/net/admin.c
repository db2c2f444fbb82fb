#include "client/net/admin.h"

#include "client/net/comparison.h"

#include <inttypes.h>
#include <stdlib.h>

#define PAUSE_MS 25

/* A replica that keeps saying UNAVAILABLE may be the one that is cut off. */
#define REFUSALS_BEFORE_MOVING 4

/* The members join the endpoints, because a request may remove the only endpoint given. It is too
 * large for a small stack. */
struct round_robin {
    const struct admin_target *target;
    struct endpoints endpoints;
    size_t at;
    unsigned refusals, silences;
    size_t shut_out; /* Endpoints in a row that refused the handshake for good. */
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
    return channel_await(channel, until_ms);
}

static bool compare_endpoints(struct round_robin *replicas, const Hello *hello,
                              uint64_t deadline_ms, struct error *conflict)
{
    const struct admin_target *target = replicas->target;
    uint64_t now_ms = monotonic_ms();
    uint64_t left_ms = max_u64(deadline_ms, now_ms) - now_ms;
    struct comparison comparison = {0};
    comparison_begin(&comparison, target->loop, target->endpoints, replicas->at, hello->cluster_id,
                     now_ms + min_u64(target->silence_ms, left_ms / 2));
    while (!comparison_is_decided(&comparison)) event_loop_turn(target->loop, comparison.until_ms);
    return comparison_conclude(&comparison, conflict);
}

/* False if the endpoints are of different clusters. Any other failure shows as a closed channel. */
static bool greet(struct round_robin *replicas, uint64_t silence_ms, uint64_t deadline_ms,
                  struct error *conflict)
{
    struct endpoints *given = replicas->target->endpoints;
    channel_open(&replicas->channel, replicas->target->loop, &given->credentials,
                 current_name(replicas), given->cluster_id, &replicas->arena);
    uint64_t until_ms = min_u64(monotonic_ms() + silence_ms, deadline_ms);
    const Hello *hello = channel_await_hello(&replicas->channel, until_ms);
    if (hello == NULL) {
        replicas->silences += monotonic_ms() >= until_ms;
        return true;
    }
    if (given->cluster_id == 0 && handshake_needs_comparison(hello, given->count) &&
        !compare_endpoints(replicas, hello, deadline_ms, conflict))
        return false;
    given->cluster_id = hello->cluster_id;
    struct error ignored;
    for (size_t i = 0; i < hello->n_members; i++)
        endpoints_add(&replicas->endpoints, bytes_of_string(hello->members[i]->address), &ignored);
    return true;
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
    uint64_t silence_ms = replicas->target->silence_ms
                          << min_u64(replicas->silences / replicas->endpoints.count, 4);
    if (channel->connection == NULL && !greet(replicas, silence_ms, deadline_ms, why))
        return OUTCOME__DENIED;
    uint64_t until_ms = min_u64(monotonic_ms() + silence_ms, deadline_ms);
    const AdminReply *reply = ask(replicas, request, until_ms);
    if (reply == NULL) {
        bool passing = outcome_is_transient(channel->refusal);
        replicas->shut_out = passing ? 0 : replicas->shut_out + 1;
        replicas->silences += channel->greeted && monotonic_ms() >= until_ms;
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

static struct round_robin *round_robin_new(const struct admin_target *target)
{
    struct round_robin *replicas = allocate_zeroed(1, sizeof *replicas);
    replicas->target = target;
    replicas->endpoints = *target->endpoints;
    return replicas;
}

static void round_robin_free(struct round_robin *replicas)
{
    channel_close(&replicas->channel, "");
    arena_free(&replicas->arena);
    explicit_bzero(&replicas->endpoints.credentials, sizeof replicas->endpoints.credentials);
    free(replicas);
}

Outcome admin_change(const struct admin_target *target, const AdminRequest *request,
                     struct error *why)
{
    struct round_robin *replicas = round_robin_new(target);
    Outcome outcome = ask_until_done(replicas, request, why);
    if (outcome != OUTCOME__OK && replicas->in_doubt) outcome = OUTCOME__UNKNOWN;
    round_robin_free(replicas);
    return outcome;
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
    struct round_robin *replicas = round_robin_new(target);
    AdminRequest request = ADMIN_REQUEST__INIT;
    request.action = ADMIN_ACTION__BACKUP;
    Outcome outcome = ask_until_done(replicas, &request, why);
    if (outcome == OUTCOME__OK) outcome = stream(replicas, &request, sink, context, why);
    round_robin_free(replicas);
    return outcome;
}
