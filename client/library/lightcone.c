/* Opening, polling and closing. */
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

bool handle_is_inherited(const struct lightcone *client)
{
    return client->generation != forks_generation();
}

/* A child that used its parent's connection or session would corrupt both. A client that was in a
 * call at the fork may be half changed, and is left alone. */
void handle_adopt_if_inherited(struct lightcone *client)
{
    if (!handle_is_inherited(client) || client->working) return;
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
    handle_adopt_if_inherited(client);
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
    if (client == NULL || (client->working && handle_is_inherited(client))) return;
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

const char *lightcone_submit_error(const struct lightcone *client)
{
    return client->submit_error.message;
}

size_t lightcone_pending(const struct lightcone *client)
{
    return handle_is_inherited(client) ? 0 : client_core_pending(client->driver.core);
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
        done = client->completed > 0 ||
               lightcone_pending(client) + client_core_streams(client->driver.core) == 0;
        event_loop_turn(&client->loop, done ? 0 : wake_at_ms);
        client->turned_at_ms = monotonic_ms();
    } while (!done && client->completed == 0 && client->turned_at_ms < until_ms);
    handle_end_work(client);
    return client->completed;
}

int lightcone_fd(const struct lightcone *client)
{
    handle_adopt_if_inherited(
        (struct lightcone *)client); /* The parent's descriptor would be no use. */
    return uv_backend_fd(&client->loop.uv);
}

int lightcone_poll_timeout(const struct lightcone *client)
{
    if (handle_is_inherited(client)) return -1;
    const struct driver *driver = &client->driver;
    uint64_t now_ms = monotonic_ms();
    uint64_t wake_at_ms = driver->wake_at_ms;
    if ((driver->connection != NULL && !driver->established) || driver_has_backlog(driver))
        wake_at_ms = min_u64(wake_at_ms, now_ms + SETTLING_POLL_MS);
    if (wake_at_ms == CLIENT_NEVER) return -1;
    return wake_at_ms <= now_ms ? 0 : (int)min_u64(wake_at_ms - now_ms, INT_MAX);
}
