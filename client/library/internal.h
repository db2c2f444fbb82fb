/* The public handle: one driver on a loop of its own, which turns only inside the caller's calls.
 */
#pragma once

#include "client/include/lightcone.h"
#include "client/library/sigpipe.h"
#include "client/net/cluster_status.h"
#include "client/net/driver.h"

struct lightcone {
    struct event_loop loop;
    struct endpoints endpoints;
    struct driver driver;
    struct client_config config;
    uint64_t timeout_ms, silence_timeout_ms;
    bool shares_timeout;
    uint64_t deadline_ms; /* Of a shared timeout, once it has started. */
    uint64_t generation;  /* Of the process that the driver belongs to. */

    bool working; /* So any call now comes from a callback. */
    struct sigpipe_guard guard;
    uint64_t connections_ended;
    uint64_t turned_at_ms;
    size_t completed;

    struct arena request_arena, reply_arena;
    struct error submit_error;

    struct lightcone_result result;
    struct arena result_arena, spare_arena;
    struct cluster_status statuses;
};

/* It was opened before a fork, and this is the child. */
bool handle_is_inherited(const struct lightcone *client);
void handle_adopt_if_inherited(struct lightcone *client);

/* The time that a call which starts now may take. */
uint64_t handle_timeout_ms(struct lightcone *client);

/* These enclose every turn of the loop. */
void handle_begin_work(struct lightcone *client);
void handle_end_work(struct lightcone *client);

/* Makes this the result of a blocking call. */
const struct lightcone_result *handle_conclude(struct lightcone *client,
                                               enum lightcone_outcome outcome, const char *message);

/* The result of a blocking call made while `working`. */
extern const struct lightcone_result handle_nested_call;
