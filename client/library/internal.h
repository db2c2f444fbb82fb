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
    uint64_t timeout_ms, silence_timeout_ms;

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

/* These enclose every turn of the loop. */
void handle_begin_work(struct lightcone *client);
void handle_end_work(struct lightcone *client);

/* Makes this the result of a blocking call. */
const struct lightcone_result *handle_conclude(struct lightcone *client,
                                               enum lightcone_outcome outcome, const char *message);

/* The result of a blocking call made while `working`. */
extern const struct lightcone_result handle_nested_call;
