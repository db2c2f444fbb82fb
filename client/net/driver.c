#include "client/net/driver.h"

#include "proto/support/system.h"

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

static void on_connected(void *owner)
{
    struct driver *driver = owner;
    driver->established = true;
    driver->wake_at_ms = 0;
    client_core_connected(driver->core, time_now());
}

static void on_received(void *owner, struct bytes bytes)
{
    struct driver *driver = owner;
    driver->wake_at_ms = 0;
    client_core_received(driver->core, time_now(), bytes);
}

static void on_closed(void *owner, const char *reason)
{
    struct driver *driver = owner;
    driver->wake_at_ms = 0;
    if (connection_failed_tls(driver->connection)) {
        client_core_denied(driver->core, time_now(), reason);
        return;
    }
    forget_connection(driver);
    client_core_disconnected(driver->core, time_now(), reason);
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

void driver_init(struct driver *driver, struct event_loop *loop, const struct endpoints *endpoints,
                 struct client_config config)
{
    static const struct client_network network = {dial, send_frame, hang_up};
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
    client_core_destroy(driver->core);
}

Outcome driver_submit(struct driver *driver, const Request *request, client_callback *callback,
                      void *context, struct error *error)
{
    driver->wake_at_ms = 0;
    return client_core_submit(driver->core, request, callback, context, error);
}

uint64_t driver_advance(struct driver *driver)
{
    driver->wake_at_ms = client_core_advance(driver->core, time_now());
    return driver->wake_at_ms;
}

void drivers_close(struct driver *drivers, size_t count)
{
    event_loop_turn(drivers->loop, 0); /* A connection may have ended while nobody looked. */
    for (size_t i = 0; i < count; i++) client_core_close(drivers[i].core, time_now());
    for (;;) {
        uint64_t wake_at_ms = CLIENT_NEVER;
        for (size_t i = 0; i < count; i++)
            wake_at_ms = min_u64(wake_at_ms, driver_advance(&drivers[i]));
        if (wake_at_ms == CLIENT_NEVER) return;
        event_loop_turn(drivers->loop, wake_at_ms);
    }
}

bool driver_has_backlog(const struct driver *driver)
{
    return driver->connection != NULL && connection_backlog(driver->connection) > 0;
}
