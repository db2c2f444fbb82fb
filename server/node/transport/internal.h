#pragma once

#include "server/node/transport/admission.h"
#include "server/node/transport/transport.h"

struct transport {
    struct runtime *runtime;
    struct list open, touched, woken;
    struct list closed; /* Until the end of the turn. */
    uint64_t last_link_id;
    struct arena frame_arena; /* Holds the frame that is being handled. */

    /* Accepted, and not yet known as a client or a replica. Oldest first. */
    struct list handshakes;
    struct list waiting, arriving; /* Links with a large write in that stage. Oldest first. */
    size_t arriving_size;
    uint64_t overdue_at_ms, reminder_at_ms; /* When to attend next to those that wait. */
    struct admission_stats admission;
    uint64_t quiet_until_ms; /* Refusals must not be able to flood the log. */
};

/* link.c */
void link_transmit(struct link *link);
void link_free(struct link *link);

/* admission.c */
void admission_add(struct link *link);
void admission_forget(struct link *link);
/* Closes the clients that hold most, until all together are within the limit. */
void admission_tick(struct transport *transport);
