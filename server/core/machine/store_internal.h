/* What the files of the raft store share. */
#pragma once

#include "server/core/machine/import.h"
#include "server/core/machine/raft_store.h"
#include "server/core/planted.h"

/* What a waiter's `data` is. For a read of one key it is just the key, which needs no decoding. */
enum waiter_form { FORM_PACKED, FORM_KEY_OF_GET, FORM_KEY_OF_RANGE };

/* A request that this replica owes a reply. It is in exactly one of the store's queues. */
/* What a command is to a hold: see holds.c. */
enum hold_role { HOLD_WAITS, HOLD_MARKER, HOLD_PASSES };

struct waiter {
    struct list link;
    struct caller caller;
    struct deadline deadline;
    uint64_t sent_ms;
    unsigned times_sent;
    bool is_retry;   /* The client has made an attempt before, here or elsewhere. */
    bool is_command; /* It goes through the log: a write, or a read that asked to. */
    bool writes;
    enum hold_role hold_role;
    enum waiter_form form;
    uint64_t read_id, read_index;
    struct long_read *long_read; /* While it is in `long_reads`. */
    size_t size;
    uint8_t data[];
};

static inline struct waiter *waiter_at(struct list *link)
{
    return CONTAINER_OF(link, struct waiter, link);
}

static inline void waiter_move(struct list *queue, struct waiter *waiter)
{
    list_remove(&waiter->link);
    list_append(queue, &waiter->link);
}

static inline bool slice_is_spent(const struct raft_store *store, size_t work)
{
    return work >= store->core->settings.slice_work_max;
}

static inline bool store_shuts_out(const struct raft_store *store, const Request *request)
{
    return import_shuts_out(store->core->keyspace->revisions, request);
}

/* raft_store.c */
void waiter_forget(struct raft_store *store, struct waiter *waiter);

/* apply.c. NULL if it is no request that belongs in a log. */
const Request *apply_decode(struct bytes command, struct arena *arena);

/* reads.c */
enum read_path { READ_BY_INDEX, READ_THROUGH_LOG, READ_AT_ONCE };

enum read_path reads_choose_path(const struct raft_store *store, Consistency consistency);
/* False if it must wait for a later turn, in `local_reads`. */
bool reads_answer_at_once(struct raft_store *store, const struct caller *caller,
                          const Request *request);
void reads_request_index(struct raft_store *store);
void reads_serve(struct raft_store *store);
void reads_end_long(struct raft_store *store, struct waiter *waiter);
void reads_restart_all_long(struct raft_store *store);

/* holds.c */
void holds_init(struct holds *holds);
void holds_clear(struct holds *holds);
enum hold_role hold_role_of(const Request *request);
/* For each command that a leader would append. True if `holds_flush` will do that in its place. */
bool holds_take(struct raft_store *store, uint64_t client, uint64_t sequence, enum hold_role role,
                struct bytes command);
void holds_flush(struct raft_store *store);

/* upkeep.c */
void upkeep_init(struct raft_store *store);
void upkeep_free(struct raft_store *store);
/* Call before a leader appends commands or answers reads. */
void upkeep_expire_leases(struct raft_store *store);
bool upkeep_has_work(const struct raft_store *store);
void upkeep_tick(struct raft_store *store);
void upkeep_applied(struct raft_store *store, const Request *request, Reply *reply);
/* Ends what it has proposed as unknown. */
void upkeep_give_up(struct raft_store *store);
