/* A configuration, in Lowe's sense: the operations linearized so far and the state that they
 * lead to. A search extends it one step at a time, and backtracks along its trail. */
#pragma once

#include "tracer/audit/check/search/memo_internal.h"
#include "tracer/audit/check/search/problem_internal.h"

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

/* Lists of remaining completed steps by prefix. List N is a ring through `completed_count + N`. */
struct rings {
    uint32_t *next, *previous;
};

/* For a value of an object without appends. */
struct value_use {
    uint32_t writer_count;   /* Of all the steps. */
    uint32_t pending_left;   /* Pending steps that can still write it. */
    uint32_t pending_prefix; /* The least of theirs. */
    bool is_wanted;          /* A pending step tests for it. */
};

struct trail_entry {
    uint32_t step;
    uint32_t frontier;   /* Before it. */
    struct state before; /* Of its object. */
    bool is_reuse;
};

struct configuration {
    struct problem problem;
    struct relation relation;
    struct budget *budget;

    /* Every completed step below its prefix must precede a step, and none from its reach on. */
    uint32_t *prefixes, *reaches;
    bool has_exceptions; /* Between the two, for some step. */
    /* For each completed write, the first later write that must follow it, or NONE. */
    uint32_t *overwriters;
    struct rings candidates;       /* One list of them all. */
    struct rings readers, writers; /* A list for each value. */
    struct value_use *uses;
    bool *is_linearized;
    uint32_t frontier; /* The first remaining completed step. */

    struct pending_class *classes;
    uint32_t class_count;
    uint32_t *class_of; /* For each pending step. */
    uint64_t *used;     /* A bit for each pending step of a counted class. */

    struct state *states;
    struct fingerprint fingerprint;
    struct trail_entry *trail;
    size_t trail_count, trail_capacity;
};

void configuration_init(struct configuration *config, const struct search_query *query);
void configuration_free(struct configuration *config);

/* Whether everything that must precede the step is linearized. */
bool configuration_is_ready(const struct configuration *config, uint32_t step);

/* Returns false, and changes nothing, if the step is illegal or loses a value for good that is
 * still needed. */
bool configuration_linearize(struct configuration *config, uint32_t step);
void configuration_backtrack(struct configuration *config, size_t trail_count);

/* No remaining step can see the value that this write makes, wherever it is linearized. */
bool configuration_is_unread(const struct configuration *config, uint32_t step);

/* No remaining step can see the value that the object has now. */
bool configuration_is_spent(const struct configuration *config, uint32_t object);

/* Of the linearized steps and the states, with a spent value of `object` counted as any other. */
struct fingerprint configuration_fingerprint(const struct configuration *config, uint32_t object);

/* The remaining completed steps that may be ready are the first, the `next` of that, and so on. */
static inline uint32_t configuration_first_candidate(const struct configuration *config)
{
    return config->candidates.next[config->problem.completed_count];
}

static inline bool configuration_is_candidate(const struct configuration *config, uint32_t step)
{
    return step != config->problem.completed_count && config->prefixes[step] <= config->frontier;
}
