/* What the files that turn a trace into a history share. */
#pragma once

#include "tracer/audit/history/from_trace.h"
#include "tracer/record/decoder.h"

struct client {
    uint64_t id;
    uint32_t number;
    uint32_t last_axis;
    /* Its operations by sequence number, from `first_sequence`. Stray numbers are in a map. */
    uint64_t first_sequence;
    uint32_t *operations;
    uint32_t operation_count, capacity;
};

/* The send or receive that a replica's notes belong to. */
struct frame_context {
    struct client *client; /* NULL if the other end is a replica. */
    bool is_receive;
    uint32_t client_counter;
    uint32_t moment;
    bool is_hop;
    bool brought_earlier_sends;
};

struct history_builder {
    struct history *history;
    struct walk *walk;
    const struct progress *progress;
    struct frame_context *frames; /* One for each axis. */
    struct id_map clients;
    struct client *last_client; /* The one that was last looked up, or NULL. */
    size_t client_capacity, hop_capacity;
    struct id_map sparse;     /* {client, sequence} to the operation's number. */
    struct id_map answers;    /* {operation, moment} to a copy that holds a later answer. */
    struct id_map duplicates; /* {operation, position}, for those that were made. */
    struct id_map retries;    /* {operation, 0} to its count of open attempts besides the first. */
    struct id_map watches;    /* {client and axis, sequence} to its `struct watch`. */
    struct id_map deliveries; /* {watch, tick} to the number of its last reply in that frame. */
    struct arena arena;

    /* The keys of the newest operations, which get their numbers together. */
    struct bytes unnumbered[NAMES_BATCH_MAX];
    size_t unnumbered_count, unnumbered_size;
    uint8_t unnumbered_text[NAMES_BATCH_MAX * KEY_SIZE_MAX];

    struct decoder client_decoder;
    struct client_record *unmatched; /* What clients said and the walk could not yet confirm. */
    size_t unmatched_count, unmatched_capacity;

    /* The timestamps that each register store chose for writes whose requests the trace lacks. */
    struct keyed_list orphan_timestamps[STORE_COUNT];
    struct keyed_list catch_ups; /* The receives of anti-entropy, keyed by axis and tick. */
    uint64_t reused_sequences, unrequested;
    uint64_t disputed, unreadable_chunks;
    uint32_t first_disputed;
};

/* replica_records.c: what the replicas recorded. */
struct client *builder_client(struct history_builder *builder, uint64_t id);
struct operation *builder_find(const struct history_builder *builder, const struct client *client,
                               uint64_t sequence);
/* A pending one, which no sequence number finds yet. */
struct operation *builder_new_operation(struct history_builder *builder,
                                        const struct walk_step *step);
void builder_add_request(struct history_builder *builder, const struct walk_step *step);
void builder_add_reply(struct history_builder *builder, const struct walk_step *step);
void builder_add_effect(struct history_builder *builder, const struct walk_step *step);
void builder_add_hop(struct history_builder *builder, struct stamp at);
/* Until this is called, the newest operations have no `key`. */
void builder_number_keys(struct history_builder *builder);

/* watch_records.c: watches, and requests about them. */
void builder_add_watch(struct history_builder *builder, const struct walk_step *step);
/* Returns false if the reply is to none of those. */
bool builder_add_watch_reply(struct history_builder *builder, const struct walk_step *step);
/* The last reply with that sequence number in the frame that was sent there, or NULL. */
struct operation *builder_find_watch_reply(const struct history_builder *builder,
                                           const struct client *client, uint64_t sequence,
                                           struct stamp sent);

/* client_records.c: what the clients recorded. */
void builder_add_client_events(struct history_builder *builder, const struct walk_step *step);
void builder_match_client_records(struct history_builder *builder);

/* A client whose counter outgrows 32 bits is taken for one without a clock. */
static inline uint32_t narrow_client_counter(uint64_t counter)
{
    return counter < NONE ? (uint32_t)counter : 0;
}
