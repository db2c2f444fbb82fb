/* What the register protocols share. */
#pragma once

#include "server/core/planted.h"
#include "server/core/registers/registers.h"

/* The highest timestamp counter. It is the year 2262 in microseconds, and far from overflow. */
#define COUNTER_MAX ((uint64_t)INT64_MAX / VERSION_IDS)

/* No sync reaches it, so a copy that waits for it counts in no quorum. */
#define BATCH_NEVER UINT64_MAX

enum phase {
    PHASE_QUERY,
    PHASE_RESERVE,     /* Its timestamp is not used until no restart could issue it again. */
    PHASE_WRITE,       /* A write's last round, or a read's write-back. */
    PHASE_DELEGATE,    /* For the single writer, elsewhere. */
    PHASE_READ_REPAIR, /* Answered, and without its value. A late reply may show a stale replica. */
};

struct operation {
    struct list link, sync_link, turn_link;
    uint64_t id;
    struct caller caller;
    uint32_t delegator; /* The replica that asked, if the answer goes there. */
    uint64_t delegator_id;

    Store store;
    bool writes;
    uint32_t quorum;
    uint64_t min_version;
    struct deadline deadline;
    uint64_t sent_ms;

    enum phase phase;
    bool delegated;
    bool has_queried;    /* A write on the quorum store that took a query round first. */
    member_set answered; /* In this round. */
    member_set holders;  /* Those whose answer had `version`. */
    uint64_t local_batch;

    /* What it writes, or the newest that it has read. */
    uint64_t version;
    bool deleted;
    struct buffer value;
    /* A replica leaves the value out of its answer unless that is newer than `own_version`, which
     * is what the coordinator held when it asked. */
    bool has_value;
    uint64_t own_version;

    size_t key_size;
    uint8_t key[];
};

static inline struct bytes operation_key(const struct operation *operation)
{
    return bytes_of(operation->key, operation->key_size);
}

static inline struct cell operation_cell(const struct operation *operation)
{
    return (struct cell){.version = operation->version,
                         .deleted = operation->deleted,
                         .value = buffer_bytes(&operation->value)};
}

static inline member_set own_vote(const struct registers *registers)
{
    return membership_vote_of(&registers->members, registers->core->self);
}

/* Whether the number names a store of registers. */
static inline bool store_has_registers(Store store)
{
    switch (store) {
    case STORE__ABD:
    case STORE__ABD_SINGLE:
    case STORE__QUORUM: return true;
    case STORE__RAFT:
    case ANY_UNKNOWN(STORE): break;
    }
    return false;
}

/* The store of registers that comes after `store`, or STORE_COUNT. STORE__RAFT is before all. */
static inline Store next_register_store(Store store)
{
    REQUIRE(store < STORE_COUNT);
    for (store++; store < STORE_COUNT && !store_has_registers(store);) store++;
    return store;
}

/* validation.c */
bool register_message_is_valid(const RegisterMessage *message);

/* replica.c: the passive side. */
RegisterMessage register_message(const struct registers *registers, RegisterKind kind, uint64_t id);
void register_send(struct registers *registers, uint32_t to, const RegisterMessage *message,
                   uint64_t after_batch);
bool replica_is_purged(const struct registers *registers, Store store, const struct cell *cell);
/* A missing key reads as deleted, at version 0. */
struct cell replica_read(struct registers *registers, Store store, struct bytes key);
/* The same without the value, which may be large. */
struct cell replica_read_version(struct registers *registers, Store store, struct bytes key);
/* Returns the version that the replica holds afterwards, and its batch. That is BATCH_NEVER if the
 * disk has no room for the value. */
struct cell replica_write(struct registers *registers, Store store, struct bytes key,
                          const struct cell *cell);
/* Whether this turn has time to read another value for a peer. */
bool replica_may_send_value(const struct registers *registers);
void replica_answer_query(struct registers *registers, uint32_t from,
                          const RegisterMessage *message);
void replica_answer_write(struct registers *registers, uint32_t from,
                          const RegisterMessage *message);

/* rounds.c: the coordinator's mechanics. Whatever ends an operation frees it. */
struct operation *operation_new(struct registers *registers, const struct caller *caller,
                                Store store, struct bytes key, uint64_t timeout_ms);
void operation_set_value(struct registers *registers, struct operation *operation,
                         const struct cell *cell);
void operation_free(struct registers *registers, struct operation *operation);
/* After its reply. It then holds no value, and keeps no new request out. */
void operation_begin_repair(struct registers *registers, struct operation *operation);
void operation_reply(struct registers *registers, struct operation *operation);
void operation_decline(struct registers *registers, struct operation *operation, Outcome outcome,
                       const char *why);
/* A read's size shows only when it gets its value. Ends it, and returns true, if there is no room.
 */
bool operation_shed(struct registers *registers, struct operation *operation);
void operation_await_sync(struct registers *registers, struct operation *operation, uint64_t batch);
/* Whether a read must leave its value for a later turn, which then advances it. */
bool operation_defer(struct registers *registers, struct operation *operation);
void round_begin(struct registers *registers, struct operation *operation, enum phase phase);
/* To `only`, or if that is 0 to every voter that has not answered. */
void round_send(struct registers *registers, struct operation *operation, uint32_t only);
void round_note_answer(struct registers *registers, struct operation *operation, member_set from,
                       const struct cell *cell, bool has_value);
/* Counts this replica's own copy as an answer, and returns the batch that it depends on. */
uint64_t round_query_self(struct registers *registers, struct operation *operation);
size_t round_quorum(const struct registers *registers, const struct operation *operation);
/* Gives the write a timestamp above `counter`, and has it written on a quorum. */
void round_choose_timestamp(struct registers *registers, struct operation *operation,
                            uint64_t counter);
void round_write(struct registers *registers, struct operation *operation);
/* Moves on from PHASE_RESERVE or PHASE_WRITE if it can. */
void round_advance_write(struct registers *registers, struct operation *operation);

/* abd.c */
void abd_start(struct registers *registers, struct operation *operation);
void abd_advance_query(struct registers *registers, struct operation *operation);

/* single_writer.c */
void single_writer_start(struct registers *registers, struct operation *operation);
void single_writer_delegate(struct registers *registers, struct operation *operation);
void single_writer_receive(struct registers *registers, uint32_t from,
                           const RegisterMessage *message);
bool single_writer_outdates(const struct operation *read, uint64_t held_version);

/* quorum.c */
void quorum_start(struct registers *registers, struct operation *operation);
void quorum_advance_query(struct registers *registers, struct operation *operation);
/* For a replica's answer to a write. Ends the write, and returns true, if a version from a clock
 * that was far ahead hides it. */
bool quorum_decline_if_hidden(struct registers *registers, struct operation *operation,
                              uint64_t held_version);
void quorum_repair_late(struct registers *registers, struct operation *operation, uint32_t from,
                        uint64_t held_version);

/* anti_entropy.c */
void anti_entropy_begin_epoch(struct registers *registers);
void anti_entropy_schedule_all(struct registers *registers);
void anti_entropy_note_missed_write(struct registers *registers);
void anti_entropy_note_lack_of_room(struct registers *registers);
void anti_entropy_tick(struct registers *registers);
void anti_entropy_answer(struct registers *registers, uint32_t from,
                         const RegisterMessage *message);
void anti_entropy_receive_reply(struct registers *registers, uint32_t from,
                                const RegisterMessage *message);
/* The voters, this one included, with which a pass that began in `generation` or later is done. */
size_t anti_entropy_count_done(const struct registers *registers, uint64_t generation);

/* tombstones.c */
void tombstones_init(struct registers *registers);
void tombstones_tick(struct registers *registers);

/* epochs.c */
void epochs_receive_report(struct registers *registers, uint32_t from, bool whole);
void epochs_tick(struct registers *registers);
