/* An operator's requests. Each names a state to reach, so it is safe to ask again, anywhere. */
#pragma once

#include "client/net/endpoints.h"
#include "client/net/event_loop.h"
#include "proto/schema/client.pb-c.h"

struct admin_target {
    struct event_loop *loop;
    struct endpoints *endpoints;
    uint64_t timeout_ms, silence_ms;
};

/* Asks until the state is reached. A refusal means that no leader began the change. */
Outcome admin_change(const struct admin_target *target, const AdminRequest *request,
                     struct error *why);

/* Returns false to stop. */
typedef bool admin_sink(void *context, const void *data, size_t size);

/* Streams a backup from one replica. The timeout is for its start, and then for each piece. Any
 * outcome but OK is a refusal: INVALID if the sink stopped it. */
Outcome admin_backup(const struct admin_target *target, admin_sink *sink, void *context,
                     struct error *why);

/* Turns the loop for as long as one should wait before asking again. */
void admin_pause(const struct admin_target *target);
