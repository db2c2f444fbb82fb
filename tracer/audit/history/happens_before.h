/* Happens-before, lifted from events to operations. The levels are defined by two relations
 * (docs/auditing/theory.md, "The levels"):
 *
 * - a precedes b: a's response happens before b's invocation. Every observer sees a end first.
 * - b has heard of a: a's invocation happens before b's response, or b has no response. This is
 *   Lamport's "a can affect b". If it fails, some observer sees b end before a begins.
 *
 * The first is transitive and the second is not.
 *
 * A native client is a chain of events too, though no clock has room for it. Where a stamp must
 * name one, its axis is the client's number plus the count of the real axes. */
#pragma once

#include "tracer/audit/history/history.h"

struct stamp_list {
    const struct stamp *stamps;
    size_t count;
};

/* The events that happen before an invocation or a response. */
struct causal_past {
    struct clock_view clock;
    struct stamp own; /* On its client's axis. The tick is 0 if it has none. */
};

static inline struct stamp client_stamp(const struct history *history,
                                        const struct operation *operation, uint32_t counter)
{
    return (struct stamp){(uint32_t)history->spacetime.axis_count + operation->client, counter};
}

static inline struct causal_past invocation_past(const struct history *history,
                                                 const struct operation *operation)
{
    return (struct causal_past){moment_clock(&history->spacetime, operation->invoked),
                                client_stamp(history, operation, operation->invoked_at)};
}

static inline struct causal_past response_past(const struct history *history,
                                               const struct operation *operation)
{
    return (struct causal_past){moment_clock(&history->spacetime, operation->responded),
                                client_stamp(history, operation, operation->responded_at)};
}

/* The first events on the real axes to know of the invocation: one, unless the client moved. */
static inline struct stamp_list operation_entries(const struct history *history,
                                                  const struct operation *operation)
{
    if (!operation->has_more_entries) return (struct stamp_list){&operation->entry, 1};
    const struct entry_list *list =
        id_map_get(&history->entries, history_number(history, operation), 0);
    REQUIRE(list != NULL);
    return (struct stamp_list){list->stamps, list->count};
}

/* The response may be later, or know more, than the trace shows. */
bool response_is_doubtful(const struct history *history, const struct operation *operation);

/* It has heard of everything and precedes nothing. */
static inline bool operation_is_open(const struct history *history,
                                     const struct operation *operation)
{
    return operation->responded == NONE ||
           (history->is_widened && response_is_doubtful(history, operation));
}

/* The reply may never have arrived, and the retry that gave the read's real result be lost. */
static inline bool read_is_doubtful(const struct history *history,
                                    const struct operation *operation)
{
    return operation->response_stands_in && operation_is_read(operation) &&
           history->diagnostics.has[DIAGNOSTIC_LOSS];
}

/* Everything has heard of it, and nothing precedes it. */
static inline bool operation_begins_before_all(const struct history *history,
                                               const struct operation *operation)
{
    return operation->is_given || (history->is_widened && (operation->invocation_stands_in ||
                                                           read_is_doubtful(history, operation)));
}

static inline bool clock_knows_invocation(const struct history *history, struct clock_view clock,
                                          const struct operation *operation)
{
    struct stamp_list entries = operation_entries(history, operation);
    for (size_t i = 0; i < entries.count; i++) {
        if (clock_knows(clock, entries.stamps[i])) return true;
    }
    return false;
}

static inline bool past_knows_invocation(const struct history *history, struct causal_past view,
                                         const struct operation *operation)
{
    struct stamp own = client_stamp(history, operation, operation->invoked_at);
    return (own.axis == view.own.axis && own.tick != 0 && own.tick <= view.own.tick) ||
           clock_knows_invocation(history, view.clock, operation);
}

static inline bool has_heard(const struct history *history, uint32_t b, uint32_t a)
{
    REQUIRE(a < history->operation_count && b < history->operation_count);
    const struct operation *listener = &history->operations[b], *other = &history->operations[a];
    return operation_is_open(history, listener) || operation_begins_before_all(history, other) ||
           past_knows_invocation(history, response_past(history, listener), other);
}

/* For each operation, the first events to know of its response. Only R1 needs them. */
struct exits {
    uint32_t *starts; /* For each operation, in `stamps`. NULL until they are found. */
    uint16_t *counts;
    struct stamp *stamps;
    size_t stamp_count, stamp_capacity;
};

/* Does nothing if they were found before. */
void exits_find(struct exits *exits, const struct history *history);
void exits_free(struct exits *exits);

static inline struct stamp_list operation_exits(const struct exits *exits, uint32_t operation)
{
    if (exits->counts[operation] == 0) return (struct stamp_list){0};
    return (struct stamp_list){exits->stamps + exits->starts[operation], exits->counts[operation]};
}

bool past_knows_response(const struct exits *exits, struct causal_past view, uint32_t operation);
bool precedes(const struct history *history, const struct exits *exits, uint32_t a, uint32_t b);

/* What a linearization must respect. To serve some observer it must put a before b when a precedes
 * b. To serve every observer it must do so whenever a has not heard of b. */
struct relation {
    const struct history *history;
    const struct exits *exits; /* Set for some observer (R1), NULL for every observer (R3). */
};

static inline bool must_precede(struct relation relation, uint32_t a, uint32_t b)
{
    if (a == b) return false;
    if (relation.exits != NULL) return precedes(relation.history, relation.exits, a, b);
    return !has_heard(relation.history, a, b);
}
