#include "client/net/driver.h"

#include "proto/support/system.h"

/* Channels call nobody back, so the driver looks at them this often while it compares. */
#define COMPARISON_POLL_MS 2

static struct client_time time_now(void)
{
    return (struct client_time){monotonic_ms(), system_wall_us()};
}

static void forget_connection(struct driver *driver)
{
    driver->connection = NULL;
    driver->established = false;
    driver->connections_ended++;
}

static void share_cluster(struct driver *driver)
{
    if (driver->endpoints->cluster_id == 0)
        driver->endpoints->cluster_id = client_core_cluster(driver->core);
}

static void on_connected(void *owner)
{
    struct driver *driver = owner;
    driver->established = true;
    driver->wake_at_ms = 0;
    client_core_keep_to(driver->core, driver->endpoints->cluster_id);
    client_core_connected(driver->core, time_now());
}

static void on_received(void *owner, struct bytes bytes)
{
    struct driver *driver = owner;
    driver->wake_at_ms = 0;
    client_core_keep_to(driver->core, driver->endpoints->cluster_id);
    client_core_received(driver->core, time_now(), bytes);
    share_cluster(driver);
}

static void on_closed(void *owner, const char *reason)
{
    struct driver *driver = owner;
    driver->wake_at_ms = 0;
    struct error problem;
    credentials_explain_failure(driver->connection, reason, &problem);
    if (connection_failed_tls(driver->connection)) {
        client_core_denied(driver->core, time_now(), problem.message);
        return;
    }
    forget_connection(driver);
    client_core_disconnected(driver->core, time_now(), problem.message);
}

static void dial(void *owner, size_t endpoint)
{
    static const struct connection_events events = {
        .connected = on_connected, .received = on_received, .closed = on_closed};
    struct driver *driver = owner;
    driver->connection = credentials_dial(&driver->endpoints->credentials, &driver->loop->uv,
                                          &driver->endpoints->addresses[endpoint], &events, driver);
}

static void send_frame(void *owner, struct bytes frame)
{
    const struct driver *driver = owner;
    connection_send(driver->connection, frame);
}

static void hang_up(void *owner)
{
    struct driver *driver = owner;
    connection_close(driver->connection);
    forget_connection(driver);
}

static void compare(void *owner, size_t endpoint, const Hello *hello, uint64_t until_ms)
{
    struct driver *driver = owner;
    comparison_begin(&driver->comparison, driver->loop, driver->endpoints, endpoint,
                     hello->cluster_id, until_ms);
}

void driver_init(struct driver *driver, struct event_loop *loop, struct endpoints *endpoints,
                 struct client_config config)
{
    static const struct client_network network = {dial, send_frame, hang_up, compare};
    const char *names[CLIENT_ENDPOINTS_MAX];
    for (size_t i = 0; i < endpoints->count; i++) names[i] = endpoints->addresses[i].text;
    config.endpoints = names;
    config.endpoint_count = endpoints->count;
    config.seed = system_random();
    config.identity = credentials_draw_identity(&endpoints->credentials);
    *driver = (struct driver){
        .core = client_core_create(&config, &network, driver),
        .loop = loop,
        .endpoints = endpoints,
        .wake_at_ms = CLIENT_NEVER,
    };
}

void driver_free(struct driver *driver)
{
    if (driver->connection != NULL) hang_up(driver);
    comparison_cancel(&driver->comparison);
    client_core_destroy(driver->core);
}

void driver_abandon(struct driver *driver)
{
    if (driver->connection != NULL) connection_abandon(driver->connection);
    forget_connection(driver);
    comparison_abandon(&driver->comparison);
    client_core_close(driver->core, time_now());
    driver_free(driver);
}

Outcome driver_submit(struct driver *driver, const Request *request, client_callback *callback,
                      void *context, struct error *error)
{
    driver->wake_at_ms = 0;
    return client_core_submit(driver->core, request, callback, context, error);
}

Outcome driver_watch(struct driver *driver, const Request *request, client_callback *callback,
                     void *context, uint64_t *stream, struct error *error)
{
    driver->wake_at_ms = 0;
    return client_core_watch(driver->core, request, callback, context, stream, error);
}

Outcome driver_keep_lease(struct driver *driver, const Request *request, client_callback *callback,
                          void *context, uint64_t *stream, struct error *error)
{
    driver->wake_at_ms = 0;
    return client_core_keep_lease(driver->core, request, callback, context, stream, error);
}

bool driver_request_progress(struct driver *driver, uint64_t stream)
{
    driver->wake_at_ms = 0;
    return client_core_request_progress(driver->core, stream);
}

void *driver_cancel(struct driver *driver, uint64_t stream)
{
    driver->wake_at_ms = 0;
    return client_core_cancel(driver->core, stream);
}

static bool is_comparing(const struct driver *driver)
{
    return driver->comparison.channels != NULL;
}

uint64_t driver_advance(struct driver *driver)
{
    if (is_comparing(driver) && comparison_is_decided(&driver->comparison)) {
        struct error conflict;
        bool agree = comparison_conclude(&driver->comparison, &conflict);
        client_core_compared(driver->core, time_now(), agree ? NULL : conflict.message);
        share_cluster(driver);
    }
    driver->wake_at_ms = client_core_advance(driver->core, time_now());
    if (is_comparing(driver))
        driver->wake_at_ms = min_u64(driver->wake_at_ms, monotonic_ms() + COMPARISON_POLL_MS);
    return driver->wake_at_ms;
}

void drivers_close(struct driver *drivers, size_t count, uint64_t until_ms)
{
    event_loop_turn(drivers->loop, 0); /* A connection may have ended while nobody looked. */
    for (size_t i = 0; i < count; i++) {
        client_core_close(drivers[i].core, time_now());
        comparison_cancel(&drivers[i].comparison);
    }
    for (;;) {
        uint64_t wake_at_ms = CLIENT_NEVER;
        for (size_t i = 0; i < count; i++)
            wake_at_ms = min_u64(wake_at_ms, driver_advance(&drivers[i]));
        if (wake_at_ms == CLIENT_NEVER || monotonic_ms() >= until_ms) return;
        event_loop_turn(drivers->loop, min_u64(wake_at_ms, until_ms));
    }
}

bool driver_has_backlog(const struct driver *driver)
{
    return driver->connection != NULL && connection_backlog(driver->connection) > 0;
}
