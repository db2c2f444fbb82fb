/* Opening and closing, and operations on keys. */
#include "client/library/deadline.h"
#include "client/library/forks.h"
#include "client/library/internal.h"
#include "client/library/translate.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#define TIMEOUT_DEFAULT_MS 5000
#define OPTIONS_SIZE_OLDEST (offsetof(struct lightcone_options, flags) + sizeof(uint64_t))

/* libuv adds a new socket to the descriptor that the caller watches only when the loop turns. */
#define SETTLING_POLL_MS 2

/* Closing gets this long even after a shared timeout, so that the last events are seldom lost. */
#define CLOSING_GRACE_MS 50

struct submission {
    struct lightcone *client;
    lightcone_callback *callback;
    void *context;
};

const char *lightcone_version(void)
{
    return LIGHTCONE_VERSION;
}

const char *lightcone_outcome_name(enum lightcone_outcome outcome)
{
    return outcome_name((Outcome)outcome);
}

static bool set_up(struct lightcone *client, const struct lightcone_options *given,
                   struct error *error)
{
    struct lightcone_options options = {0};
    if (given != NULL &&
        !translate_sized(&options, sizeof options, OPTIONS_SIZE_OLDEST, given, error))
        return false;
    if ((options.flags & ~(uint64_t)LIGHTCONE_STAY) != 0)
        return error_set(error, "a flag is set that liblightcone %s does not know: upgrade it",
                         LIGHTCONE_VERSION);
    if (options.endpoints == NULL) options.endpoints = ENDPOINTS_DEFAULT;
    struct credential_files files = {{options.tls_cert, options.tls_key, options.tls_ca},
                                     options.token_file};
    if (!endpoints_parse(options.endpoints, &client->endpoints, error) ||
        !credentials_load(&client->endpoints.credentials, &files, error) ||
        !event_loop_open(&client->loop, error))
        return false;

    client->timeout_ms = client_duration_or(options.timeout_ms, TIMEOUT_DEFAULT_MS);
    client->silence_timeout_ms =
        client_duration_or(options.silence_timeout_ms, CLIENT_SILENCE_DEFAULT_MS);
    forks_watch();
    client->generation = forks_generation();
    client->config = (struct client_config){
        .timing = {.attempt_ms = options.attempt_timeout_ms,
                   .silence_ms = options.silence_timeout_ms},
        .follows_leader = (options.flags & LIGHTCONE_STAY) == 0,
    };
    driver_init(&client->driver, &client->loop, &client->endpoints, client->config);
    return true;
}

struct lightcone *lightcone_open(const struct lightcone_options *options, char *error,
                                 size_t error_size)
{
    struct lightcone *client = allocate_zeroed(1, sizeof *client);
    struct error cause;
    if (set_up(client, options, &cause)) return client;
    if (error != NULL && error_size > 0) snprintf(error, error_size, "%s", cause.message);
    credentials_free(&client->endpoints.credentials);
    free(client);
    return NULL;
}

static bool is_inherited(const struct lightcone *client)
{
    return client->generation != forks_generation();
}

/* A child that used its parent's connection or session would corrupt both. A client that was in a
 * call at the fork may be half changed, and is left alone. */
static void adopt_if_inherited(struct lightcone *client)
{
    if (!is_inherited(client) || client->working) return;
    event_loop_adopt(&client->loop);
    driver_abandon(&client->driver);
    driver_init(&client->driver, &client->loop, &client->endpoints, client->config);
    client->generation = forks_generation();
}

void handle_share_timeout(struct lightcone *client)
{
    client->shares_timeout = true;
}

bool handle_is_out_of_time(const struct lightcone *client)
{
    return client->deadline_ms != 0 && monotonic_ms() >= client->deadline_ms;
}

uint64_t handle_timeout_ms(struct lightcone *client)
{
    if (!client->shares_timeout) return client->timeout_ms;
    uint64_t now_ms = monotonic_ms();
    if (client->deadline_ms == 0) client->deadline_ms = now_ms + client->timeout_ms;
    return max_u64(client->deadline_ms, now_ms + 1) - now_ms;
}

void handle_begin_work(struct lightcone *client)
{
    adopt_if_inherited(client);
    client->working = true;
    client->guard = sigpipe_hold();
    client->connections_ended = client->driver.connections_ended;
}

void handle_end_work(struct lightcone *client)
{
    const struct driver *driver = &client->driver;
    sigpipe_release(client->guard, driver->connections_ended != client->connections_ended ||
                                       driver_has_backlog(driver));
    client->working = false;
}

void lightcone_close(struct lightcone *client)
{
    if (client == NULL || (client->working && is_inherited(client))) return;
    REQUIRE(!client->working);
    uint64_t until_ms = CLIENT_NEVER;
    if (client->shares_timeout)
        until_ms = monotonic_ms() + max_u64(handle_timeout_ms(client), CLOSING_GRACE_MS);
    handle_begin_work(client);
    drivers_close(&client->driver, 1, until_ms);
    driver_free(&client->driver);
    event_loop_turn(&client->loop, 0);
    handle_end_work(client);

    event_loop_close(&client->loop);
    arena_free(&client->request_arena);
    arena_free(&client->reply_arena);
    arena_free(&client->result_arena);
    arena_free(&client->spare_arena);
    cluster_status_free(&client->statuses);
    credentials_free(&client->endpoints.credentials);
    free(client);
}

static void on_reply(void *context, const Reply *reply)
{
    struct submission submission = *(struct submission *)context;
    free(context);
    struct lightcone *client = submission.client;
    if (is_inherited(client)) return; /* The operation is the parent's. */
    struct lightcone_result result = translate_reply(reply, &client->reply_arena);
    client->completed++;
    if (submission.callback != NULL) submission.callback(submission.context, &result);
    if (result.item_count > 0) arena_reset(&client->reply_arena);
}

enum lightcone_outcome lightcone_submit(struct lightcone *client,
                                        const struct lightcone_request *request,
                                        lightcone_callback *callback, void *context)
{
    adopt_if_inherited(client);
    Request wire;
    Outcome outcome = OUTCOME__INVALID;
    if (translate_request(request, &wire, &client->request_arena, &client->submit_error)) {
        uint64_t timeout_ms = handle_timeout_ms(client);
        if (wire.timeout_ms == 0) wire.timeout_ms = timeout_ms;
        struct submission *submission = allocate(sizeof *submission);
        *submission = (struct submission){client, callback, context};
        outcome =
            driver_submit(&client->driver, &wire, on_reply, submission, &client->submit_error);
        if (outcome != OUTCOME__OK) free(submission);
    }
    if (client->request_arena.allocated > 0) arena_reset(&client->request_arena);
    return (enum lightcone_outcome)outcome;
}

const char *lightcone_submit_error(const struct lightcone *client)
{
    return client->submit_error.message;
}

size_t lightcone_pending(const struct lightcone *client)
{
    return is_inherited(client) ? 0 : client_core_pending(client->driver.core);
}

size_t lightcone_poll(struct lightcone *client, int timeout_ms)
{
    if (client->working) return 0;
    handle_begin_work(client);
    client->completed = 0;
    uint64_t now_ms = monotonic_ms();
    uint64_t until_ms = timeout_ms < 0 ? CLIENT_NEVER : now_ms + (uint64_t)timeout_ms;

    /* Hear what came while the caller was away, before judging a replica silent or writing to a
     * connection that it has closed. */
    if (now_ms != client->turned_at_ms) event_loop_turn(&client->loop, 0);
    bool done;
    do {
        uint64_t wake_at_ms = min_u64(driver_advance(&client->driver), until_ms);
        done = client->completed > 0 || lightcone_pending(client) == 0;
        event_loop_turn(&client->loop, done ? 0 : wake_at_ms);
        client->turned_at_ms = monotonic_ms();
    } while (!done && client->completed == 0 && client->turned_at_ms < until_ms);
    handle_end_work(client);
    return client->completed;
}

int lightcone_fd(const struct lightcone *client)
{
    adopt_if_inherited((struct lightcone *)client); /* The parent's descriptor would be no use. */
    return uv_backend_fd(&client->loop.uv);
}

int lightcone_poll_timeout(const struct lightcone *client)
{
    if (is_inherited(client)) return -1;
    const struct driver *driver = &client->driver;
    uint64_t now_ms = monotonic_ms();
    uint64_t wake_at_ms = driver->wake_at_ms;
    if ((driver->connection != NULL && !driver->established) || driver_has_backlog(driver))
        wake_at_ms = min_u64(wake_at_ms, now_ms + SETTLING_POLL_MS);
    if (wake_at_ms == CLIENT_NEVER) return -1;
    return wake_at_ms <= now_ms ? 0 : (int)min_u64(wake_at_ms - now_ms, INT_MAX);
}

/* Other operations' callbacks may read the last result until this call returns. */
struct blocking_call {
    bool finished;
    struct lightcone_result result;
    struct arena arena;
};

static void keep_result(void *context, const struct lightcone_result *result)
{
    struct blocking_call *call = context;
    call->result = *result;
    result_keep(&call->result, &call->arena);
    call->finished = true;
}

static const struct lightcone_result *end_call(struct lightcone *client,
                                               const struct blocking_call *call)
{
    client->spare_arena = client->result_arena;
    arena_reset(&client->spare_arena);
    client->result_arena = call->arena;
    client->result = call->result;
    return &client->result;
}

const struct lightcone_result *handle_conclude(struct lightcone *client,
                                               enum lightcone_outcome outcome, const char *message)
{
    struct blocking_call call = {.arena = client->spare_arena};
    keep_result(&call, &(struct lightcone_result){.outcome = outcome, .message = message});
    return end_call(client, &call);
}

const struct lightcone_result handle_nested_call = {
    .outcome = LIGHTCONE_INVALID,
    .message = "a callback cannot make a blocking call: use lightcone_submit",
    .value = {"", 0},
};

const struct lightcone_result *lightcone_execute(struct lightcone *client,
                                                 const struct lightcone_request *request)
{
    if (client->working) return &handle_nested_call;
    struct blocking_call call = {.arena = client->spare_arena};
    enum lightcone_outcome outcome = lightcone_submit(client, request, keep_result, &call);
    if (outcome != LIGHTCONE_OK)
        return handle_conclude(client, outcome, client->submit_error.message);
    uint64_t generation = client->generation;
    while (!call.finished && generation == forks_generation()) lightcone_poll(client, -1);
    if (!call.finished)
        return handle_conclude(client, LIGHTCONE_UNKNOWN,
                               "a callback forked: the parent has the result");
    return end_call(client, &call);
}
