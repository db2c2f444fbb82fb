/* A partial linearization that a search extends and takes back, one step at a time. */
#pragma once

#include "tracer/audit/check/memo.h"
#include "tracer/audit/check/problem.h"

enum supply {
    SUPPLY_ENDLESS, /* Members may be used again and again, which merges many states. */
    SUPPLY_COUNTED,
    SUPPLY_SOLE, /* The only write of its value: counted, and part of the fingerprint. */
};

/* Pending steps that do the same. Once ready a step stays so, so any ready one will do. */
struct pending_class {
    uint32_t first, end;
    enum supply supply;
};

struct placement {
    uint32_t step;
    uint32_t frontier;   /* Before it. */
    struct state before; /* Of its object. */
    bool is_reuse;
};

struct board {
    struct problem problem;
    struct relation relation;
    struct budget *budget;

    /* Every completed step below its prefix must precede a step, and none from its reach on. */
    uint32_t *prefixes, *reaches;
    bool has_exceptions; /* Between the two, for some step. */
    /* The unplaced completed steps by prefix, in a ring through `completed_count`. */
    uint32_t *next, *previous;
    bool *is_placed;
    uint32_t frontier; /* The first unplaced completed step. */

    struct pending_class *classes;
    uint32_t class_count;
    uint32_t *class_of; /* For each pending step. */
    uint64_t *used;     /* A bit for each pending step of a counted class. */

    /* For each value of an object without appends: the unplaced completed steps that need it, the
     * unplaced steps that write it, and whether a pending step tests for it. */
    uint32_t *needs, *writers;
    bool *is_wanted;

    struct state *states;
    struct fingerprint fingerprint;
    struct placement *trail;
    size_t trail_count, trail_capacity;
};

void board_init(struct board *board, const struct question *question);
void board_free(struct board *board);

/* Whether everything that must precede the step is placed. */
bool board_is_ready(const struct board *board, uint32_t step);

/* Returns false, and changes nothing, if the step is illegal or loses a value for good that is
 * still needed. */
bool board_place(struct board *board, uint32_t step);
void board_take_back(struct board *board, size_t trail_count);

/* No unplaced step can tell this value from any other. */
static inline bool board_is_unneeded(const struct board *board, uint32_t object, uint32_t value)
{
    const struct object *of = &board->problem.objects[object];
    return of->is_simple && (value == VALUE_DEAD || (!of->has_appends && board->needs[value] == 0 &&
                                                     !board->is_wanted[value]));
}

/* The unplaced completed steps that may be ready are the first, the `next` of that, and so on. */
static inline uint32_t board_first_candidate(const struct board *board)
{
    return board->next[board->problem.completed_count];
}

static inline bool board_is_candidate(const struct board *board, uint32_t step)
{
    return step != board->problem.completed_count && board->prefixes[step] <= board->frontier;
}
